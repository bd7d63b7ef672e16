//! Turns the members that this node sees into the engines' choice of owners.
//!
//! A large pool finds owners in a table that takes a good part of a second to fill. Until it is
//! there the same owners are found without it, so no change of members waits for it.

use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use poolcache_dataplane::FaceId;
use poolcache_dataplane::pool::{MAX_MEMBERS, Member, Pool};

use super::News;
use super::identity::MemberName;
use super::sync::Process;
use crate::node::Event;

/// Members often come in a crowd; the table is filled when they have stopped for this long.
const CALM: Duration = Duration::from_secs(3);

/// A member that is not known to be dead.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Seat {
    pub name: MemberName,
    pub weight: u32,
    /// `None` for this node.
    pub face: Option<FaceId>,
    /// Whether it owns its share now.
    pub serves: bool,
    pub is_alive: bool,
    pub process: Process,
    /// It runs the scheme `pool`.
    pub takes_lookups: bool,
    /// The largest frame that reaches it whole, if that is known.
    pub mtu: Option<usize>,
}

impl Seat {
    fn member(&self, weight: f64) -> Member {
        let mut member = Member::new(self.name.as_str(), weight, self.face);
        if self.takes_lookups {
            member = member.with_session(self.process.1.number());
        }
        match self.mtu {
            Some(mtu) => member.with_mtu(mtu),
            None => member,
        }
    }
}

pub struct Owners {
    /// By name.
    pub seats: Vec<Seat>,
    pool: Pool,
    to_fill: Sender<Vec<Member>>,
}

impl Owners {
    pub fn new(events: Sender<Event>) -> anyhow::Result<Self> {
        let (to_fill, wanted) = crossbeam_channel::unbounded();
        thread::Builder::new()
            .name("owners".into())
            .spawn(move || fill_tables(&wanted, &events))?;
        Ok(Self { seats: Vec::new(), pool: Pool::new(Vec::new())?, to_fill })
    }

    /// Takes a table that [`fill_tables`] made, if it still fits.
    pub fn adopt(&mut self, filled: &Pool) -> Pool {
        if let Ok(pool) = Pool::like(self.pool.members().to_vec(), filled)
            && !pool.lacks_table()
        {
            self.pool = pool;
        }
        self.current()
    }

    pub fn reseat(&mut self, seats: Vec<Seat>) -> Pool {
        let (old, mut members) = (&self.pool, Vec::new());
        for seat @ Seat { name, weight, .. } in seats.iter().take(MAX_MEMBERS) {
            let drained = || old.member(name.as_str()).map_or(1.0, Member::weight);
            members.push(seat.member(if *weight > 0 {
                (*weight).min(1_000_000).into()
            } else {
                drained()
            }));
        }
        self.seats = seats;
        // The dead keep their places while they are few, so that a restart needs no new table.
        let fits = members
            .iter()
            .all(|new| old.member(new.name()).is_some_and(|old| old.weight() == new.weight()));
        if fits && 4 * members.len() >= 3 * old.members().len() {
            let dead = old.members().iter().filter(|old| self.seat(old.name()).is_none());
            members.extend(dead.map(|dead| Member::new(dead.name(), dead.weight(), None)));
        }
        self.pool = Pool::like(members, old)
            .expect("names are distinct, and weights and their number bounded");
        if self.pool.lacks_table() {
            // The thread ends only after this does.
            drop(self.to_fill.send(self.pool.members().to_vec()));
        }
        self.current()
    }

    pub fn seat(&self, name: &str) -> Option<&Seat> {
        self.seats
            .binary_search_by(|seat| seat.name.as_str().cmp(name))
            .ok()
            .map(|at| &self.seats[at])
    }

    fn current(&self) -> Pool {
        self.pool.with_down(|member| self.seat(member.name()).is_none_or(|seat| !seat.serves))
    }
}

fn fill_tables(wanted: &Receiver<Vec<Member>>, events: &Sender<Event>) {
    // On Linux this is for the calling thread alone. Without it the work merely competes.
    let _ = rustix::process::nice(19);
    while let Ok(mut members) = wanted.recv() {
        while let Ok(newer) = wanted.recv_timeout(CALM) {
            members = newer;
        }
        if let Ok(pool) = Pool::new(members) {
            drop(events.send(Event::Pool(News::Table(pool))));
        }
    }
}

#[cfg(test)]
mod tests {
    use poolcache_wire::NameBuf;

    use super::*;

    fn seats(numbers: std::ops::Range<u32>) -> Vec<Seat> {
        let seat = |n| Seat {
            name: format!("m{n:02}").try_into().unwrap(),
            weight: 1 + n % 2,
            face: None,
            serves: true,
            is_alive: true,
            process: (([127, 0, 0, 1], n as u16).into(), super::super::identity::Boot::ANY),
            takes_lookups: true,
            mtu: None,
        };
        numbers.map(seat).collect()
    }

    fn owners_in(pool: &Pool) -> Vec<String> {
        let names = (0..2000).map(|n| format!("/{n}").parse::<NameBuf>().unwrap());
        names.map(|name| pool.owner(name.as_name()).unwrap().name().to_owned()).collect()
    }

    #[test]
    fn owners_do_not_depend_on_the_table_and_a_restart_needs_no_new_one() {
        let new = || Owners::new(crossbeam_channel::unbounded().0).unwrap();
        let mut owners = new();
        let bare = owners.reseat(seats(0..20));
        let filled = Pool::new(bare.members().to_vec()).unwrap();
        assert!(bare.lacks_table() && !owners.adopt(&filled).lacks_table());
        for numbers in [0..20, 1..20, 0..20, 0..21] {
            let pool = owners.reseat(seats(numbers.clone()));
            assert_eq!(pool.lacks_table(), numbers.end == 21);
            assert_eq!(owners_in(&pool), owners_in(&new().reseat(seats(numbers))));
        }
        assert!(owners.adopt(&filled).lacks_table(), "a table of other members was taken");
    }
}
