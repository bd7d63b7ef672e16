//! The members of a pool, and which of them owns a name.

mod rendezvous;
mod settings;

use std::sync::Arc;

use poolcache_tables::FaceId;
use poolcache_wire::{Name, NameBuf, types};
use xxhash_rust::xxh3::xxh3_64;

use self::rendezvous::{Candidate, Candidates, OwnerTable, SLOTS};
use crate::node_prefix;

pub use self::settings::PoolSettings;

/// The most members of one pool.
pub const MAX_MEMBERS: usize = 4096;

/// Up to this many members, ranking them all for a name is quicker than a table in main memory.
const MAX_WITHOUT_TABLE: usize = 16;

/// What UDP over IPv6 carries in one Ethernet frame.
const DEFAULT_MTU: usize = 1452;

/// A node in a pool.
#[derive(Clone, Debug, PartialEq)]
pub struct Member {
    name: String,
    weight: f64,
    face: Option<FaceId>,
    hint: Arc<NameBuf>,
    candidate: Candidate,
    session: Option<u64>,
    mtu: usize,
}

impl Member {
    /// A member whose share is in proportion to `weight`. Without a face it is reached by the FIB's
    /// route for its [`node_prefix`].
    pub fn new(name: impl Into<String>, weight: f64, face: Option<FaceId>) -> Self {
        let name = name.into();
        let (hint, candidate) =
            (Arc::new(node_prefix(&name)), Candidate::new(name.as_bytes(), weight));
        Self { name, weight, face, hint, candidate, session: None, mtu: DEFAULT_MTU }
    }

    /// The same member with a session: a random number that is new each time its engines are given
    /// their scheme. In a pool with [secrets](PoolSettings::secrets), only members with a session
    /// take part in the scheme `pool`.
    #[must_use]
    pub fn with_session(self, session: u64) -> Self {
        Self { session: Some(session), ..self }
    }

    /// The same member, on a path that carries frames of `mtu` bytes whole. The default is 1,452.
    #[must_use]
    pub fn with_mtu(self, mtu: usize) -> Self {
        Self { mtu, ..self }
    }

    #[doc(hidden)]
    #[inline]
    pub fn session(&self) -> Option<u64> {
        self.session
    }

    #[doc(hidden)]
    #[inline]
    pub fn mtu(&self) -> usize {
        self.mtu
    }

    /// A hash of its name that is the same everywhere.
    #[doc(hidden)]
    pub fn id(&self) -> u64 {
        self.candidate.id()
    }

    /// Its name.
    #[inline]
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its weight.
    pub fn weight(&self) -> f64 {
        self.weight
    }

    /// The face that leads straight to it.
    #[inline]
    pub fn face(&self) -> Option<FaceId> {
        self.face
    }

    #[doc(hidden)]
    pub fn hint(&self) -> Arc<NameBuf> {
        Arc::clone(&self.hint)
    }

    /// A number of its own that is never 0.
    #[doc(hidden)]
    #[inline]
    pub fn salt(&self) -> u32 {
        self.candidate.fingerprint() | 1
    }
}

/// Why a list of members is not a valid pool.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PoolError {
    /// Two members have the same name.
    #[error("two members are named {0:?}")]
    Duplicate(String),
    /// A weight is out of range.
    #[error("the weight of member {0:?} must be from 0.001 to 1000000")]
    Weight(String),
    /// There are more than [`MAX_MEMBERS`].
    #[error("a pool has at most {MAX_MEMBERS} members")]
    TooMany,
}

#[derive(Debug)]
struct MemberList {
    /// Sorted by name.
    members: Vec<Member>,
    /// The faces that lead to members, sorted.
    faces: Vec<FaceId>,
    /// Each member's id and index, sorted.
    ids: Vec<(u64, usize)>,
    owners: Option<Arc<OwnerTable>>,
}

/// The members of a pool, and which of them are down. Clones share the members.
#[derive(Clone, Debug)]
pub struct Pool {
    list: Arc<MemberList>,
    is_up: Arc<[bool]>,
    /// The members that are up.
    candidates_up: Arc<Candidates>,
}

impl Pool {
    /// A pool with every member up. With more than 16 members this fills a table of 8 MiB, so build
    /// it off the packet path, and use [`with_down`](Self::with_down) for passing failures.
    pub fn new(members: Vec<Member>) -> Result<Self, PoolError> {
        Self::build(members, |candidates| Some(Arc::new(OwnerTable::new(candidates))))
    }

    /// A pool with the same owners as [`new`](Self::new) gives, but without filling a table. It
    /// shares the table of `earlier` if the names and weights are the same, and may otherwise
    /// [lack](Self::lacks_table) one.
    pub fn like(members: Vec<Member>, earlier: &Self) -> Result<Self, PoolError> {
        let same = |candidates: &[Candidate]| {
            earlier.members().iter().map(|m| &m.candidate).eq(candidates)
        };
        Self::build(members, |candidates| earlier.list.owners.clone().filter(|_| same(candidates)))
    }

    /// Whether choosing an owner asks every member, although a table would be quicker.
    pub fn lacks_table(&self) -> bool {
        self.members().len() > MAX_WITHOUT_TABLE && self.list.owners.is_none()
    }

    fn build(
        mut members: Vec<Member>,
        table: impl FnOnce(&[Candidate]) -> Option<Arc<OwnerTable>>,
    ) -> Result<Self, PoolError> {
        members.sort_by(|a, b| a.name.cmp(&b.name));
        if let Some([duplicate, _]) = members.array_windows().find(|[a, b]| a.name == b.name) {
            return Err(PoolError::Duplicate(duplicate.name.clone()));
        }
        if let Some(member) = members.iter().find(|member| !(1e-3..=1e6).contains(&member.weight)) {
            return Err(PoolError::Weight(member.name.clone()));
        }
        if members.len() > MAX_MEMBERS {
            return Err(PoolError::TooMany);
        }
        let mut faces: Vec<FaceId> = members.iter().filter_map(Member::face).collect();
        faces.sort_unstable();
        let candidates: Vec<Candidate> = members.iter().map(|member| member.candidate).collect();
        let owners = (members.len() > MAX_WITHOUT_TABLE).then(|| table(&candidates)).flatten();
        let mut ids: Vec<_> = members.iter().map(Member::id).zip(0..).collect();
        ids.sort_unstable();
        Ok(Self::of(Arc::new(MemberList { members, faces, ids, owners }), |_| false))
    }

    /// The same pool, in which the members that `is_down` accepts own nothing. Their names go to
    /// whoever would own them if they had left.
    #[must_use]
    pub fn with_down(&self, is_down: impl Fn(&Member) -> bool) -> Self {
        Self::of(Arc::clone(&self.list), is_down)
    }

    fn of(list: Arc<MemberList>, is_down: impl Fn(&Member) -> bool) -> Self {
        let is_up: Arc<[bool]> = list.members.iter().map(|member| !is_down(member)).collect();
        let candidates = list.members.iter().map(|member| member.candidate).enumerate();
        Self {
            candidates_up: Arc::new(Candidates::new(
                candidates.filter(|&(index, _)| is_up[index]).collect(),
            )),
            list,
            is_up,
        }
    }

    /// Every member, up or down, by name.
    pub fn members(&self) -> &[Member] {
        &self.list.members
    }

    /// The member with this name.
    pub fn member(&self, name: &str) -> Option<&Member> {
        let at = self.members().binary_search_by(|member| member.name().cmp(name)).ok()?;
        Some(&self.members()[at])
    }

    /// Whether a face leads to a member, up or down.
    #[inline]
    pub fn has_face(&self, face: FaceId) -> bool {
        self.list.faces.binary_search(&face).is_ok()
    }

    /// The member that caches this name. `None` if all are down.
    pub fn owner(&self, name: Name<'_>) -> Option<&Member> {
        self.owner_index(name).map(|index| &self.members()[index])
    }

    /// The owner's index in [`members`](Self::members).
    #[inline(always)]
    #[doc(hidden)]
    pub fn owner_index(&self, name: Name<'_>) -> Option<usize> {
        let slot = (xxh3_64(placement_name(name).as_bytes()) % u64::from(SLOTS)) as u32;
        match self.list.owners.as_ref().and_then(|owners| owners.of(slot)) {
            Some(index) if self.is_up[index] => Some(index),
            _ => self.candidates_up.owner(slot),
        }
    }

    /// The index of the member with this [id](Member::id).
    #[doc(hidden)]
    pub fn index_of(&self, id: u64) -> Option<usize> {
        let ids = &self.list.ids;
        ids.binary_search_by_key(&id, |&(id, _)| id).ok().map(|at| ids[at].1)
    }

    #[doc(hidden)]
    pub fn is_up(&self, member: &Member) -> bool {
        self.index_of(member.id()).is_some_and(|index| self.is_up[index])
    }
}

/// The part of a name that chooses its owner: without an implicit digest, then a final segment 0,
/// then final versions and timestamps. So a CanBePrefix Interest and the first segment of its answer
/// have one owner, while the other segments spread.
#[inline(always)]
pub fn placement_name(name: Name<'_>) -> Name<'_> {
    // Fast path: most names have short components and end in a generic one.
    let (bytes, mut at, mut is_generic) = (name.as_bytes(), 0, false);
    while let Some(&[typ @ ..253, len @ ..253, ..]) = bytes.get(at..) {
        (at, is_generic) = (at + 2 + usize::from(len), u32::from(typ) == types::GENERIC);
    }
    if is_generic && at == bytes.len() { name } else { without_version(name) }
}

#[inline(never)]
fn without_version(mut name: Name<'_>) -> Name<'_> {
    let mut stage = 0;
    while let Some((rest, last)) = name.split_last() {
        stage = match last.typ() {
            types::IMPLICIT_DIGEST if stage == 0 => 1,
            types::SEGMENT if stage <= 1 && last.number(types::SEGMENT) == Some(0) => 2,
            types::VERSION | types::TIMESTAMP => 2,
            _ => break,
        };
        name = rest;
    }
    name
}
