//! The routing information base: routes with origins, costs, expiry and inheritance, and the next
//! hops that follow from them. It has no clock and touches no FIB; it reports what changed.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::time::Instant;

use poolcache_dataplane::FaceId;
use poolcache_wire::management::route_flags::{CAPTURE, CHILD_INHERIT};
use poolcache_wire::{Name, NameBuf};

/// The origin of the routes that other members of the pool share. NFD gives this number no meaning.
pub const ORIGIN_POOL: u16 = 200;
/// Prefixes may be kilobytes long, so their total size is limited too: this much for each route
/// allowed.
const MEAN_PREFIX_BYTES: usize = 64;

/// A route of a prefix. A prefix has at most one for each face and origin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    pub face: FaceId,
    pub origin: u16,
    pub cost: u64,
    pub flags: u64,
    pub expires: Option<Instant>,
}

/// The cost of each face of a prefix.
type Costs = BTreeMap<FaceId, u64>;

/// The faces of a prefix with their costs, best first.
pub type NextHops = Vec<(FaceId, u64)>;

#[derive(Default)]
struct Entry {
    routes: Vec<Route>,
    /// The next hops that follow from this prefix's routes and the inherited ones.
    derived: Costs,
    /// What the FIB holds: `derived`, with later `fib/*` commands applied. As in NFD, the later
    /// change wins.
    hops: Costs,
}

impl Entry {
    /// At equal cost an inherited face comes last: an application that registers a prefix is
    /// asked before the default route, although both cost 0. Another member's application comes
    /// between the two.
    fn ranked(&self) -> NextHops {
        let is_inherited =
            |face| self.derived.contains_key(&face) && self.routes.iter().all(|r| r.face != face);
        let is_shared =
            |face| self.routes.iter().any(|r| r.face == face && r.origin == ORIGIN_POOL);
        let mut hops: NextHops = self.hops.clone().into_iter().collect();
        hops.sort_by_cached_key(|&(face, cost)| (cost, is_inherited(face), is_shared(face)));
        hops
    }

    fn captures(&self) -> bool {
        self.routes.iter().any(|route| route.flags & CAPTURE != 0)
    }

    /// Adds the faces that `hops` lacks, each at the cost of its cheapest route with `flags`.
    fn add_routes_to(&self, flags: u64, hops: &mut Costs) {
        let mut routes: Vec<_> = self.routes.iter().filter(|r| r.flags & flags == flags).collect();
        routes.sort_by_key(|route| route.cost);
        for route in routes {
            hops.entry(route.face).or_insert(route.cost);
        }
    }
}

/// Every route and next hop of the node.
#[derive(Default)]
pub struct Rib {
    /// In canonical order, so the names under a prefix follow it directly.
    entries: BTreeMap<NameBuf, Entry>,
    /// For each face, the prefixes that have routes or a direct next hop to it, with their number.
    references: BTreeMap<FaceId, BTreeMap<NameBuf, usize>>,
    /// Next hops that were set without a route.
    direct: BTreeSet<(FaceId, NameBuf)>,
    expiries: BTreeSet<(Instant, NameBuf, FaceId, u16)>,
    changed: BTreeSet<NameBuf>,
    len: usize,
    prefix_bytes: usize,
}

impl Rib {
    /// Adds a route, or replaces that of the same face and origin.
    pub fn register(&mut self, prefix: &NameBuf, route: Route) {
        let old = self.take_route(prefix, route.face, route.origin);
        self.add_reference(route.face, prefix);
        if let Some(at) = route.expires {
            self.expiries.insert((at, prefix.clone(), route.face, route.origin));
        }
        let entry = self.entries.entry(prefix.clone()).or_default();
        entry.routes.push(route);
        // Registering again undoes a direct change to this next hop.
        entry.derived.remove(&route.face);
        self.derive(prefix, route.flags | old.map_or(0, |old| old.flags));
    }

    /// Removes a route, if it is there.
    pub fn unregister(&mut self, prefix: &NameBuf, face: FaceId, origin: u16) {
        if let Some(old) = self.take_route(prefix, face, origin) {
            self.derive(prefix, old.flags);
        }
    }

    /// Sets a next hop without a route. Nothing inherits it.
    pub fn add_next_hop(&mut self, prefix: &NameBuf, face: FaceId, cost: u64) {
        if self.direct.insert((face, prefix.clone())) {
            self.add_reference(face, prefix);
        }
        self.entries.entry(prefix.clone()).or_default().hops.insert(face, cost);
        self.changed.insert(prefix.clone());
    }

    /// Removes a next hop, and leaves any route that made it.
    pub fn remove_next_hop(&mut self, prefix: &NameBuf, face: FaceId) {
        if self.direct.remove(&(face, prefix.clone())) {
            self.remove_reference(face, prefix);
        }
        if self.entries.get_mut(prefix).and_then(|entry| entry.hops.remove(&face)).is_some() {
            self.changed.insert(prefix.clone());
            self.derive(prefix, 0);
        }
    }

    /// Removes everything that leads to `face`.
    pub fn remove_face(&mut self, face: FaceId) {
        let prefixes = self.references.get(&face).cloned().unwrap_or_default();
        // Longest first, so that no entry inherits the face just before its parent loses it.
        for prefix in prefixes.into_keys().rev() {
            let routes = self.entries.get(&prefix).map(|entry| entry.routes.clone());
            for route in routes.iter().flatten().filter(|route| route.face == face) {
                self.unregister(&prefix, face, route.origin);
            }
            self.remove_next_hop(&prefix, face);
        }
    }

    /// Removes the routes that have expired.
    pub fn expire(&mut self, now: Instant) {
        while let Some((_, prefix, face, origin)) =
            self.expiries.first().filter(|(at, ..)| *at <= now).cloned()
        {
            self.unregister(&prefix, face, origin);
        }
    }

    /// When [`expire`](Self::expire) next has work.
    pub fn next_expiry(&self) -> Option<Instant> {
        self.expiries.first().map(|(at, ..)| *at)
    }

    /// The prefixes whose next hops may have changed since the last call, with those they have now.
    pub fn take_changes(&mut self) -> Vec<(NameBuf, NextHops)> {
        let hops = |prefix: NameBuf| {
            let hops = self.entries.get(&prefix).map(Entry::ranked);
            (prefix, hops.unwrap_or_default())
        };
        std::mem::take(&mut self.changed).into_iter().map(hops).collect()
    }

    /// Whether there is room for another route, if `limit` are allowed. The last tenth is reserved
    /// for operators.
    pub fn has_room(&self, limit: usize, for_operator: bool) -> bool {
        self.len.max(self.prefix_bytes / MEAN_PREFIX_BYTES)
            < if for_operator { limit } else { limit - limit / 10 }
    }

    /// How many routes and direct next hops lead to `face`.
    pub fn count_to(&self, face: FaceId) -> usize {
        self.references.get(&face).map_or(0, |prefixes| prefixes.values().sum())
    }

    /// Whether any route or direct next hop leads to `face`.
    pub fn leads_to(&self, face: FaceId) -> bool {
        self.references.contains_key(&face)
    }

    /// Reports every prefix that has `face` as a next hop among the changes.
    pub fn mark_changed(&mut self, face: FaceId) {
        if self.leads_to(face) {
            let using = self.entries.iter().filter(|(_, entry)| entry.hops.contains_key(&face));
            self.changed.extend(using.map(|(prefix, _)| prefix.clone()));
        }
    }

    /// The routes of exactly this prefix.
    pub fn routes_of(&self, prefix: &NameBuf) -> &[Route] {
        self.entries.get(prefix).map_or(&[], |entry| &entry.routes)
    }

    /// The prefixes that have routes.
    pub fn routes(&self) -> impl Iterator<Item = (&NameBuf, &[Route])> {
        let all = self.entries.iter().map(|(prefix, entry)| (prefix, &entry.routes[..]));
        all.filter(|(_, routes)| !routes.is_empty())
    }

    /// The prefixes that have next hops.
    pub fn next_hops(&self) -> impl Iterator<Item = (&NameBuf, NextHops)> {
        let all = self.entries.iter().map(|(prefix, entry)| (prefix, entry.ranked()));
        all.filter(|(_, hops)| !hops.is_empty())
    }

    fn take_route(&mut self, prefix: &NameBuf, face: FaceId, origin: u16) -> Option<Route> {
        let routes = &mut self.entries.get_mut(prefix)?.routes;
        let old = routes.remove(routes.iter().position(|r| (r.face, r.origin) == (face, origin))?);
        if let Some(at) = old.expires {
            self.expiries.remove(&(at, prefix.clone(), face, origin));
        }
        self.remove_reference(face, prefix);
        Some(old)
    }

    fn add_reference(&mut self, face: FaceId, prefix: &NameBuf) {
        self.len += 1;
        self.prefix_bytes += prefix.as_name().as_bytes().len();
        *self.references.entry(face).or_default().entry(prefix.clone()).or_default() += 1;
    }

    fn remove_reference(&mut self, face: FaceId, prefix: &NameBuf) {
        self.len -= 1;
        self.prefix_bytes -= prefix.as_name().as_bytes().len();
        let prefixes = self.references.get_mut(&face).expect("the reference was added");
        match prefixes.get_mut(prefix) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(prefixes.remove(prefix)),
        }
        if prefixes.is_empty() {
            self.references.remove(&face);
        }
    }

    /// Brings next hops up to date after a change to a route of `prefix` that has or had `flags`.
    fn derive(&mut self, prefix: &NameBuf, flags: u64) {
        let reaches_below = flags & (CHILD_INHERIT | CAPTURE) != 0;
        // The order of its next hops can change where their costs do not.
        self.changed.insert(prefix.clone());
        let affected: Vec<_> = (self.entries.range((Bound::Included(prefix), Bound::Unbounded)))
            .map(|(name, _)| name)
            .take_while(|name| name.as_name().starts_with(prefix.as_name()))
            .take_while(|name| reaches_below || *name == prefix)
            .map(|name| (name.clone(), self.hops_from_routes(name)))
            .collect();
        for (name, derived) in affected {
            let entry = self.entries.get_mut(&name).expect("it was just listed");
            if entry.derived != derived {
                let before = std::mem::replace(&mut entry.derived, derived);
                entry.hops.retain(|f, _| entry.derived.contains_key(f) || !before.contains_key(f));
                let updated = entry.derived.iter().filter(|(f, cost)| before.get(f) != Some(cost));
                entry.hops.extend(updated);
                self.changed.insert(name.clone());
            }
            if entry.routes.is_empty() && entry.hops.is_empty() {
                self.entries.remove(&name);
            }
        }
    }

    /// A prefix's own routes, then those inherited from above, nearest first, up to a capture.
    fn hops_from_routes(&self, prefix: &NameBuf) -> Costs {
        let mut hops = Costs::new();
        let own = &self.entries[prefix];
        own.add_routes_to(0, &mut hops);
        if own.routes.is_empty() || own.captures() {
            return hops;
        }
        let mut above: Vec<_> =
            [Name::ROOT].into_iter().chain(prefix.as_name().prefixes()).collect();
        above.pop();
        for entry in above.iter().rev().filter_map(|name| self.entries.get(&name.to_buf())) {
            entry.add_routes_to(CHILD_INHERIT, &mut hops);
            if entry.captures() {
                break;
            }
        }
        hops
    }
}
