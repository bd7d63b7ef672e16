//! Every caching scheme on three processes in a row: the consumer's, a middle one, the producer's.

use anyhow::{Context, Result, ensure};
use poolcache_tests::{Node, NodePlan, Process, data, eventually, interest, name};
use serde_json::Value;

use crate::operation::{figure, poolcache, producer};

const NAMES: [&str; 3] = ["a", "b", "c"];

/// How the nodes learn of each other.
#[derive(Clone, Copy)]
enum Told {
    Domain,
    Pool,
}

fn route(prefix: &str, via: &str) -> String {
    format!("[[route]]\nprefix = {prefix:?}\nvia = {via:?}\n")
}

fn configuration(scheme: &str, cache: &str, told: Told, place: usize, uris: &[String]) -> String {
    let own = NAMES[place];
    let entry =
        |key: &str, at: usize| format!("{{ name = {:?}, {key} = {:?} }},", NAMES[at], uris[at]);
    let mut toml = format!("workers = 1\ncache.scheme = {scheme:?}\n{cache}");
    // The first report to the controller would otherwise take two seconds.
    if scheme == "nccm" {
        toml += "cache.parameters.period = 0.05\n";
    }
    toml += &match told {
        Told::Domain => {
            let adjacent = (0..3).filter(|at| place.abs_diff(*at) == 1);
            let neighbours: String = adjacent.map(|at| entry("via", at)).collect();
            let far = (place != 1).then(|| format!("/poolcache/node/{}", NAMES[2 - place]));
            format!(
                "[node]\nname = {own:?}\nneighbours = [{neighbours}]\ncentrality = {}\n\
                 domain = {NAMES:?}\ncontroller = \"b\"\n{}",
                place % 2,
                far.map(|prefix| route(&prefix, &uris[1])).unwrap_or_default()
            )
        }
        Told::Pool => {
            let members: String = (0..3).map(|at| entry("address", at)).collect();
            format!(
                "[pool]\nnode = {own:?}\nsecret = \"known to these three alone\"\n\
                 probe_interval_ms = 30000\nmembers = [{members}]\n"
            )
        }
    };
    toml + &uris.get(place + 1).map(|next| route("/origin", next)).unwrap_or_default()
}

/// `cache` has further keys of that table.
fn start(scheme: &str, cache: &str, told: Told) -> Result<Vec<Node>> {
    let plans = [NodePlan::new()?, NodePlan::new()?, NodePlan::new()?];
    let uris = plans.each_ref().map(NodePlan::udp_uri);
    let start =
        |(at, plan): (usize, NodePlan)| plan.start(&configuration(scheme, cache, told, at, &uris));
    let nodes: Vec<Node> = plans.into_iter().enumerate().map(start).collect::<Result<_>>()?;
    for node in nodes.iter().filter(|_| matches!(told, Told::Pool)) {
        eventually("three members", || {
            let status = node.status()?;
            let members = status["pool"]["members"].as_array().context("no pool")?;
            Ok((members.iter().filter(|m| m["state"] == "alive").count() == 3).then_some(()))
        })?;
    }
    Ok(nodes)
}

/// Fetches the same twelve segments, and checks their bytes, until the caches have a part in it.
fn fetch_until_cached(scheme: &str, nodes: &[Node]) -> Result<()> {
    let (origin, mut consumer) = (producer(&nodes[2], "/origin")?, nodes[0].connect()?);
    let names: Vec<_> =
        (0..12).map(|n| name(&format!("/origin/{}/seg={}", n / 3, n % 3))).collect();
    let mut asked = 0;
    eventually("an answer from a cache", || {
        for name in &names {
            let answer = consumer.fetch(interest(name))?;
            ensure!(answer.data().as_bytes() == data(name).to_vec(), "wrong bytes for {name}");
        }
        asked += names.len();
        let spared = origin.interests().len() < asked;
        let done = match scheme {
            "none" => asked > names.len() && !spared,
            // It asks the producer each time.
            "client-cache" => figure(&nodes[0], "/scheme/valid_hits")? > 0,
            _ => spared,
        };
        Ok(done.then_some(()))
    })
}

#[test]
fn every_scheme_fetches_the_right_bytes_and_then_answers_from_a_cache() -> Result<()> {
    let list: Value = serde_json::from_str(&Process::run(&mut poolcache(&["list", "--json"])?)?)?;
    let schemes = list["schemes"].as_array().context("no schemes")?;
    assert!(schemes.len() >= 32);
    for scheme in schemes {
        let scheme = scheme["name"].as_str().context("no name")?;
        let told = if matches!(scheme, "pool" | "poolcache") { Told::Pool } else { Told::Domain };
        fetch_until_cached(scheme, &start(scheme, "", told)?).context(scheme.to_owned())?;
    }
    Ok(())
}

#[test]
fn every_policy_fetches_the_right_bytes_while_it_evicts() -> Result<()> {
    let list: Value = serde_json::from_str(&Process::run(&mut poolcache(&["list", "--json"])?)?)?;
    let policies = list["policies"].as_array().context("no policies")?;
    assert!(policies.len() >= 8);
    for policy in policies {
        let policy = policy["name"].as_str().context("no name")?;
        let cache = format!("cache.policy = {policy:?}\ncache.capacity = 4\n");
        let nodes = start("lce", &cache, Told::Domain)?;
        let (origin, mut consumer) = (producer(&nodes[2], "/origin")?, nodes[0].connect()?);
        for name in (0..60).map(|n| name(&format!("/origin/{}/1", n / 5))) {
            let answer = consumer.fetch(interest(&name))?;
            ensure!(answer.data().as_bytes() == data(&name).to_vec(), "{policy}: {name} is wrong");
        }
        assert!((12..60).contains(&origin.interests().len()), "{policy}");
        assert!((1..=4).contains(&figure(&nodes[0], "/cache/entries")?), "{policy}");
    }
    Ok(())
}

#[test]
fn a_domain_or_a_pool_spreads_one_copy_of_each_name_over_its_members() -> Result<()> {
    for (scheme, told) in
        [("hash-symmetric", Told::Domain), ("hash-symmetric", Told::Pool), ("cic", Told::Pool)]
    {
        let nodes = start(scheme, "", told)?;
        fetch_until_cached(scheme, &nodes)?;
        let held = nodes.iter().map(|node| figure(node, "/cache/entries"));
        let held = held.collect::<Result<Vec<_>>>()?;
        assert!(held.iter().sum::<u64>() == 12 && !held.contains(&12), "{scheme}: {held:?}");
    }
    Ok(())
}

#[test]
fn p_mdmr_keeps_the_prefix_that_the_file_prefers() -> Result<()> {
    let node = Node::start("[cache]\ncapacity = 1\npolicy = \"p-mdmr\"\nprefer = [\"/origin/b\"]")?;
    let (origin, mut consumer) = (producer(&node, "/origin")?, node.connect()?);
    for source in ["a", "b", "a", "b", "b"] {
        consumer.fetch(interest(&name(&format!("/origin/{source}/1"))))?;
    }
    assert_eq!(origin.interests().len(), 3);
    Ok(())
}
