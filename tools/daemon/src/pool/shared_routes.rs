//! The setting `share_routes`: the prefixes of one member's applications become routes to it at the
//! others.

use std::collections::{BTreeMap, HashMap};
use std::hash::{DefaultHasher, Hash, Hasher};

use poolcache_dataplane::FaceId;
use poolcache_wire::management::origin;
use poolcache_wire::management::route_flags::CHILD_INHERIT;
use poolcache_wire::{Name, NameBuf};

use super::identity::Peer;
use super::owners::ActiveMember;
use super::sync::Version;
use crate::config::MAX_PREFIX_COMPONENTS;
use crate::forwarder::Forwarder;
use crate::rib::{ORIGIN_POOL, Rib, Route};

/// The most that one member shares.
const MAX_PREFIXES: usize = 16_384;
const MAX_BYTES: usize = 1 << 20;

/// Each prefix with its cost and flags.
type Prefixes = BTreeMap<NameBuf, (u64, u64)>;

#[derive(Default)]
pub struct SharedRoutes {
    /// What this member shares.
    own: Prefixes,
    /// Whether `own` has been found too large, which is logged once.
    is_cut: bool,
    /// What each other member shares.
    offered: HashMap<Peer, Prefixes>,
    /// The part of `offered` that is in the RIB.
    installed: HashMap<FaceId, Prefixes>,
}

fn is_shareable(prefix: Name<'_>) -> bool {
    let first = prefix.get(0).map(|component| component.value());
    !matches!(first, Some(b"localhost" | b"localhop")) && prefix.len() <= MAX_PREFIX_COMPONENTS
}

/// The cost and flags of the cheapest route to an application.
fn application_route(routes: &[Route]) -> Option<(u64, u64)> {
    let is_registered = |route: &&Route| {
        route.face.is_local()
            && route.face != FaceId::MANAGEMENT
            && [origin::APP, origin::CLIENT, origin::PREFIX_ANNOUNCEMENT].contains(&route.origin)
    };
    routes.iter().filter(is_registered).map(|route| (route.cost, route.flags & CHILD_INHERIT)).min()
}

/// Encodes as many prefixes as may be shared. Returns their number, and the list's version and
/// bytes.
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

impl SharedRoutes {
    /// Brings this member's list up to date for `prefixes`, and returns it, encoded, if it changed.
    /// Unless sharing is `enabled`, those prefixes are withdrawn.
    pub fn update_own(
        &mut self,
        rib: &Rib,
        prefixes: &[NameBuf],
        enabled: bool,
    ) -> Option<(Version, Vec<u8>)> {
        if !enabled && self.own.is_empty() {
            return None;
        }
        let mut has_changed = false;
        for prefix in prefixes.iter().filter(|prefix| is_shareable(prefix.as_name())) {
            let new = application_route(rib.routes_of(prefix)).filter(|_| enabled);
            let old = match new {
                Some(new) => self.own.insert(prefix.clone(), new),
                None => self.own.remove(prefix),
            };
            has_changed |= new != old;
        }
        let (listed, version, bytes) = has_changed.then(|| encode(&self.own))?;
        if listed < self.own.len() && !std::mem::replace(&mut self.is_cut, true) {
            tracing::warn!(
                "applications have registered more than can be shared; only {listed} prefixes are"
            );
        }
        Some((version, bytes))
    }

    /// Takes a member's list in place of its earlier one, and installs it.
    pub fn receive(
        &mut self,
        forwarder: &mut Forwarder,
        active: &[ActiveMember],
        from: Peer,
        list: &[u8],
    ) {
        let Some(prefixes) = decode(list) else {
            return tracing::warn!(from = %from.0, "a member's list of routes is malformed");
        };
        self.offered.retain(|(address, _), _| *address != from.0);
        self.offered.insert(from, prefixes);
        self.install(forwarder, active);
    }

    /// Makes the RIB hold the routes of exactly the members that are alive.
    pub fn install(&mut self, forwarder: &mut Forwarder, active: &[ActiveMember]) {
        let (Self { offered, installed, .. }, rib) = (self, &mut forwarder.rib);
        let alive = active.iter().filter(|member| member.is_alive);
        let wanted: HashMap<FaceId, &Prefixes> =
            alive.filter_map(|member| Some((member.face?, offered.get(&member.peer)?))).collect();
        installed.retain(|face, prefixes| {
            let is_gone = |prefix: &NameBuf, terms: &mut _| {
                wanted.get(face).and_then(|all| all.get(prefix)) != Some(terms)
            };
            for (prefix, _) in prefixes.extract_if(.., is_gone) {
                rib.unregister(&prefix, *face, ORIGIN_POOL);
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
                if !rib.has_room(forwarder.config.max_routes, false) {
                    refused += 1;
                    continue;
                }
                let flags = flags & CHILD_INHERIT;
                rib.register(
                    prefix,
                    Route { face, origin: ORIGIN_POOL, cost, flags, expires: None },
                );
                installed.insert(prefix.clone(), (cost, flags));
            }
        }
        if refused > 0 {
            tracing::warn!(refused, "no room for members' routes; raise management.max_routes");
        }
        forwarder.commit_routes();
    }

    /// Forgets the lists of the peers for which `is_known` is false.
    pub fn retain(&mut self, is_known: impl Fn(Peer) -> bool) {
        self.offered.retain(|&peer, _| is_known(peer));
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
        let deep = "/a".repeat(MAX_PREFIX_COMPONENTS + 1);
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
