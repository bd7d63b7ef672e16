use std::time::Duration;

use rand::prelude::*;
use rand::rngs::SmallRng;

use super::*;

fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

fn route(face: u32, cost: u64, flags: u64) -> Route {
    Route { face: FaceId::remote(face), origin: 0, cost, flags, expires: None }
}

fn hops(rib: &Rib, uri: &str) -> Vec<(u32, u64)> {
    let hops = rib.next_hops().find(|(prefix, _)| **prefix == name(uri));
    hops.into_iter().flat_map(|(_, hops)| hops).map(|(face, cost)| (face.number(), cost)).collect()
}

#[test]
fn a_longer_prefix_inherits_only_routes_that_allow_it() {
    let mut rib = Rib::default();
    rib.register(&name("/a/b"), route(3, 30, 0));
    rib.register(&name("/"), route(1, 10, CHILD_INHERIT));
    rib.register(&name("/a"), route(2, 20, 0));
    assert_eq!(hops(&rib, "/a"), [(1, 10), (2, 20)]);
    assert_eq!(hops(&rib, "/a/b"), [(1, 10), (3, 30)]);
}

#[test]
fn a_capture_stops_inheritance_at_and_below_it_until_it_goes() {
    let mut rib = Rib::default();
    rib.register(&name("/"), route(1, 10, CHILD_INHERIT));
    rib.register(&name("/a/b"), route(3, 30, 0));
    rib.register(&name("/a"), route(2, 20, CHILD_INHERIT | CAPTURE));
    assert_eq!(hops(&rib, "/a"), [(2, 20)]);
    assert_eq!(hops(&rib, "/a/b"), [(2, 20), (3, 30)]);
    rib.unregister(&name("/a"), FaceId::remote(2), 0);
    assert_eq!(hops(&rib, "/a"), []);
    assert_eq!(hops(&rib, "/a/b"), [(1, 10), (3, 30)]);
}

#[test]
fn a_face_costs_what_its_cheapest_origin_says_and_its_own_route_beats_an_inherited_one() {
    let mut rib = Rib::default();
    rib.register(&name("/"), route(1, 1, CHILD_INHERIT));
    rib.register(&name("/a"), route(1, 50, 0));
    rib.register(&name("/a"), Route { origin: 128, ..route(1, 40, 0) });
    assert_eq!(hops(&rib, "/a"), [(1, 40)]);
    rib.unregister(&name("/a"), FaceId::remote(1), 128);
    assert_eq!(hops(&rib, "/a"), [(1, 50)]);
}

#[test]
fn at_equal_cost_a_prefixs_own_route_comes_before_an_inherited_one() {
    let mut rib = Rib::default();
    rib.register(&name("/"), route(1, 0, CHILD_INHERIT));
    rib.register(&name("/a"), route(2, 0, CHILD_INHERIT));
    assert_eq!(hops(&rib, "/a"), [(2, 0), (1, 0)]);
}

#[test]
fn a_route_expires_unless_it_is_renewed() {
    let (mut rib, start) = (Rib::default(), Instant::now());
    let until = |seconds| Some(start + Duration::from_secs(seconds));
    rib.register(&name("/a"), Route { expires: until(1), ..route(1, 0, 0) });
    rib.register(&name("/b"), Route { expires: until(1), ..route(1, 0, 0) });
    rib.register(&name("/b"), Route { expires: until(5), ..route(1, 0, 0) });
    rib.expire(start + Duration::from_secs(2));
    assert_eq!((hops(&rib, "/a"), hops(&rib, "/b")), (vec![], vec![(1, 0)]));
    assert_eq!(rib.next_expiry(), until(5));
}

#[test]
fn the_later_of_a_route_and_a_direct_change_wins() {
    let mut rib = Rib::default();
    rib.register(&name("/a"), route(1, 10, 0));
    rib.remove_next_hop(&name("/a"), FaceId::remote(1));
    rib.add_next_hop(&name("/a"), FaceId::remote(2), 7);
    assert_eq!(hops(&rib, "/a"), [(2, 7)]);
    rib.register(&name("/a"), route(1, 10, 0));
    assert_eq!(hops(&rib, "/a"), [(2, 7), (1, 10)]);
}

#[test]
fn the_reported_changes_keep_a_fib_exact_and_closed_faces_leave_nothing() {
    let names = ["/", "/a", "/a/a", "/a/b", "/a/b/c", "/ab", "/b"].map(name);
    let mut rng = SmallRng::seed_from_u64(1);
    let (mut rib, mut fib) = (Rib::default(), BTreeMap::new());
    for step in 0..6000 {
        let prefix = names.choose(&mut rng).unwrap();
        let new = route(rng.random_range(1..5), rng.random_range(0..3), rng.random_range(0..4));
        let (origin, routes_only) = (rng.random_range(0..2), step < 3000);
        match rng.random_range(0..if routes_only { 8 } else { 10 }) {
            0..4 => rib.register(prefix, Route { origin, ..new }),
            4..7 => rib.unregister(prefix, new.face, origin),
            7 => {
                rib.remove_face(new.face);
                assert!(rib.next_hops().all(|(_, hops)| hops.iter().all(|hop| hop.0 != new.face)));
            }
            8 => rib.add_next_hop(prefix, new.face, new.cost),
            _ => rib.remove_next_hop(prefix, new.face),
        }
        fib.extend(rib.take_changes());
        fib.retain(|_, hops| !hops.is_empty());
        assert!(
            fib.iter().map(|(prefix, hops)| (prefix, hops.clone())).eq(rib.next_hops()),
            "step {step}"
        );
        if routes_only {
            assert!(fib.iter().all(
                |(prefix, hops)| Costs::from_iter(hops.clone()) == rib.hops_from_routes(prefix)
            ));
        }
    }
    (1..5).for_each(|face| rib.remove_face(FaceId::remote(face)));
    assert!(rib.entries.is_empty() && rib.references.is_empty() && rib.len + rib.prefix_bytes == 0);
}
