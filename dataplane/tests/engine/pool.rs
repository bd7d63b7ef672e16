//! Who owns a name.

use std::collections::BTreeMap;

use poolcache_dataplane::pool::{Member, Pool, PoolError, placement_name};
use poolcache_wire::types;

use crate::rig::name;

fn pool(weights: impl IntoIterator<Item = f64>) -> Pool {
    let member = |(number, weight)| Member::new(format!("m{number}"), weight, None);
    Pool::new(weights.into_iter().enumerate().map(member).collect()).unwrap()
}

fn owners(pool: &Pool, names: u64) -> impl Iterator<Item = &str> {
    let (prefix, mut segment) = (name("/video/v=1"), name("/"));
    (1..=names).map(move |number| {
        segment.clear().append(prefix.as_name()).push_number(types::SEGMENT, number);
        pool.owner(segment.as_name()).unwrap().name()
    })
}

/// Members of different releases must agree, so these never change.
#[test]
fn owners_are_pinned() {
    let first = |pool: &Pool| Vec::from_iter(owners(pool, 12)).join(" ");
    assert_eq!(first(&pool([1.0; 4])), "m3 m0 m2 m0 m1 m3 m1 m3 m1 m1 m0 m2");
    assert_eq!(first(&pool([1.0, 2.0, 0.5, 4.0])), "m3 m1 m3 m1 m1 m3 m1 m3 m1 m1 m0 m3");
}

#[test]
fn a_prefix_and_the_first_segment_of_its_answer_have_one_owner() {
    let digest = format!("/sha256digest={}", "00".repeat(32));
    for suffix in
        ["", "/v=7", "/v=7/seg=0", "/t=1/v=7", "/seg=0", &digest, &format!("/v=7/seg=0{digest}")]
    {
        assert_eq!(
            placement_name(name(&format!("/temp{suffix}")).as_name()),
            name("/temp").as_name()
        );
    }
    for whole in ["/temp/v=7/seg=1", "/temp/v=7/x"].map(name) {
        assert_eq!(placement_name(whole.as_name()), whole.as_name());
    }
}

#[test]
fn shares_follow_weights() {
    for weights in [vec![1.0, 2.0, 5.0], Vec::from_iter((0..24).map(|n| f64::from(1 + n % 3)))] {
        let (pool, mut shares) = (pool(weights.iter().copied()), BTreeMap::new());
        owners(&pool, 600_000)
            .for_each(|owner| *shares.entry(owner).or_insert(0.0) += 1.0 / 600_000.0);
        for member in pool.members() {
            let ratio = shares[member.name()] * weights.iter().sum::<f64>() / member.weight();
            assert!((0.95..1.05).contains(&ratio), "{}: {ratio}", member.name());
        }
    }
}

/// With 17 members the table decides, and with 16 each name is ranked, so this compares the two.
#[test]
fn when_a_member_leaves_or_is_down_only_its_share_moves() {
    let weights = |count| (0..count).map(|n| f64::from(1 + n % 2));
    let (whole, smaller) = (pool(weights(17)), pool(weights(16)));
    let ailing = whole.with_down(|member| member.name() == "m16");
    assert!(owners(&ailing, 50_000).eq(owners(&smaller, 50_000)));
    let moved = Vec::from_iter(
        owners(&whole, 50_000).zip(owners(&smaller, 50_000)).filter(|(a, b)| a != b),
    );
    assert!(moved.len() > 1000 && moved.iter().all(|&(before, _)| before == "m16"));
}

#[test]
fn duplicate_names_and_weights_out_of_range_are_refused() {
    let of = |members: [(&str, f64); 2]| {
        Pool::new(members.map(|(name, w)| Member::new(name, w, None)).into())
    };
    assert_eq!(of([("a", 1.0), ("a", 2.0)]).unwrap_err(), PoolError::Duplicate("a".into()));
    for weight in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        assert_eq!(of([("a", 1.0), ("b", weight)]).unwrap_err(), PoolError::Weight("b".into()));
    }
}
