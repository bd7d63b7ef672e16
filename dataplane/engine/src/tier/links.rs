//! One worker's view of the pool: who owns a name, and a link to each member that it has dealt with.

use std::collections::HashMap;

use poolcache_node::pool::{MAX_MEMBERS, Member, Pool};
use poolcache_node::{NodeInfo, Role};
use poolcache_tables::{FaceId, FibView, Instant};
use poolcache_wire::Name;

use super::bundle::Bundle;
use super::channel::{Channel, ChannelConfig, OpenedBundle};
use super::health::MemberHealth;
use super::message::{Message, message_len};
use crate::DropReason;

/// A link is kept after its member leaves, so that old bundles stay refused if that process
/// returns.
const MAX_LINKS: usize = 2 * MAX_MEMBERS;

/// The index of a link. It stays the same when members come and go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LinkId(pub u16);

/// This member, or another one by its link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Party {
    Me,
    Member(LinkId),
}

impl Party {
    #[inline]
    pub fn link(self) -> Option<LinkId> {
        match self {
            Self::Me => None,
            Self::Member(link) => Some(link),
        }
    }
}

struct MemberLink {
    member: Member,
    /// `None` while the member takes no part.
    config: Option<Box<ChannelConfig>>,
    channel: Channel,
    health: MemberHealth,
}

pub(crate) struct MemberLinks {
    pub node: NodeInfo,
    /// The node's checksum of erasures, as of the messages that are being made.
    pub erasures: u64,
    /// The node's time-out for lookups.
    pub timeout_ns: u64,
    worker: u8,
    /// The node's pool, in which only those that take part are up, and this member's index in it.
    pool: Option<(Pool, usize)>,
    /// The secrets and this member's session, from which the links' keys were derived.
    key_source: (Vec<Vec<u8>>, Option<u64>),
    /// The faces that lead to members, sorted.
    faces: Vec<FaceId>,
    links: Vec<MemberLink>,
    by_id: HashMap<u64, LinkId>,
    /// The link of each member by its index in the pool, filled in on first use.
    by_index: Vec<Option<LinkId>>,
    /// The links that have unsent messages.
    unsent: Vec<LinkId>,
    /// How many bundles this worker has sealed, on all links.
    sealed: u64,
    buffer: Vec<u8>,
}

impl MemberLinks {
    pub fn new(node: NodeInfo, worker: u8) -> Self {
        let mut this = Self {
            node,
            erasures: 0,
            timeout_ns: 0,
            worker,
            pool: None,
            key_source: Default::default(),
            faces: Vec::new(),
            links: Vec::new(),
            by_id: HashMap::new(),
            by_index: Vec::new(),
            unsent: Vec::new(),
            sealed: 0,
            buffer: Vec::new(),
        };
        this.update();
        this
    }

    /// In a pool with secrets, only members with a session take part.
    fn takes_part(&self, member: &Member) -> bool {
        member.session().is_some() || self.node.pool_settings.secrets.is_empty()
    }

    fn me(&self) -> Option<&Member> {
        self.pool.as_ref().map(|(pool, me)| &pool.members()[*me])
    }

    /// Applies a change of [`node`](Self::node).
    pub fn update(&mut self) {
        let node = &self.node;
        self.erasures = node.pool_settings.erasures;
        self.timeout_ns = (Instant::ZERO + node.pool_settings.lookup_timeout).as_nanos();
        self.pool = node.pool.as_ref().and_then(|pool| {
            let me = pool.member(&node.name).filter(|me| self.takes_part(me))?;
            let owners = match pool.members().iter().all(|member| self.takes_part(member)) {
                true => pool.clone(),
                false => pool.with_down(|member| !pool.is_up(member) || !self.takes_part(member)),
            };
            Some((owners, pool.index_of(me.id())?))
        });
        let members = || node.pool.iter().flat_map(Pool::members);
        let adjacent = node.neighbours.iter().filter(|neighbour| {
            neighbour.role == Role::Router
                && node.pool.as_ref().is_some_and(|pool| pool.member(&neighbour.name).is_some())
        });
        self.faces = members().filter_map(Member::face).chain(adjacent.map(|n| n.face)).collect();
        self.faces.sort_unstable();
        self.by_index = vec![None; members().count()];
        let key_source = (node.pool_settings.secrets.clone(), self.me().and_then(Member::session));
        let keys_unchanged = std::mem::replace(&mut self.key_source, key_source) == self.key_source;
        for link in &mut self.links {
            let now = self.pool.as_ref().and_then(|(pool, _)| pool.member(link.member.name()));
            if !keys_unchanged || now != Some(&link.member) {
                link.config = None;
            }
        }
    }

    /// Whether this node is a member that takes part.
    #[inline]
    pub fn is_member(&self) -> bool {
        self.pool.is_some()
    }

    pub fn members(&self) -> usize {
        self.by_index.len()
    }

    #[inline]
    pub fn leads_to_member(&self, face: FaceId) -> bool {
        self.faces.last().is_some_and(|&last| face <= last)
            && self.faces.binary_search(&face).is_ok()
    }

    /// The owner of a name, if any member is up.
    #[inline(always)]
    pub fn owner(&mut self, name: Name<'_>) -> Option<Party> {
        let (pool, me) = self.pool.as_ref()?;
        match pool.owner_index(name)? {
            index if index == *me => Some(Party::Me),
            index => self.at(index).map(Party::Member),
        }
    }

    /// The link to the other member with this id, if that takes part.
    #[inline]
    pub fn find(&mut self, id: u64) -> Option<LinkId> {
        let (pool, me) = self.pool.as_ref()?;
        self.at(pool.index_of(id).filter(|index| index != me)?)
    }

    #[inline]
    fn at(&mut self, index: usize) -> Option<LinkId> {
        self.by_index[index].or_else(|| self.connect(index))
    }

    #[cold]
    fn connect(&mut self, index: usize) -> Option<LinkId> {
        let member = self.pool.as_ref()?.0.members()[index].clone();
        if !self.takes_part(&member) {
            return None;
        }
        let id = self.by_id.get(&member.id()).copied().or_else(|| self.add(&member))?;
        if self.links[usize::from(id.0)].config.is_none() {
            let config = ChannelConfig::new(&self.key_source.0, (self.me()?, self.worker), &member);
            let link = &mut self.links[usize::from(id.0)];
            if link.member.session() != member.session() {
                link.channel.forget_inbound();
                link.health = MemberHealth::new();
            }
            (link.member, link.config) = (member, Some(Box::new(config)));
        }
        self.by_index[index] = Some(id);
        Some(id)
    }

    fn add(&mut self, member: &Member) -> Option<LinkId> {
        let (channel, health) = (Channel::new(self.sealed), MemberHealth::new());
        let link = MemberLink { member: member.clone(), config: None, channel, health };
        let index = if self.links.len() < MAX_LINKS {
            self.links.push(link);
            self.links.len() - 1
        } else {
            let unused = self.links.iter().position(|link| link.config.is_none())?;
            self.by_id.remove(&std::mem::replace(&mut self.links[unused], link).member.id());
            unused
        };
        self.by_id.insert(member.id(), LinkId(index as u16));
        Some(LinkId(index as u16))
    }

    #[inline]
    pub fn member(&self, link: LinkId) -> &Member {
        &self.links[usize::from(link.0)].member
    }

    #[inline]
    pub fn health(&mut self, link: LinkId) -> &mut MemberHealth {
        &mut self.links[usize::from(link.0)].health
    }

    /// Whether the process that a link was made for still owns names.
    pub fn is_up(&self, link: LinkId) -> bool {
        let known = self.member(link);
        self.pool.as_ref().is_some_and(|(pool, _)| {
            pool.member(known.name())
                .is_some_and(|now| now.session() == known.session() && pool.is_up(now))
        })
    }

    /// Queues a message, unless its member is gone. Returns whether to [`seal`](Self::seal) now.
    #[inline(always)]
    pub fn push(&mut self, id: LinkId, message: &Message<'_>) -> bool {
        if self.links[usize::from(id.0)].config.is_none() {
            std::hint::cold_path();
            self.find(self.member(id).id());
        }
        let MemberLink { config: Some(config), channel, .. } = &mut self.links[usize::from(id.0)]
        else {
            return false;
        };
        if channel.is_empty() {
            self.unsent.push(id);
        }
        channel.push(config, message)
    }

    #[inline]
    pub fn has_unsent(&self) -> bool {
        !self.unsent.is_empty()
    }

    /// A link that may have unsent messages.
    #[inline]
    pub fn pop_unsent(&mut self) -> Option<LinkId> {
        self.unsent.pop()
    }

    /// Gives `send` a link's full bundles, and with `all` also the last one. It gets the face that
    /// leads to the member, if there is one.
    pub fn seal(
        &mut self,
        id: LinkId,
        all: bool,
        fib: &FibView<'_>,
        mut send: impl FnMut(Option<FaceId>, &[u8]),
    ) {
        let Self { node, erasures, links, sealed, buffer, .. } = self;
        let MemberLink { member, config: Some(config), channel, .. } =
            &mut links[usize::from(id.0)]
        else {
            return;
        };
        let face = member.face().or_else(|| node.face_towards(member.name(), fib));
        channel.seal((config, *erasures), all, buffer, |bundle| {
            *sealed += 1;
            send(face, bundle);
        });
    }

    /// Leaves the messages that a bundle for this member completes in `buffer`.
    pub fn open(
        &mut self,
        bundle: &Bundle<'_>,
        buffer: &mut Vec<u8>,
    ) -> Result<(LinkId, OpenedBundle), DropReason> {
        let id = self.find(bundle.sender).ok_or(DropReason::NotANeighbour)?;
        let MemberLink { config, channel, .. } = &mut self.links[usize::from(id.0)];
        let config = config.as_ref().ok_or(DropReason::NotANeighbour)?;
        Ok((id, channel.open(config, bundle, buffer)?))
    }
}

/// The first bundles that `from` would send to `to` if its messages were `bytes`. It lets tests and
/// fuzzers reach the parser behind the cipher.
pub fn seal_messages(
    secrets: &[Vec<u8>],
    from: &Member,
    to: &Member,
    bytes: &[u8],
) -> Vec<Vec<u8>> {
    let (config, mut channel, mut bundles) =
        (ChannelConfig::new(secrets, (from, 0), to), Channel::new(0), Vec::new());
    let (mut rest, mut buffer) = (bytes, Vec::new());
    while !rest.is_empty() {
        let len = message_len(rest).ok().flatten().map_or(rest.len(), |len| len.min(rest.len()));
        channel.push_bytes(&config, &rest[..len]);
        rest = &rest[len..];
        let send = |bundle: &[u8]| bundles.push(bundle.to_vec());
        channel.seal((&config, 0), rest.is_empty(), &mut buffer, send);
    }
    bundles
}
