//! What choosing an owner costs in pools of several sizes, and how true the shares are to the weights.
//!
//! `cargo bench -p poolcache-daemon --bench owners`

use std::collections::HashMap;
use std::hint::black_box;
use std::time::Instant;

use poolcache_dataplane::pool::{Member, Pool};
use poolcache_wire::{NameBuf, types};

const TIMED_NAMES: u64 = 1 << 20;
/// The smallest share is then about 10,000 names, so chance moves it by 1%.
const COUNTED_NAMES: u64 = 1 << 24;

fn segment(name: &mut NameBuf, base: &NameBuf, number: u64) {
    name.clear().append(base.as_name()).push_number(types::SEGMENT, number);
}

/// Nanoseconds for each name, with its encoding: the least of three rounds.
fn cost(pool: &Pool, base: &NameBuf, names: u64) -> f64 {
    let mut name = NameBuf::new();
    let round = |round| {
        let start = Instant::now();
        for number in round * names..(round + 1) * names {
            segment(&mut name, base, number);
            black_box(pool.owner(name.as_name()));
        }
        start.elapsed().as_nanos() as f64 / names as f64
    };
    (0..3).map(round).fold(f64::MAX, f64::min)
}

/// How far, in percent, the member that is furthest from its share is.
fn worst_share(pool: &Pool, base: &NameBuf) -> f64 {
    let (mut name, mut counts) = (NameBuf::new(), HashMap::new());
    for number in 0..COUNTED_NAMES {
        segment(&mut name, base, number);
        *counts.entry(pool.owner(name.as_name()).map(Member::name)).or_insert(0.0) += 1.0;
    }
    let each = COUNTED_NAMES as f64 / pool.members().iter().map(Member::weight).sum::<f64>();
    let error = |member: &Member| {
        counts.get(&Some(member.name())).unwrap_or(&0.0) / (each * member.weight()) - 1.0
    };
    100.0 * pool.members().iter().map(error).map(f64::abs).fold(0.0, f64::max)
}

fn main() -> anyhow::Result<()> {
    let base: NameBuf = "/org/example/video/v=17".parse()?;
    println!("members weights  ns a name  without table  ms to fill  worst share");
    for (size, weights) in [4, 16, 32, 1024].into_iter().flat_map(|size| [(size, 1), (size, 2)]) {
        let members: Vec<_> = (0..size)
            .map(|n| Member::new(format!("edge-{n}"), f64::from(1 + n % weights), None))
            .collect();
        let (bare, start) = (Pool::like(members.clone(), &Pool::new(Vec::new())?)?, Instant::now());
        let pool = Pool::new(members)?;
        let filled = start.elapsed().as_millis();
        let (with, without) =
            (cost(&pool, &base, TIMED_NAMES), cost(&bare, &base, TIMED_NAMES / 64));
        println!(
            "{size:>7} {weights:>7} {with:>10.0} {without:>14.0} {filled:>11} {:>11.1}%",
            worst_share(&pool, &base)
        );
    }
    Ok(())
}
