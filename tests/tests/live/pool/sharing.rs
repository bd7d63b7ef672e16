//! A healthy pool holds as much as its members together.

use std::collections::HashMap;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;

use anyhow::{Context, Result};
use poolcache_tests::{
    Forwarder, Nfd, Node, NodePlan, PATIENCE, Process, Producer, data, interest, isolated, name,
};
use poolcache_wire::management::{ControlParameters, Verb};
use poolcache_wire::{Component, LinkHeader, NameBuf, types};

use super::{Origin, Pool, STEADY, item};
use crate::clients::Library;
use crate::files::{checksum, write_sample};
use crate::operation::{figure, poolcache};

fn holding(packets: usize) -> String {
    format!("{STEADY}\n[cache]\ncapacity = {packets}")
}

fn one_pass_serves_every_member(pool: &Pool, asked: &Producer) -> Result<()> {
    for member in &pool.members {
        let mut consumer = member.connect()?;
        (0..900).try_for_each(|number| consumer.fetch(interest(&item(number))).map(drop))?;
        assert_eq!(asked.interests().len(), 900);
    }
    assert_eq!(pool.total("entries")?, 900);
    assert_eq!(pool.total("requests")?, 2700);
    assert_eq!(pool.total("local_hits")? + pool.total("remote_hits")?, 1800);
    assert_eq!(pool.total("redirected")?, 1800);
    assert_eq!(pool.total("remote_requests")?, 1800);
    Ok(())
}

#[test]
fn three_members_of_400_packets_hold_900_names() -> Result<()> {
    let (pool, origin) = Pool::with_origin(3, &holding(400))?;
    one_pass_serves_every_member(&pool, &origin.producer)?;
    let status =
        Process::run(&mut poolcache(&["status", &pool.members[1].plan.metrics.to_string()])?)?;
    assert!(
        ["m0", "m1", "m2", "33.3%", "66.7%"].iter().all(|part| status.contains(part)),
        "{status}"
    );
    assert!(pool.members[1].get("/metrics")?.contains("poolcache_pool_members{state=\"alive\"} 3"));
    Ok(())
}

#[test]
fn members_with_two_workers_share_as_well() -> Result<()> {
    let origin = Origin::start(NodePlan::new()?)?;
    let mut plans = [NodePlan::new()?, NodePlan::new()?, NodePlan::new()?];
    plans.iter_mut().for_each(|plan| plan.arguments = vec!["--workers=2".into()]);
    let mut pool = Pool::empty(&plans[0], origin.node.plan.udp_uri(), &holding(400));
    for plan in plans {
        pool.members.push(pool.setup(pool.members.len()).start(plan)?);
    }
    pool.agree()?;
    one_pass_serves_every_member(&pool, &origin.producer)
}

#[test]
#[ignore = "needs root, and nfd on PATH"]
fn peer_nfd_serves_as_the_upstream() -> Result<()> {
    isolated(|| {
        let nfd = Nfd::start()?;
        nfd.connect()?.command(
            Verb::CsConfig,
            &ControlParameters { capacity: Some(0), ..Default::default() },
        )?;
        let asked =
            Producer::serve(nfd.connect()?, &name("/origin"), |i| Some(data(&i.name).to_vec()))?;
        one_pass_serves_every_member(&Pool::start(3, nfd.udp().to_string(), &holding(400))?, &asked)
    })
}

#[test]
#[ignore = "needs POOLCACHE_CLIENTS, made by tests/clients/install"]
fn python_ndn_fetches_a_file_of_900_segments_from_the_origin_once() -> Result<()> {
    let origin = Node::start("cache.capacity = 0")?;
    let (pool, file) =
        (Pool::start(3, origin.plan.udp_uri(), &holding(400))?, origin.dir().join("file"));
    write_sample(&file, 900 * 4000)?;
    let mut publisher = Library::Python("appv2").start(&origin, Some(&file))?;
    publisher.wait_for_output("registered")?;
    for (member, interface) in pool.members.iter().zip(["appv2", "app", "appv2"]) {
        let mut fetcher = Library::Python(interface).start(member, None)?;
        fetcher.succeed(3 * PATIENCE)?;
        assert_eq!(checksum(&fetcher.stdout_path())?, checksum(&file)?);
        assert_eq!(publisher.stdout().lines().count(), 900);
    }
    Ok(())
}

#[test]
fn nothing_of_the_pool_reaches_the_upstream_or_the_consumer() -> Result<()> {
    let socket = std::net::UdpSocket::bind("127.0.0.1:0")?;
    let pool = Pool::start(3, format!("udp://{}", socket.local_addr()?), STEADY)?;
    let (mut consumer, hint) = (pool.members[0].connect()?, name("/consumer/hint"));
    socket.set_read_timeout(Some(PATIENCE))?;
    for number in 0..60 {
        let (wanted, hints) = (item(number), &[hint.as_name()][..number % 2]);
        consumer.send(interest(&wanted).hints(hints))?;
        let mut frame = [0; 1500];
        let (len, member) = socket.recv_from(&mut frame)?;
        let (header, poolcache_wire::Packet::Interest(asked)) =
            poolcache_wire::Packet::parse(&frame[..len])?
        else {
            anyhow::bail!("the upstream got something else than an Interest")
        };
        assert!(header.scheme_state.is_empty() && asked.hints().eq(hints.iter().copied()));
        socket.send_to(&data(&wanted).to_vec(), member)?;
        assert_eq!(consumer.expect_data(&wanted)?.header(), LinkHeader::default());
    }
    assert!(pool.total("redirected")? > 20);
    Ok(())
}

#[test]
fn a_version_found_by_prefix_is_a_hit_by_prefix_and_by_name_at_every_member() -> Result<()> {
    let origin = Node::start("cache.capacity = 0")?;
    let versioned = |base: &NameBuf| base.clone().push_number(types::VERSION, 7).clone();
    let asked = Producer::serve(origin.connect()?, &name("/origin"), move |i| {
        Some(data(&versioned(&i.name)).to_vec())
    })?;
    let pool = Pool::start(3, origin.plan.udp_uri(), STEADY)?;
    for member in &pool.members {
        let mut consumer = member.connect()?;
        for base in (0..30).map(item) {
            consumer.fetch(interest(&base).can_be_prefix(true))?;
            consumer.fetch(interest(&versioned(&base)))?;
        }
    }
    assert_eq!(asked.interests().len(), 30);
    Ok(())
}

#[test]
fn erasing_reaches_the_whole_pool_and_names_a_member_that_it_did_not_reach() -> Result<()> {
    let (mut pool, origin) = Pool::with_origin(3, STEADY)?;
    origin.asked_during(&pool.members[0], 0..300)?;
    let mut operator = pool.members[1].connect()?;
    let all = ControlParameters { name: Some(name("/origin")), ..Default::default() };
    assert_eq!(
        operator
            .command(Verb::CsErase, &ControlParameters { count: Some(5), ..all.clone() })?
            .count,
        Some(5)
    );
    assert_eq!(pool.total("entries")?, 295);
    let reply = operator.try_command(Verb::CsErase, &all)?;
    // On a busy machine a member may answer too late; it has erased all the same.
    assert!(reply.code == 504 || reply.body.is_some_and(|body| body.count == Some(295)));
    assert_eq!(pool.total("entries")?, 0);

    pool.members[2].process.pause()?;
    let reply = operator.try_command(Verb::CsErase, &all)?;
    assert!(reply.code == 504 && reply.text.contains("m2"), "{reply:?}");
    Ok(())
}

#[test]
fn a_producer_at_one_member_is_reached_and_pooled_although_the_upstream_knows_nothing_of_it()
-> Result<()> {
    let silent = std::net::UdpSocket::bind("127.0.0.1:0")?;
    let pool = Pool::start(3, format!("udp://{}", silent.local_addr()?), STEADY)?;
    let asked = crate::operation::producer(&pool.members[0], "/origin")?;
    one_pass_serves_every_member(&pool, &asked)
}

#[test]
fn a_multicast_interest_reaches_every_application_of_its_member() -> Result<()> {
    let (pool, _origin) = Pool::with_origin(3, STEADY)?;
    let mut applications =
        [(); 3].map(|()| pool.members[0].connect()).into_iter().collect::<Result<Vec<_>>>()?;
    applications[1..]
        .iter_mut()
        .try_for_each(|listener| listener.register(&name("/ndn/broadcast")).map(drop))?;
    for state in (0..20).map(|number| name(&format!("/ndn/broadcast/{number}"))) {
        applications[0].send(interest(&state))?;
        applications[1..]
            .iter_mut()
            .try_for_each(|listener| listener.expect_interest(&state).map(drop))?;
    }
    assert_eq!(pool.total("redirected")?, 0);
    Ok(())
}

#[test]
fn a_near_copy_answers_a_hot_name_where_it_is_asked() -> Result<()> {
    let (pool, origin) = Pool::with_origin(3, &format!("{STEADY}\n[cache.parameters]\nnear = 8"))?;
    let hot = pool.owned_by("m1", 0..100)?.pop_first().context("m1 owns nothing")?;
    let mut consumer = pool.members[0].connect()?;
    (0..200).try_for_each(|_| consumer.fetch(interest(&hot)).map(drop))?;
    assert!(figure(&pool.members[0], "/hits")? > 180);
    assert_eq!(origin.producer.interests().len(), 1);
    Ok(())
}

#[test]
#[ignore = "needs root, for a network namespace in which the example's ports are free"]
fn the_example_shows_the_origins_load_fall() -> Result<()> {
    let mut example =
        std::process::Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/pool/run"));
    example.env("POOLCACHE", poolcache_tests::poolcache_binary()?);
    let shown = isolated(|| Process::run(&mut example))?;
    let asked = shown.split("asked ").skip(1).map(|rest| rest.split(' ').next()?.parse().ok());
    let asked: Vec<u32> = asked.collect::<Option<_>>().context("no counts")?;
    assert!(matches!(asked[..], [apart, 900..2000] if apart >= 9900), "{shown}");
    Ok(())
}

/// The hit ratio, in percent, when each client of the log keeps to one of `nodes`.
fn replay(log: &[(&str, &str)], nodes: &[Node], origin: &Origin) -> Result<f64> {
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

#[test]
#[ignore = "needs POOLCACHE_DATA"]
fn four_members_hit_like_one_cache_of_four_times_the_size_and_as_simulated() -> Result<()> {
    let path = PathBuf::from(std::env::var_os("POOLCACHE_DATA").context("set POOLCACHE_DATA")?);
    let path = path.join("data/requests/nasa-19950801.tsv");
    let text = String::from_utf8_lossy(&fs::read(&path)?).into_owned();
    let rows = text.lines().skip(1).map(|row| row.split('\t').next().zip(row.split('\t').nth(4)));
    let log: Vec<_> = rows.collect::<Option<_>>().context("a row has no URL")?;
    for each in [25, 125] {
        let (pool, origin) = Pool::with_origin(4, &holding(each))?;
        let route = format!("[[route]]\nprefix = \"/\"\nvia = {:?}", origin.node.plan.udp_uri());
        let alone = |packets| Node::start(&format!("cache.capacity = {packets}\n{route}"));
        let pooled = replay(&log, &pool.members, &origin)?;
        let single = replay(&log, &[alone(4 * each)?], &origin)?;
        let apart =
            replay(&log, &[alone(each)?, alone(each)?, alone(each)?, alone(each)?], &origin)?;
        let simulated = simulate(&path, each)?;
        println!(
            "{each} each: pool {pooled:.2}, sim {simulated:.2}, one cache {single:.2}, four apart {apart:.2}"
        );
        assert!(
            (pooled - single).abs() < 2.0 && (pooled - simulated).abs() < 1.0 && pooled > apart
        );
    }
    Ok(())
}

/// The hit ratio, in percent, that `poolcache sim` gives the example's map of four members.
fn simulate(log: &std::path::Path, each: usize) -> Result<f64> {
    let map = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/pool/four-members.graphml");
    let mut sim =
        poolcache(&["sim", "--json", "--scheme=poolcache", "--runs=1", "--topology", map])?;
    let report = Process::run(sim.arg(format!("--cache={each}")).arg("--trace").arg(log))?;
    let ratio =
        serde_json::from_str::<serde_json::Value>(&report)?["results"][0]["hit_ratio"]["mean"]
            .as_f64();
    Ok(100.0 * ratio.context("sim gives no hit ratio")?)
}
