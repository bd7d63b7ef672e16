//! `replay` against what libCacheSim and Wireshark count on public data.

use std::fs;
use std::path::PathBuf;

use crate::{counts, json};

fn data() -> PathBuf {
    PathBuf::from(std::env::var_os("POOLCACHE_DATA").expect("POOLCACHE_DATA is not set"))
        .join("data")
}

#[test]
#[ignore = "needs the reference data in POOLCACHE_DATA"]
fn one_cache_has_the_hits_that_libcachesim_counts() {
    let cloud = [
        (1000, [19_049, 18_352, 19_897, 19_867, 18_310]),
        (10_000, [34_434, 34_662, 32_813, 38_308, 32_813]),
    ];
    let day = [
        (100, [20_067, 18_235, 22_130, 22_285, 21_739]),
        (500, [26_341, 25_253, 26_832, 26_984, 26_712]),
    ];
    let log = [
        (100, [12_825, 11_665, 14_157, 14_345, 13_812]),
        (500, [16_874, 16_178, 17_166, 17_281, 17_166]),
    ];
    let files = [
        ("cloudPhysicsIO.csv", 113_872, cloud),
        ("cloudPhysicsIO.txt", 113_872, cloud),
        ("cloudPhysicsIO.oracleGeneral.bin", 113_872, cloud),
        ("nasa-19950801.tsv", 30_969, day),
        ("nasa-19950801-20k.log", 20_000, log),
    ];
    for (file, requests, sizes) in files {
        for (cache, hits) in sizes {
            for (policy, hits) in ["lru", "fifo", "sieve", "s3fifo", "lfu"].into_iter().zip(hits) {
                let command =
                    format!("replay requests/{file} --cache {cache} --policy {policy} --window 1");
                assert_eq!(
                    counts(&json(data(), &command), ["requests", "hits"]),
                    [requests, hits],
                    "{command}"
                );
            }
        }
    }
}

#[test]
#[ignore = "needs the reference data in POOLCACHE_DATA"]
fn a_pool_of_four_hits_within_two_points_of_one_cache_of_four_times_the_size() {
    let [pool, single] = ["--pool 4 --cache 125", "--cache 500"].map(|caches| {
        json(data(), &format!("replay requests/nasa-19950801.tsv {caches} --window 1"))
    });
    let [pool, apart, single] = [&pool, &pool["apart"], &single]
        .map(|report| 100.0 * report["hit_ratio"].as_f64().unwrap());
    println!("pool {pool:.2}, one cache {single:.2}, four apart {apart:.2}");
    assert!((pool - single).abs() < 2.0 && pool > apart + 10.0);
}

#[test]
#[ignore = "needs the reference data in POOLCACHE_DATA"]
fn captures_have_the_packets_that_wireshark_counts_with_any_number_of_workers() {
    let captures = [
        ("ndnsd-minindn-c5.pcap", [2433, 1200, 58], 0),
        ("ndnsd-minindn-p1.pcap", [1546, 843, 24], 0),
        ("nfdc-route-add.pcap", [2, 2, 0], 0),
        ("ndn-tools/ipv4-tcp-segmented.pcap", [1, 1, 0], 0),
        ("ndn-tools/linux-sll-udp4.pcap", [1, 1, 0], 0),
        ("ndn-tools/nack.pcap", [1, 0, 1], 0),
        ("ndn-tools/ipv4-udp-fragmented.pcap", [4, 1, 0], 3),
        ("chronochat-tcp-host1.pcapng", [136, 20, 0], 136),
        ("chronochat-ether-host1.pcapng", [49, 4, 0], 49),
    ];
    for (file, packets, obsolete) in captures {
        let [one, two] = [1, 2]
            .map(|workers| json(data(), &format!("replay captures/{file} --workers {workers}")));
        assert_eq!(counts(&one, ["interests", "data", "nacks"]), packets, "{file}");
        assert_eq!(one["drops"]["interest_format_v0.2"].as_u64().unwrap_or(0), obsolete, "{file}");
        for key in ["interests", "data", "nacks", "hits", "aggregated", "misses", "drops"] {
            assert_eq!(one[key], two[key], "{file}: {key}");
        }
    }
}

#[test]
#[ignore = "needs the reference data in POOLCACHE_DATA"]
fn every_file_replays_with_no_option() {
    let entries = ["captures", "captures/ndn-tools", "requests"]
        .map(|folder| fs::read_dir(data().join(folder)).unwrap());
    let files = Vec::from_iter(
        entries.into_iter().flatten().map(|e| e.unwrap().path()).filter(|path| path.is_file()),
    );
    assert!(files.len() >= 22);
    for file in files {
        let report = json(
            file.parent().unwrap(),
            &format!("replay {}", file.file_name().unwrap().display()),
        );
        let [requests, hits, aggregated, misses] =
            counts(&report, ["requests", "hits", "aggregated", "misses"]);
        assert_eq!(requests, hits + aggregated + misses);
    }
}
