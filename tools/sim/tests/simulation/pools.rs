//! What PoolCache promises on any network.

use poolcache_sim::{Row, simulate};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

use crate::{Files, mean, scenario};

pub fn assert_answered_at_once(row: &Row, case: &str) {
    for key in ["loss_ratio", "retransmissions", "nacks", "wrong_answers", "router_drops"] {
        assert_eq!(mean(row, key), 0.0, "{key} under {} in\n{case}", row.combination.scheme);
    }
}

/// A random map, with few names and many requests so that they meet on their way.
pub fn random_case(seed: u64) -> String {
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
    let (map, routers) = match seed % 4 {
        0 => ("geometric]\nrouters = 24\nradius = 0.55", 24),
        1 => ("tree]\nfanout = 2\ndepth = 3", 15),
        2 => ("grid]\nrows = 4\ncolumns = 5", 20),
        _ => {
            ("transit-stub]\ntransit_routers = 2\nstub_routers = 4\nextra_stub_stub_links = 3", 38)
        }
    };
    let mut text = format!(
        "runs = 1\nseed = {seed}\n[topology.{map}\n[workload]\nrequests = 1000\nnames = {}\nrate = {}\n\
         segments = {}\n[cache]\ncapacity = {}\n",
        rng.random_range(5..300),
        rng.random_range(1..200),
        rng.random_range(1..3),
        rng.random_range(1..12),
    );
    // Half of the cases scatter the members anywhere, so that paths cross other pools.
    if rng.random() {
        let mut names: Vec<String> = (0..routers).map(|router| format!("r{router}")).collect();
        names.shuffle(&mut rng);
        for members in names.chunks(rng.random_range(3..8)).take(3) {
            let weights: Vec<u32> = members.iter().map(|_| rng.random_range(1..4)).collect();
            text += &format!("[[pool]]\nmembers = {members:?}\nweights = {weights:?}\n");
        }
    }
    text
}

#[test]
fn a_pool_holds_one_copy_nothing_else_holds_any_and_every_interest_is_answered() {
    let mut copies = 0.0;
    for case in (0..120).map(random_case) {
        let mut scenario = scenario(&case);
        scenario.cache.scheme = vec!["poolcache".into()];
        let results = simulate(scenario).unwrap();
        let row = &results.rows()[0];
        assert_answered_at_once(row, &case);
        assert_eq!(
            ["redundancy", "copies_outside_pools"].map(|key| mean(row, key)),
            [0.0; 2],
            "{case}"
        );
        copies += mean(row, "copies");
    }
    assert!(copies > 1000.0);
}

#[test]
fn the_other_schemes_of_the_paper_answer_every_interest_too() {
    let mut redundancy = 0.0;
    for case in (0..12).map(random_case) {
        for row in simulate(scenario(&case)).unwrap().rows() {
            assert_answered_at_once(row, &case);
            redundancy += mean(row, "redundancy");
        }
    }
    assert!(redundancy > 0.0, "the count of redundant copies must be able to fail");
}

/// The way from the entry to the owner and the way from the owner to the producer both cross `hub`.
pub fn star(entry_weight: f64, far_weight: f64) -> String {
    format!(
        "[nodes]\nc: role=consumer\np: role=producer\nhub:\nentry: pool=a weight={entry_weight}\n\
         far: pool=a weight={far_weight}\n\
         [links]\nc:entry delay=1\nentry:hub delay=10\nhub:far delay=20\nhub:p delay=5\n"
    )
}

#[test]
fn a_miss_may_cross_a_router_twice() {
    let results =
        Files::new().play(&star(0.001, 1e6), "0,c,/p/1\n1,c,/p/1\n", "cache.scheme = 'poolcache'");
    let row = &results.rows()[0];
    assert_answered_at_once(row, "the star");
    assert_eq!(
        ["hits", "copies", "latency_ms"].map(|key| mean(row, key)),
        [1.0, 1.0, (112.0 + 62.0) / 2.0]
    );
}

#[test]
fn an_entry_that_is_the_owner_makes_no_detour() {
    let results =
        Files::new().play(&star(1e6, 0.001), "0,c,/p/1\n1,c,/p/1\n", "cache.scheme = 'poolcache'");
    let row = &results.rows()[0];
    assert_answered_at_once(row, "the star");
    assert_eq!(
        ["hits", "copies", "latency_ms"].map(|key| mean(row, key)),
        [1.0, 1.0, (32.0 + 2.0) / 2.0]
    );
}

#[test]
fn near_copies_are_bounded_and_shorten_the_way() {
    let results = crate::run(
        "runs = 1\n[topology.tree]\nfanout = 6\ndepth = 1\n[workload]\nalpha = 1.2\nrequests = 5000\n\
                              [cache]\nscheme = ['poolcache', 'poolcache:near=2']\ncapacity = 20",
    );
    let [plain, near] = results.rows() else { panic!("two schemes were run") };
    assert_answered_at_once(near, "a pool of six");
    assert!((1.0..=12.0).contains(&mean(near, "redundancy")));
    assert!(mean(near, "latency_ms") < mean(plain, "latency_ms"));
    assert!(mean(near, "member_hit_share") < mean(plain, "member_hit_share"));
}
