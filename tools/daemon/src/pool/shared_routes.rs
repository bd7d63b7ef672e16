//! `share_routes`: the prefixes of one member's applications become routes to it at the others.

use std::collections::{BTreeMap, HashMap};
use std::hash::{DefaultHasher, Hash, Hasher};

use poolcache_dataplane::FaceId;
use poolcache_wire::management::origin;
use poolcache_wire::management::route_flags::CHILD_INHERIT;
use poolcache_wire::{Name, NameBuf};

use super::gossip::Order;
use super::sync::{Process, Topic, Version};
use crate::node::Node;
use crate::rib::{MAX_DEPTH, ORIGIN_POOL, Route};

/// The most that one member shares.
const MAX_PREFIXES: usize = 16_384;
const MAX_BYTES: usize = 1 << 20;

/// Each prefix with its cost and flags.
type Prefixes = BTreeMap<NameBuf, (u64, u64)>;

#[derive(Default)]
pub struct SharedRoutes {
    own: Prefixes,
    /// Whether `own` has been found too large, which is logged once.
    is_cut: bool,
    offered: HashMap<Process, Prefixes>,
    /// What the RIB has of those.
    installed: HashMap<FaceId, Prefixes>,
}

fn is_shareable(prefix: Name<'_>) -> bool {
    let first = prefix.get(0).map(|component| component.value());
    !matches!(first, Some(b"localhost" | b"localhop")) && prefix.len() <= MAX_DEPTH
}

/// The cost and flags of the cheapest route to an application.
fn of_application(routes: &[Route]) -> Option<(u64, u64)> {
    let is_registered = |route: &&Route| {
        route.face.is_local()
            && route.face != FaceId::MANAGEMENT
            && [origin::APP, origin::CLIENT, origin::PREFIX_ANNOUNCEMENT].contains(&route.origin)
    };
    routes.iter().filter(is_registered).map(|route| (route.cost, route.flags & CHILD_INHERIT)).min()
}

/// The list of as many prefixes as may be shared: their number, its version and its bytes.
fn encode(prefixes: &Prefixes) -> (usize, Version, Vec<u8>) {
    let mut room = MAX_BYTES;
    let listed = prefixes.iter().take(MAX_PREFIXES).map_while(|(prefix, &terms)| {
        room = room.checked_sub(prefix.as_name().as_bytes().len())?;
        Some((prefix.as_name().as_bytes(), terms))
    });
    let listed: Vec<_> = listed.collect();
    if listed.is_empty() {
        return Default::default();
    }
    let mut hasher = DefaultHasher::new();
    listed.hash(&mut hasher);
    let bytes = postcard::to_stdvec(&listed).expect("routes can be encoded");
    (listed.len(), hasher.finish().into(), bytes)
}

/// The prefixes of another member's list that may be shared. `None` if the list is malformed.
fn decode(list: &[u8]) -> Option<Prefixes> {
    let listed: Vec<(&[u8], (u64, u64))> =
        if list.is_empty() { Vec::new() } else { postcard::from_bytes(list).ok()? };
    let named = listed.into_iter().take(MAX_PREFIXES).filter_map(|(prefix, terms)| {
        Some((Name::parse(prefix).ok().filter(|&prefix| is_shareable(prefix))?.to_buf(), terms))
    });
    Some(named.collect())
}

impl Node {
    /// Tells the other members of a change, if any of these prefixes has one.
    pub fn share_routes<'a>(&mut self, prefixes: impl Iterator<Item = &'a NameBuf>) {
        let (Some(pool), Some(config)) = (&mut self.pool, &self.config.pool) else { return };
        let (shared, mut has_changed) = (&mut pool.routes, false);
        if !config.share_routes && shared.own.is_empty() {
            return;
        }
        for prefix in prefixes.filter(|prefix| is_shareable(prefix.as_name())) {
            let now = of_application(self.rib.routes_of(prefix)).filter(|_| config.share_routes);
            has_changed |= now
                != match now {
                    Some(now) => shared.own.insert(prefix.clone(), now),
                    None => shared.own.remove(prefix),
                };
        }
        if !has_changed {
            return;
        }
        let (listed, version, bytes) = encode(&shared.own);
        if listed < shared.own.len() && !std::mem::replace(&mut shared.is_cut, true) {
            tracing::warn!(
                "applications have registered more than can be shared; only {listed} prefixes are"
            );
        }
        pool.order(Order::Publish(Topic::Routes, version, bytes.into()));
    }

    /// Takes the list of a member's routes, in place of its earlier one.
    pub(super) fn take_routes(&mut self, from: Process, list: &[u8]) {
        let (Some(pool), Some(prefixes)) = (&mut self.pool, decode(list)) else {
            return tracing::warn!(from = %from.0, "a member's list of routes is malformed");
        };
        pool.routes.offered.retain(|process, _| process.0 != from.0);
        pool.routes.offered.insert(from, prefixes);
        self.install_shared_routes();
    }

    /// Makes the RIB hold the routes of exactly the members that are alive.
    pub(super) fn install_shared_routes(&mut self) {
        let Some(pool) = &mut self.pool else { return };
        let SharedRoutes { offered, installed, .. } = &mut pool.routes;
        let alive = pool.owners.seats.iter().filter(|seat| seat.is_alive);
        let wanted: HashMap<FaceId, &Prefixes> =
            alive.filter_map(|seat| Some((seat.face?, offered.get(&seat.process)?))).collect();
        installed.retain(|face, prefixes| {
            let is_gone = |prefix: &NameBuf, terms: &mut _| {
                wanted.get(face).and_then(|all| all.get(prefix)) != Some(terms)
            };
            for (prefix, _) in prefixes.extract_if(.., is_gone) {
                self.rib.unregister(&prefix, *face, ORIGIN_POOL);
            }
            !prefixes.is_empty()
        });
        let mut refused = 0;
        for (face, prefixes) in wanted {
            let installed = installed.entry(face).or_default();
            for (prefix, &(cost, flags)) in prefixes {
                if installed.contains_key(prefix) {
                    continue;
                }
                if !self.rib.has_room(self.config.max_routes, false) {
                    refused += 1;
                    continue;
                }
                let flags = flags & CHILD_INHERIT;
                self.rib.register(
                    prefix,
                    Route { face, origin: ORIGIN_POOL, cost, flags, expires: None },
                );
                installed.insert(prefix.clone(), (cost, flags));
            }
        }
        if refused > 0 {
            tracing::warn!(refused, "no room for members' routes; raise management.max_routes");
        }
        self.commit_routes();
    }
}

impl SharedRoutes {
    /// Forgets the lists of the processes that `is_known` refuses.
    pub(super) fn retain(&mut self, is_known: impl Fn(Process) -> bool) {
        self.offered.retain(|&process, _| is_known(process));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pool::damage::damaged;

    fn prefixes(uris: impl IntoIterator<Item = impl AsRef<str>>) -> Prefixes {
        uris.into_iter().map(|uri| (uri.as_ref().parse().unwrap(), (5, CHILD_INHERIT))).collect()
    }

    #[test]
    fn a_list_arrives_as_it_was_and_its_version_follows_its_costs() {
        let mut own = prefixes(["/", "/a/b", "/c"]);
        let (listed, version, bytes) = encode(&own);
        assert_eq!((listed, decode(&bytes).as_ref()), (3, Some(&own)));
        own.values_mut().for_each(|(cost, _)| *cost += 1);
        assert_ne!(encode(&own).1, version);
        assert_eq!(encode(&Prefixes::new()), (0, Version::default(), Vec::new()));
        assert_eq!(decode(&[]), Some(Prefixes::new()));
    }

    #[test]
    fn scoped_and_overlong_prefixes_of_another_member_are_left_out() {
        let deep = "/a".repeat(MAX_DEPTH + 1);
        let (.., bytes) = encode(&prefixes(["/localhost/nfd", "/localhop/a", &deep, "/a"]));
        assert_eq!(decode(&bytes), Some(prefixes(["/a"])));
    }

    #[test]
    fn a_list_is_cut_at_its_limits() {
        let many = prefixes((0..MAX_PREFIXES + 1).map(|n| format!("/{n}")));
        let long = prefixes((0..300).map(|n| format!("/{n:04096}")));
        assert_eq!([many, long].map(|all| encode(&all).0), [MAX_PREFIXES, MAX_BYTES / 4100]);
    }

    #[test]
    fn a_damaged_list_is_refused_or_gives_no_more_prefixes_than_it_has_bytes_for() {
        let (.., valid) = encode(&prefixes(["/a/b", "/localhost/nfd", "/c/seg=1"]));
        let mut refused = 0;
        for bytes in damaged(&valid, 5000) {
            let Some(prefixes) = decode(&bytes) else {
                refused += 1;
                continue;
            };
            assert!(prefixes.len() <= bytes.len() / 3);
            assert!(prefixes.keys().all(|prefix| !prefix.to_string().starts_with("/localhost/")));
        }
        assert!((1..5000).contains(&refused));
    }
}
