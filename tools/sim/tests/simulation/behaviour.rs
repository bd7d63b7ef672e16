//! Small networks whose every number can be worked out by hand.

use crate::{Files, mean, run};

/// c - a - b - p, and d beside b; a slow way round from a to b by way of x.
const MAP: &str = "[nodes]\nc: role=consumer\nd: role=consumer\na:\nb:\nx:\np: role=producer prefix=/p\n\
                   [links]\nc:a delay=1\na:b delay=10\nb:p delay=5\nd:b delay=1\na:x delay=20\nx:b delay=20\n";
const LCE: &str = "cache.scheme = 'lce'\n";

#[test]
fn a_miss_goes_to_the_producer_and_a_hit_stops_at_the_cache() {
    let results = Files::new().play(MAP, "0,c,/p/1\n1,c,/p/1\n", LCE);
    let row = &results.rows()[0];
    let values = ["hits", "server_hit_ratio", "edge_hit_ratio", "latency_ms", "packets", "copies"];
    assert_eq!(values.map(|key| mean(row, key)), [1.0, 0.5, 0.5, (32.0 + 2.0) / 2.0, 8.0, 2.0]);
    assert_eq!(mean(row, "stretch"), 4.0 / 6.0);
    assert_eq!(mean(row, "diversity"), 0.5);
    // Both caches stored all that passed and evicted nothing.
    assert!((mean(row, "cache_cost") - (17.0 + 2.0 * (200.0 + 2.0))).abs() < 1e-6);
}

#[test]
fn latency_weighs_consumers_equally_as_in_the_paper() {
    let results = Files::new().play(MAP, "0,c,/p/1\n1,c,/p/2\n2,c,/p/3\n3,d,/p/4\n", LCE);
    assert_eq!(mean(&results.rows()[0], "latency_ms"), (32.0 + 12.0) / 2.0);
    assert_eq!(mean(&results.rows()[0], "request_latency_ms"), (3.0 * 32.0 + 12.0) / 4.0);
}

#[test]
fn a_request_that_joins_a_pending_one_is_answered_where_it_joined() {
    let results = Files::new().play(MAP, "0,c,/p/1\n0.012,d,/p/1\n", "cache.scheme = 'none'");
    let row = &results.rows()[0];
    assert_eq!(
        ["hits", "aggregated_ratio", "latency_ms"].map(|key| mean(row, key)),
        [1.0, 0.5, 21.0]
    );
    assert_eq!(mean(row, "hop_reduction"), 0.25);
}

#[test]
fn warm_up_requests_fill_the_caches_and_do_not_count() {
    let results =
        Files::new().play(MAP, "0,c,/p/1\n5,c,/p/1\n", &format!("{LCE}workload.warmup = 2"));
    let row = &results.rows()[0];
    assert_eq!(["requests", "hit_ratio", "packets"].map(|key| mean(row, key)), [1.0, 1.0, 2.0]);
}

#[test]
fn names_outside_every_prefix_stay_apart_from_those_inside() {
    let results = Files::new().play(MAP, "0,c,/p/1\n1,c,/1\n2,c,/1\n", LCE);
    assert_eq!(["hits", "loss_ratio"].map(|key| mean(&results.rows()[0], key)), [1.0, 0.0]);
    assert!(results.notes().iter().any(|note| note.contains("under no producer's prefix")));
}

#[test]
fn the_longest_prefix_chooses_the_producer() {
    let map = MAP.replace("x:\n", "x:\nq: role=producer prefix='/p/deep,/q'\n").replace('\'', "")
        + "q:a delay=2\n";
    let results = Files::new().play(&map, "0,d,/p/deep/1\n", LCE);
    assert_eq!(mean(&results.rows()[0], "latency_ms"), 2.0 * (1.0 + 10.0 + 2.0));
}

#[test]
fn routing_follows_a_failed_link_and_its_recovery() {
    let settings =
        format!("{LCE}links.reroute_ms = 500\n[[failure]]\nlink = ['a', 'b']\nat = 1\nuntil = 5");
    let results = Files::new().play(MAP, "0,c,/p/1\n1.1,c,/p/2\n6,c,/p/3\n", &settings);
    let row = &results.rows()[0];
    assert_eq!(
        ["retransmissions", "link_drops", "loss_ratio"].map(|key| mean(row, key)),
        [1.0, 1.0, 0.0]
    );
    assert_eq!(mean(row, "latency_ms"), (32.0 + (1000.0 + 92.0) + 32.0) / 3.0);
}

#[test]
fn a_consumer_gives_up_on_a_producer_that_is_cut_off() {
    let settings = format!("{LCE}workload.retries = 2\n[[failure]]\nlink = ['b', 'p']\nat = 0");
    let results = Files::new().play(MAP, "0,c,/p/1\n", &settings);
    assert_eq!(
        ["retransmissions", "loss_ratio"].map(|key| mean(&results.rows()[0], key)),
        [2.0, 1.0]
    );
}

#[test]
fn a_slow_link_queues_packets_and_drops_what_does_not_fit() {
    let log: String = (0..5).map(|object| format!("0,c,/p/{object}\n")).collect();
    let settings = format!(
        "{LCE}[workload]\nretries = 0\npayload = 1000\n[links]\nbandwidth = '1Mbps'\nqueue = 2"
    );
    let results = Files::new().play(MAP, &log, &settings);
    let row = &results.rows()[0];
    assert_eq!(mean(row, "loss_ratio"), 0.4);
    // Three Data of a little over 8 ms each leave one after another.
    assert!((48.0..50.0).contains(&mean(row, "latency_ms")), "{}", mean(row, "latency_ms"));
}

#[test]
fn retransmission_overcomes_loss() {
    let results =
        run("runs = 1\n[topology.tree]\n[links]\nloss = 0.02\n[workload]\nrequests = 2000");
    for row in results.rows() {
        assert!(mean(row, "retransmissions") > 100.0);
        assert_eq!(
            ["requests", "loss_ratio", "wrong_answers"].map(|key| mean(row, key)),
            [2000.0, 0.0, 0.0]
        );
    }
}

#[test]
fn segments_are_fetched_a_window_at_a_time() {
    let results = run("runs = 1\ncache.scheme = 'none'\n[topology.line]\nrouters = 3\n\
                       [workload]\nrequests = 20\nnames = 1000000\nalpha = 0\nsegments = 10\nwindow = 4");
    let row = &results.rows()[0];
    assert_eq!(
        ["requests", "latency_ms", "object_latency_ms"].map(|key| mean(row, key)),
        [200.0, 24.0, 72.0]
    );
}

#[test]
fn an_equal_budget_gives_every_scheme_the_same_storage() {
    let results = run("runs = 1\n[topology.tree]\ndepth = 2\n[workload]\nrequests = 3000\n\
                       [cache]\nscheme = ['lce', 'edge', 'poolcache']\ncapacity = 10\nequal_budget = true");
    for row in results.rows() {
        assert_eq!(mean(row, "copies"), 70.0, "{}", row.combination.scheme);
    }
}

#[test]
fn routers_without_a_cache_leave_the_copy_to_those_with_one() {
    let results = run(
        "runs = 1\n[topology.line]\n[workload]\nrequests = 500\nrate = 0.01\nnames = 50\n\
                       [cache]\nscheme = ['lce', 'lcd', 'betweenness']\ncapacity = 10\nrouters = 'edge'",
    );
    let hits: Vec<f64> = results.rows().iter().map(|row| mean(row, "hits")).collect();
    assert!(hits[0] > 100.0 && hits.iter().all(|&count| count == hits[0]), "{hits:?}");
}
