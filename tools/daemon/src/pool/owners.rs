//! Turns the members that this node sees into the engines' choice of owners.
//!
//! A large pool looks owners up in a table, which a background thread takes up to a second to fill.
//! Meanwhile the same owners are computed without it, so a change of members never waits.

use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use poolcache_dataplane::FaceId;
use poolcache_dataplane::pool::{MAX_MEMBERS, Member, Pool};

use super::channel::PoolEvent;
use super::identity::Peer;
use crate::config::MemberName;

/// Members often join together, so the table is filled only after this long without a change.
const SETTLE_TIME: Duration = Duration::from_secs(3);

/// A member that is not down, with the face to it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ActiveMember {
    pub name: MemberName,
    pub weight: u32,
    /// `None` for this node.
    pub face: Option<FaceId>,
    /// Whether it owns its share now.
    pub owns_names: bool,
    pub is_alive: bool,
    pub peer: Peer,
    /// The member runs the scheme `pool`.
    pub takes_lookups: bool,
    /// The largest frame that reaches it without IP fragments, if that is known.
    pub mtu: Option<usize>,
}

impl ActiveMember {
    fn to_member(&self, weight: f64) -> Member {
        let mut member = Member::new(self.name.as_str(), weight, self.face);
        if self.takes_lookups {
            member = member.with_session(self.peer.1.number());
        }
        match self.mtu {
            Some(mtu) => member.with_mtu(mtu),
            None => member,
        }
    }
}

/// The active members, and the engines' [`Pool`] that follows from them.
pub struct Owners {
    /// Sorted by name.
    pub active: Vec<ActiveMember>,
    pool: Pool,
    to_fill: Sender<Vec<Member>>,
}

impl Owners {
    pub fn new(events: Sender<PoolEvent>) -> anyhow::Result<Self> {
        let (to_fill, wanted) = crossbeam_channel::unbounded();
        thread::Builder::new()
            .name("owners".into())
            .spawn(move || fill_tables(&wanted, &events))?;
        Ok(Self { active: Vec::new(), pool: Pool::new(Vec::new())?, to_fill })
    }

    /// Takes a table that [`fill_tables`] made, if the members still match. Returns the engines'
    /// pool.
    pub fn adopt_table(&mut self, filled: &Pool) -> Pool {
        if let Ok(pool) = Pool::like(self.pool.members().to_vec(), filled)
            && !pool.lacks_table()
        {
            self.pool = pool;
        }
        self.current()
    }

    /// Replaces the members, and returns the engines' pool.
    pub fn set_active(&mut self, active: Vec<ActiveMember>) -> Pool {
        let (old, mut members) = (&self.pool, Vec::new());
        for member @ ActiveMember { name, weight, .. } in active.iter().take(MAX_MEMBERS) {
            let drained = || old.member(name.as_str()).map_or(1.0, Member::weight);
            members.push(member.to_member(if *weight > 0 {
                (*weight).min(1_000_000).into()
            } else {
                drained()
            }));
        }
        self.active = active;
        // Members that are down stay in the table while they are few, so that a restart needs no
        // new table.
        let fits = members
            .iter()
            .all(|new| old.member(new.name()).is_some_and(|old| old.weight() == new.weight()));
        if fits && 4 * members.len() >= 3 * old.members().len() {
            let dead = old.members().iter().filter(|old| self.get(old.name()).is_none());
            members.extend(dead.map(|dead| Member::new(dead.name(), dead.weight(), None)));
        }
        self.pool = Pool::like(members, old)
            .expect("names are distinct, and weights and their number bounded");
        if self.pool.lacks_table() {
            // The thread runs as long as this sender exists.
            drop(self.to_fill.send(self.pool.members().to_vec()));
        }
        self.current()
    }

    pub fn get(&self, name: &str) -> Option<&ActiveMember> {
        self.active
            .binary_search_by(|member| member.name.as_str().cmp(name))
            .ok()
            .map(|at| &self.active[at])
    }

    fn current(&self) -> Pool {
        self.pool.with_down(|member| self.get(member.name()).is_none_or(|it| !it.owns_names))
    }
}

fn fill_tables(wanted: &Receiver<Vec<Member>>, events: &Sender<PoolEvent>) {
    // On Linux this lowers the priority of this thread alone. If it fails, filling just competes
    // for CPU.
    let _ = rustix::process::nice(19);
    while let Ok(mut members) = wanted.recv() {
        while let Ok(newer) = wanted.recv_timeout(SETTLE_TIME) {
            members = newer;
        }
        if let Ok(pool) = Pool::new(members) {
            drop(events.send(PoolEvent::OwnerTable(pool)));
        }
    }
}

#[cfg(test)]
mod tests {
    use poolcache_wire::NameBuf;

    use super::*;
    use crate::pool::identity::SessionId;

    fn members(numbers: std::ops::Range<u32>) -> Vec<ActiveMember> {
        let member = |n| ActiveMember {
            name: format!("m{n:02}").try_into().unwrap(),
            weight: 1 + n % 2,
            face: None,
            owns_names: true,
            is_alive: true,
            peer: (([127, 0, 0, 1], n as u16).into(), SessionId::ANY),
            takes_lookups: true,
            mtu: None,
        };
        numbers.map(member).collect()
    }

    fn owners_in(pool: &Pool) -> Vec<String> {
        let names = (0..2000).map(|n| format!("/{n}").parse::<NameBuf>().unwrap());
        names.map(|name| pool.owner(name.as_name()).unwrap().name().to_owned()).collect()
    }

    #[test]
    fn owners_do_not_depend_on_the_table_and_a_restart_needs_no_new_one() {
        let new = || Owners::new(crossbeam_channel::unbounded().0).unwrap();
        let mut owners = new();
        let bare = owners.set_active(members(0..20));
        let filled = Pool::new(bare.members().to_vec()).unwrap();
        assert!(bare.lacks_table() && !owners.adopt_table(&filled).lacks_table());
        for numbers in [0..20, 1..20, 0..20, 0..21] {
            let pool = owners.set_active(members(numbers.clone()));
            assert_eq!(pool.lacks_table(), numbers.end == 21);
            assert_eq!(owners_in(&pool), owners_in(&new().set_active(members(numbers))));
        }
        assert!(owners.adopt_table(&filled).lacks_table(), "a table of other members was taken");
    }
}
