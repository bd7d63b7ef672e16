//! A live pool on a public log, beside one large cache and beside what `sim` and `replay` predict.

use std::collections::HashMap;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use poolcache_tests::{Node, NodePlan, Process, interest, name};
use poolcache_wire::Component;
use serde_json::Value;

use super::{Origin, Pool, STEADY, Setup, route};
use crate::operation::poolcache;

/// The hit ratio, in percent, when each client of the log keeps to one of `nodes`.
fn play(log: &[(&str, &str)], nodes: &[Node], origin: &Origin) -> Result<f64> {
    let mut consumers = nodes.iter().map(Node::connect).collect::<Result<Vec<_>>>()?;
    let (before, mut names) = (origin.producer.interests().len(), HashMap::new());
    for (client, url) in log {
        let mut hash = DefaultHasher::new();
        client.hash(&mut hash);
        let name = names
            .entry(url)
            .or_insert_with(|| name("/origin").push(Component::generic(url)).clone());
        consumers[hash.finish() as usize % nodes.len()].fetch(interest(name))?;
    }
    Ok(100.0 - 100.0 * (origin.producer.interests().len() - before) as f64 / log.len() as f64)
}

/// The hit ratio, in percent, at `pointer` in the report of a command.
fn predicted(arguments: &[&str], log: &Path, pointer: &str) -> Result<f64> {
    let report: Value = serde_json::from_str(&Process::run(poolcache(arguments)?.arg(log))?)?;
    Ok(100.0 * report.pointer(pointer).and_then(Value::as_f64).context("no hit ratio")?)
}

#[test]
#[ignore = "needs POOLCACHE_DATA"]
fn four_members_hit_like_one_cache_of_four_times_the_size_and_as_predicted() -> Result<()> {
    let path = PathBuf::from(std::env::var_os("POOLCACHE_DATA").context("set POOLCACHE_DATA")?);
    let path = path.join("data/requests/nasa-19950801.tsv");
    let text = String::from_utf8_lossy(&fs::read(&path)?).into_owned();
    let rows = text.lines().skip(1).map(|row| row.split('\t').next().zip(row.split('\t').nth(4)));
    let log: Vec<_> = rows.collect::<Option<_>>().context("a row has no URL")?;
    let map = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/pool/four-members.graphml");
    for (each, schemes) in [(25, &["poolcache"][..]), (125, &["pool", "poolcache"])] {
        let origin = Origin::start(NodePlan::new()?)?;
        let upstream = origin.node.plan.udp_uri();
        let alone = |packets| {
            Node::start(&format!("cache.capacity = {packets}\n{}", route("/", &upstream)))
        };
        let single = play(&log, &[alone(4 * each)?], &origin)?;
        let apart = play(&log, &[alone(each)?, alone(each)?, alone(each)?, alone(each)?], &origin)?;
        for &scheme in schemes {
            let setup = Setup::new(&format!("{STEADY}\n[cache]\ncapacity = {each}"));
            let pool = Pool::start(4, setup.under(scheme).behind(&upstream))?;
            let live = play(&log, &pool.members, &origin)?;
            let common = ["--json", "--scheme", scheme, "--cache", &each.to_string()];
            let sim = [&["sim", "--runs=1", "--topology", map], &common[..], &["--trace"]].concat();
            let simulated = predicted(&sim, &path, "/results/0/hit_ratio/mean")?;
            let replay = [&["replay", "--pool=4", "--window=1"], &common[..]].concat();
            let replayed = predicted(&replay, &path, "/hit_ratio")?;
            println!(
                "{scheme}, {each} each: live {live:.2}, sim {simulated:.2}, replay {replayed:.2}, \
                 one cache {single:.2}, four apart {apart:.2}"
            );
            assert!((live - single).abs() < 2.0 && live > apart);
            assert!((live - simulated).abs() < 1.0 && (live - replayed).abs() < 1.0);
        }
    }
    Ok(())
}
