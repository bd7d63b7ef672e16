//! Domains, controllers, segments, versions and preferred prefixes.

use poolcache_sim::{Results, simulate};

use crate::{Files, mean, run, scenario};

const LINE: &str = "runs = 1\ntopology.line.routers = 5\ncache.capacity = 20\n\
                    workload = { names = 60, alpha = 0, requests = 2000 }\n";

fn says(results: &Results, note: &str) -> bool {
    results.notes().iter().any(|said| said.contains(note))
}

#[test]
fn a_small_map_is_one_domain_whose_caches_add_up() {
    let whole = run(&format!("{LINE}cache.scheme = 'hash-symmetric'"));
    assert!(says(&whole, "hash-symmetric: The domain is all 5 routers"));
    assert!(mean(&whole.rows()[0], "hit_ratio") > 0.9);
    assert_eq!(mean(&whole.rows()[0], "diversity"), 1.0);
    let apart = run(&format!("{LINE}cache.scheme = 'hash-symmetric'\nneeds.domain = 'pools'"));
    assert!(says(&apart, "domain is its pool"));
    assert!(mean(&apart.rows()[0], "hit_ratio") < 0.4);
}

#[test]
fn the_controller_is_the_most_central_router_unless_one_is_named() {
    let central = run(&format!("{LINE}cache.scheme = 'nccm'"));
    assert!(says(&central, "nccm: The controller is \"r2\""));
    let named = run(&format!("{LINE}cache.scheme = 'nccm'\nneeds.controller = 'r0'"));
    assert!(says(&named, "nccm: The controller is \"r0\""));
    let bytes = |results: &Results| mean(&results.rows()[0], "signalling_bytes");
    assert_ne!(bytes(&central), bytes(&named));
}

#[test]
fn segments_and_versions_come_only_to_the_schemes_that_need_them() {
    let results = run(&format!("{LINE}cache.scheme = ['lce', 'wave', 'client-cache']"));
    let [lce, wave, client] = results.rows() else { panic!("three rows") };
    assert_eq!(lce, &run(&format!("{LINE}cache.scheme = 'lce'")).rows()[0]);
    assert!(says(&results, "wave: Each object and each slot is cut into 4 segments"));
    assert_eq!(mean(wave, "requests"), 4.0 * mean(lce, "requests"));
    assert!(says(&results, "client-cache: Each name changes"));
    assert!(mean(client, "hit_ratio") > 0.1 && mean(client, "validity") > 0.99);
}

#[test]
fn the_report_says_which_schemes_overrule_the_policy() {
    let results = run(&format!("{LINE}cache.scheme = ['lce', 'one-touch', 'puc']"));
    assert!(
        says(&results, "one-touch: It replaces by random")
            && says(&results, "puc: It replaces by fifo")
    );
    assert!(!says(&results, "lce: "));
}

#[test]
fn p_mdmr_keeps_the_prefix_that_the_scenario_prefers() {
    let map = "[nodes]\nc: role=consumer\nr:\np: role=producer prefix=/a,/b\n[links]\nc:r\nr:p\n";
    let hits = |needs: &str| {
        let cache = "cache = { scheme = 'lce', policy = 'p-mdmr', capacity = 1 }";
        let log = "0,c,/a/1\n1,c,/b/1\n2,c,/b/1\n3,c,/b/1\n4,c,/a/1\n";
        mean(&Files::new().play(map, log, &format!("{cache}\n{needs}")).rows()[0], "hits")
    };
    assert_eq!((hits(""), hits("needs.prefer = ['/b']")), (1.0, 2.0));
}

#[test]
fn wrong_needs_are_refused_at_the_start() {
    for (wrong, message) in [
        ("needs.segments = 0", "needs.segments must be between 1 and"),
        ("needs.controller = 'r9'", "needs.controller: "),
        ("needs.controller = 'c0'", "is in no domain"),
        ("needs.prefer = ['/99999999999=a']", "needs.prefer: "),
        ("topology.text = 'a b 1'", "not several"),
    ] {
        let error = simulate(scenario(&format!("{LINE}cache.scheme = 'fmc'\n{wrong}")));
        let error = error.expect_err(wrong).to_string();
        assert!(error.contains(message), "{error}");
    }
}
