//! NCCM's controller. It adds up the routers' reports, and assigns the blocks of the most requested
//! names to the routers that see the most requests for them.

use std::cmp::Reverse;

use poolcache_node::pool::MAX_MEMBERS;
use poolcache_tables::BoundedMap;

/// A name is cached only if some router has seen this many requests for it.
const MIN_REQUESTS: u32 = 2;
/// The most routers whose request counts are kept for one name.
const MAX_REPORTERS: usize = 32;
/// Request counts halve after this many requests per known name, so that old popularity fades.
const HALF_LIFE: u64 = 64;

/// An index into the controller's list of routers.
type RouterId = usize;

#[derive(Default)]
struct NameDemand {
    /// Each router's request count, highest first.
    requests: Vec<(RouterId, u32)>,
    /// The router that holds each block. Empty if the name is not cached.
    holders: Vec<RouterId>,
}

pub struct Controller {
    pieces: usize,
    /// Each router's name, and how many blocks it has room for.
    routers: Vec<(String, u64)>,
    demand: BoundedMap<NameDemand>,
    changes_since_placing: u64,
    requests_since_halving: u64,
}

impl Controller {
    pub fn new(pieces: usize, names: usize) -> Self {
        Self {
            pieces,
            routers: Vec::new(),
            demand: BoundedMap::new(names),
            changes_since_placing: 0,
            requests_since_halving: 0,
        }
    }

    /// Records a router's capacity in blocks, and its request counts since its last report.
    pub fn report(&mut self, router: &str, room: u64, requests: impl Iterator<Item = (u64, u32)>) {
        let id =
            self.routers.iter().position(|(name, _)| name == router).unwrap_or(self.routers.len());
        match self.routers.get_mut(id) {
            Some(known) => known.1 = room,
            None if id < MAX_MEMBERS => self.routers.push((router.to_owned(), room)),
            None => return,
        }
        for (name, more) in requests {
            let mut demand = self.demand.remove(name).unwrap_or_default();
            match demand.requests.iter_mut().find(|(router, _)| *router == id) {
                Some((_, count)) => *count = count.saturating_add(more),
                None => demand.requests.push((id, more)),
            }
            demand.requests.sort_by_key(|&(_, count)| Reverse(count));
            demand.requests.truncate(MAX_REPORTERS);
            self.demand.insert(name, demand);
            self.changes_since_placing += 1;
            self.requests_since_halving += u64::from(more);
        }
        // `place` reads the whole table, so it runs only once an eighth of that has changed.
        if self.changes_since_placing * 8 >= self.demand.len() as u64 {
            self.place();
        }
    }

    /// The routers that should hold the blocks of a name.
    pub fn holders(&self, name: u64) -> impl ExactSizeIterator<Item = &str> {
        let holders = self.demand.get(name).map_or(&[][..], |demand| &demand.holders);
        holders.iter().map(|&router| self.routers[router].0.as_str())
    }

    fn place(&mut self) {
        let is_halving =
            self.requests_since_halving > HALF_LIFE * self.demand.len().max(1024) as u64;
        (self.changes_since_placing, self.requests_since_halving) =
            (0, if is_halving { 0 } else { self.requests_since_halving });
        let peak = |demand: &NameDemand| demand.requests.first().map_or(0, |&(_, count)| count);
        // In a tie, a name that is already cached comes first.
        let order = |(name, demand): (u64, &NameDemand)| {
            (Reverse(peak(demand)), demand.holders.is_empty(), name)
        };
        let mut names: Vec<_> = self.demand.iter().map(order).collect();
        names.sort_unstable();
        let mut room: Vec<u64> = self.routers.iter().map(|&(_, room)| room).collect();
        for (Reverse(peak), _, name) in names {
            let Some(NameDemand { requests, holders }) = self.demand.get_mut(name) else {
                continue;
            };
            holders.clear();
            let free =
                requests.iter().fold(0u64, |sum, &(router, _)| sum.saturating_add(room[router]));
            if peak >= MIN_REQUESTS && free >= self.pieces as u64 {
                for &(router, _) in requests.iter().cycle() {
                    if holders.len() == self.pieces {
                        break;
                    } else if room[router] > 0 {
                        room[router] -= 1;
                        holders.push(router);
                    }
                }
            }
            requests.iter_mut().for_each(|(_, count)| *count >>= u32::from(is_halving));
        }
    }
}
