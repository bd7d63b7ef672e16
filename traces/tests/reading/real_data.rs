//! Public logs and captures, against what libCacheSim and Wireshark count in them.

use std::collections::HashSet;
use std::path::PathBuf;

use poolcache_traces::{Options, read_prefixes};
use poolcache_wire::{Kind, LinkFrame};

use crate::Reading;

fn path(file: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("POOLCACHE_DATA").expect("POOLCACHE_DATA is not set"))
        .join("data")
        .join(file)
}

fn read(file: &str) -> Reading {
    Reading::of(&path(file), &Options::default()).unwrap()
}

#[test]
#[ignore = "needs POOLCACHE_DATA"]
fn request_logs_have_their_known_requests_and_names() {
    let block_trace = read("requests/cloudPhysicsIO.txt");
    for (file, requests, names) in [
        ("cloudPhysicsIO.txt", 113_872, 48_974),
        ("cloudPhysicsIO.csv", 113_872, 48_974),
        ("cloudPhysicsIO.oracleGeneral.bin", 113_872, 48_974),
        ("nasa-19950801.tsv", 30_969, 2_088),
        ("nasa-19950801-20k.log", 20_000, 1_765),
    ] {
        let log = read(&format!("requests/{file}"));
        let distinct: HashSet<_> = log.names().into_iter().collect();
        assert_eq!(
            (log.requests.len(), distinct.len(), log.skips()),
            (requests, names, vec![]),
            "{file}"
        );
        assert!(file.starts_with("nasa") || log.names() == block_trace.names(), "{file}");
    }
}

#[test]
#[ignore = "needs POOLCACHE_DATA"]
fn captures_have_their_known_interests_data_and_nacks() {
    for (file, expected) in [
        ("ndnsd-minindn-c5.pcap", [2433, 1200, 58]),
        ("ndnsd-minindn-p1.pcap", [1546, 843, 24]),
        ("nfdc-route-add.pcap", [2, 2, 0]),
        ("ndn-tools/ipv4-tcp-segmented.pcap", [1, 1, 0]),
        ("ndn-tools/linux-sll-udp4.pcap", [1, 1, 0]),
        ("ndn-tools/nack.pcap", [1, 0, 1]),
        ("ndn-tools/ipv4-udp-fragmented.pcap", [4, 1, 0]),
        ("chronochat-tcp-host1.pcapng", [136, 20, 0]),
        ("chronochat-ether-host1.pcapng", [49, 4, 0]),
    ] {
        let kind = |frame: &Vec<u8>| match LinkFrame::parse(frame) {
            Ok(LinkFrame::Packet(header, packet)) => Kind::of(&header, packet),
            _ => None,
        };
        let kinds: Vec<_> =
            read(&format!("captures/{file}")).frames.iter().filter_map(kind).collect();
        let counts = [Kind::Interest, Kind::Data, Kind::Nack]
            .map(|wanted| kinds.iter().filter(|&&kind| kind == wanted).count());
        assert_eq!(counts, expected, "{file}");
    }
}

#[test]
#[ignore = "needs POOLCACHE_DATA"]
fn every_file_is_read_with_no_option_and_no_doubt() {
    for folder in ["requests", "captures", "captures/ndn-tools"] {
        let files = path(folder).read_dir().unwrap().map(|entry| entry.unwrap().path());
        let files: Vec<_> = files.filter(|file| file.is_file()).collect();
        assert!(!files.is_empty());
        for file in files {
            let reading = Reading::of(&file, &Options::default()).unwrap();
            let is_clean = reading.skipped.iter().all(|skipped| skipped.reason == "not_ndn");
            assert!(is_clean && reading.warnings.is_empty(), "{}", file.display());
        }
    }
    assert_eq!(read_prefixes(&path("names/alexa-top-100000-domains.txt")).unwrap().len(), 100_000);
}
