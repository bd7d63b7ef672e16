//! Generated workloads.

use std::collections::HashSet;

use poolcache_traces::workload::{Popularity, Workload, generate_file};
use poolcache_traces::{Format, Options};
use poolcache_wire::{Data, Interest, NameBuf};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Reading;

fn workload(seed: u64) -> Workload {
    Workload { requests: 1500, names: 300, alpha: 0.8, seed, prefixes: Vec::new() }
}

#[test]
fn ranks_follow_zipfs_law() {
    const DRAWS: usize = 200_000;
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
    for alpha in [0.0, 0.6, 1.0, 1.0 + 1e-15, 2.0] {
        let popularity = Popularity::new(20, alpha).unwrap();
        let mut counts = [0.0; 20];
        (0..DRAWS).for_each(|_| counts[popularity.sample(&mut rng) as usize] += 1.0);
        let weights: Vec<_> = (1..=20).map(|rank| f64::from(rank).powf(-alpha)).collect();
        let scale = DRAWS as f64 / weights.iter().sum::<f64>();
        let deviation =
            |(count, weight): (&f64, &f64)| (count - weight * scale).powi(2) / (weight * scale);
        let chi_squared: f64 = counts.iter().zip(&weights).map(deviation).sum();
        // The 99.9th percentile at 19 degrees of freedom.
        assert!(chi_squared < 43.8, "alpha {alpha}: {chi_squared}");
    }
}

#[test]
fn a_hundred_million_names_are_drawn_from_to_the_tail() {
    let (popularity, mut rng) =
        (Popularity::new(100_000_000, 0.8).unwrap(), Xoshiro256PlusPlus::seed_from_u64(4));
    let highest = (0..10_000).map(|_| popularity.sample(&mut rng)).max().unwrap();
    assert!((99_000_000..100_000_000).contains(&highest));
}

#[test]
fn meaningless_parameters_are_refused() {
    for (names, alpha) in [(0, 1.0), (u64::MAX, 1.0), (9, -0.1), (9, f64::NAN), (9, f64::INFINITY)]
    {
        assert!(Popularity::new(names, alpha).is_err(), "{names} {alpha}");
    }
}

#[test]
fn the_seed_decides_the_requests() {
    let text = |seed| {
        let file = tempfile::NamedTempFile::new().unwrap();
        generate_file(&workload(seed), file.path()).unwrap();
        std::fs::read(file).unwrap()
    };
    assert!(text(1) == text(1) && text(1) != text(2));
}

#[test]
fn names_are_distinct_and_spread_evenly_under_the_prefixes() {
    let prefixes: Vec<NameBuf> = ["/a", "/b/c", "/d"].map(|uri| uri.parse().unwrap()).into();
    let workload = Workload { prefixes: prefixes.clone(), ..workload(1) };
    let name = |rank| {
        let mut name = NameBuf::new();
        workload.name(rank, &mut name);
        name
    };
    let names: HashSet<_> = (0..300).map(name).collect();
    for prefix in prefixes {
        assert_eq!(
            names.iter().filter(|name| name.as_name().starts_with(prefix.as_name())).count(),
            100
        );
    }
}

#[test]
fn every_generated_file_reads_back_as_the_same_requests() {
    let (folder, workload) = (tempfile::tempdir().unwrap(), workload(5));
    let expected: Vec<_> =
        workload.ranks().unwrap().map(|rank| format!("/example/{rank}")).collect();
    for (name, format, magic) in [
        ("w", Format::Keys, b'/'),
        ("w.txt.zst", Format::Keys, 0x28),
        ("w.CSV.gz", Format::Table, 0x1f),
        ("w.tsv", Format::Table, b't'),
        ("w.log", Format::WebLog, b'1'),
        ("w.pcap", Format::Pcap, 0xd4),
        ("w.pcapng.zst", Format::Pcapng, 0x28),
    ] {
        let path = folder.path().join(name);
        generate_file(&workload, &path).unwrap();
        let reading = Reading::of(&path, &Options::default()).unwrap();
        assert_eq!((reading.format, std::fs::read(&path).unwrap()[0]), (format, magic));
        assert!(reading.skipped.is_empty() && reading.warnings.is_empty(), "{name}");
        if format.is_capture() {
            assert_eq!(reading.frames.len(), 2 * expected.len());
            for (pair, name) in reading.frames.chunks(2).zip(&expected) {
                let interest = Interest::parse(&pair[0]).unwrap();
                assert!(
                    interest.name().to_string() == *name
                        && interest.matches(&Data::parse(&pair[1]).unwrap())
                );
            }
        } else {
            assert_eq!(reading.names(), expected);
            assert_eq!(reading.requests[1000].2, (format != Format::Keys).then_some(1.0));
        }
    }
    let error = generate_file(&workload, &folder.path().join("w.csv.xz")).unwrap_err();
    assert!(error.to_string().contains("cannot write .xz"));
}
