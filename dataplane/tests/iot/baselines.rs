//! LCC and IoTCache, the two schemes that the CCC paper compares itself with.

use crate::net::Setup;

#[test]
fn lcc_keeps_only_what_will_be_asked_for_before_it_expires() {
    let mut net = Setup { scheme: "lcc", ..Setup::default() }.build(|_, _| {});
    net.add_sensor("/brief", 2, 2000);
    net.add_sensor("/lasting", 2, 60_000);
    net.fetch(0, "/brief");
    net.fetch(0, "/lasting");
    assert_eq!((net.holders("/brief"), net.holders("/lasting")), (vec![], vec![0, 1, 2]));
    for _ in 0..20 {
        net.fetch(0, "/brief");
    }
    assert!(net.holders("/brief").contains(&0));
    net.sensor("/brief").value = 1;
    net.wait_ms(2000);
    assert_eq!(net.fetch(0, "/brief"), Some(1));
}

#[test]
fn iotcache_keeps_and_prefetches_the_popular_until_demand_fades() {
    let mut net = Setup { scheme: "iotcache", cache: 1, ..Setup::default() }.build(|_, _| {});
    net.add_sensor("/hot", 2, 10_000);
    net.add_sensor("/cold", 2, 10_000);
    for uri in ["/cold"].into_iter().chain(["/hot"; 10]).chain(["/cold"]) {
        net.fetch(0, uri);
    }
    assert_eq!((net.holders("/hot"), net.holders("/cold")), (vec![0], vec![]));
    net.sensor("/hot").value = 1;
    net.wait_ms(11_000);
    let wakes = net.sensor("/hot").wakes;
    assert_eq!((net.fetch(0, "/hot"), net.sensor("/hot").wakes), (Some(1), wakes));
    net.wait_ms(200_000);
    assert_eq!(net.holders("/hot"), []);
}
