//! A healthy pool holds as much as its members together.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use poolcache_tests::{
    Forwarder, Nfd, Node, PATIENCE, Process, Producer, data, eventually, interest, isolated, name,
};
use poolcache_wire::management::{ControlParameters, Verb};
use poolcache_wire::{LinkHeader, NameBuf, types};

use super::{
    NO_COPIES, Pool, STEADY, Setup, item, silent_socket, under_each_scheme, unless_stalled,
};
use crate::clients::Library;
use crate::files::{checksum, write_sample};
use crate::operation::{figure, poolcache, producer};

/// The shortest time for which an owner lets others wait for one member's fetch.
const LEASE: Duration = Duration::from_millis(150);

fn holding(packets: usize) -> Setup {
    Setup::new(&format!("{STEADY}\n[cache]\ncapacity = {packets}\n{NO_COPIES}"))
}

fn one_pass_serves_every_member(pool: &Pool, asked: &Producer) -> Result<()> {
    for member in &pool.members {
        let mut consumer = member.connect()?;
        (0..900).try_for_each(|number| consumer.fetch(interest(&item(number))).map(drop))?;
        ensure!(asked.interests().len() == 900);
        // The last packet may still be on its way to its owner.
        eventually("one copy of each name", || {
            Ok((pool.total("entries")? == 900 || pool.has_given_up_on_an_owner()).then_some(()))
        })?;
    }
    ensure!(pool.total("entries")? == 900);
    ensure!(pool.total("requests")? == 2700);
    ensure!(pool.total("local_hits")? + pool.total("remote_hits")? == 1800);
    ensure!(pool.total("redirected")? == 1800);
    ensure!(pool.total("remote_requests")? == 1800);
    Ok(())
}

#[test]
fn three_members_of_400_packets_hold_900_names() -> Result<()> {
    under_each_scheme(|scheme| {
        unless_stalled(
            || Pool::with_origin(3, holding(400).under(scheme)),
            |pool, origin| {
                one_pass_serves_every_member(pool, &origin.producer)?;
                let status = Process::run(&mut poolcache(&[
                    "status",
                    &pool.members[1].plan.metrics.to_string(),
                ])?)?;
                assert!(
                    ["m0", "m1", "m2", "33.3%", "66.7%"].iter().all(|part| status.contains(part)),
                    "{status}"
                );
                assert!(
                    pool.members[1]
                        .get("/metrics")?
                        .contains("poolcache_pool_members{state=\"alive\"} 3")
                );
                Ok(())
            },
        )
    })
}

#[test]
fn members_with_two_workers_share_as_well() -> Result<()> {
    under_each_scheme(|scheme| {
        unless_stalled(
            || Pool::with_origin(3, holding(400).under(scheme).with_workers(2)),
            |pool, origin| one_pass_serves_every_member(pool, &origin.producer),
        )
    })
}

#[test]
fn three_members_that_ask_for_one_uncached_name_at_once_cause_one_fetch() -> Result<()> {
    for workers in [1, 2] {
        let origin = Node::start("cache.capacity = 0")?;
        let _producer = Producer::serve(origin.connect()?, &name("/origin"), |asked| {
            sleep(Duration::from_millis(20));
            Some(data(&asked.name).to_vec())
        })?;
        let setup = Setup::new(STEADY).with_workers(workers).behind(&origin.plan.udp_uri());
        let pool = Pool::start(3, setup)?;
        let mut consumers = pool.members.iter().map(Node::connect).collect::<Result<Vec<_>>>()?;
        let (mut asked, mut judged) = (0, 0);
        eventually("twelve rounds that end within a lease", || {
            let (wanted, before, start) =
                (item(asked), figure(&origin, "/requests")?, Instant::now());
            asked += 1;
            consumers.iter_mut().try_for_each(|consumer| consumer.send(interest(&wanted)))?;
            consumers
                .iter_mut()
                .try_for_each(|consumer| consumer.expect_data(&wanted).map(drop))?;
            if start.elapsed() < LEASE {
                // The origin's forwarder counts the Interests that it aggregates, too.
                assert_eq!(figure(&origin, "/requests")? - before, 1, "{wanted}");
                judged += 1;
            }
            Ok((judged == 12).then_some(()))
        })?;
        let joined = pool.members.iter().map(|member| figure(member, "/scheme/pool_aggregated"));
        assert!(joined.sum::<Result<u64>>()? > 0, "no request waited for another member's fetch");
    }
    Ok(())
}

#[test]
fn data_of_8000_bytes_crosses_whole_between_members_with_two_workers() -> Result<()> {
    let large = |name: &NameBuf| {
        let content = name.as_name().as_bytes().iter().copied().cycle().take(8000);
        data(name).content(&Vec::from_iter(content)).to_vec()
    };
    // With the smaller MTU, a packet spans several bundles.
    for mtu in [8800, 1400] {
        let start = || {
            let origin = Node::start("cache.capacity = 0")?;
            let asked = Producer::serve(origin.connect()?, &name("/origin"), move |i| {
                Some(large(&i.name))
            })?;
            let setup = Setup::new(&format!("{STEADY}\n[faces]\nmtu = {mtu}")).with_workers(2);
            Ok((Pool::start(3, setup.behind(&origin.plan.udp_uri()))?, (asked, origin)))
        };
        unless_stalled(start, |pool, (asked, _)| {
            for member in &pool.members {
                let mut consumer = member.connect()?;
                for first in (0..120).step_by(4) {
                    (first..first + 4).try_for_each(|n| consumer.send(interest(&item(n))))?;
                    for _ in 0..4 {
                        let answer = consumer.receive(PATIENCE)?.context("no answer")?;
                        assert!(answer.packet == large(&answer.name), "wrong bytes in {answer}");
                    }
                }
                ensure!(asked.interests().len() == 120);
            }
            Ok(())
        })?;
    }
    Ok(())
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
        one_pass_serves_every_member(
            &Pool::start(3, holding(400).behind(&nfd.udp().to_string()))?,
            &asked,
        )
    })
}

#[test]
#[ignore = "needs POOLCACHE_CLIENTS, made by tests/clients/install"]
fn python_ndn_fetches_a_file_of_900_segments_from_the_origin_once() -> Result<()> {
    let origin = Node::start("cache.capacity = 0")?;
    let (pool, file) =
        (Pool::start(3, holding(400).behind(&origin.plan.udp_uri()))?, origin.dir().join("file"));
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
    under_each_scheme(|scheme| {
        let (socket, upstream) = silent_socket()?;
        let pool = Pool::start(3, Setup::new(STEADY).under(scheme).behind(&upstream))?;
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
    })
}

/// A pool behind a producer that answers each Interest with the name that `longer` makes of it.
fn with_longer_answers(
    scheme: &'static str,
    longer: fn(&NameBuf) -> NameBuf,
) -> Result<(Pool, (Producer, Node))> {
    let origin = Node::start("cache.capacity = 0")?;
    let asked = Producer::serve(origin.connect()?, &name("/origin"), move |i| {
        Some(data(&longer(&i.name)).to_vec())
    })?;
    let setup = Setup::new(STEADY).under(scheme).behind(&origin.plan.udp_uri());
    Ok((Pool::start(3, setup)?, (asked, origin)))
}

#[test]
fn a_version_found_by_prefix_is_a_hit_by_prefix_and_by_name_at_every_member() -> Result<()> {
    let versioned = |base: &NameBuf| base.clone().push_number(types::VERSION, 7).clone();
    under_each_scheme(|scheme| {
        unless_stalled(
            || with_longer_answers(scheme, versioned),
            |pool, (asked, _)| {
                for member in &pool.members {
                    let mut consumer = member.connect()?;
                    for base in (0..30).map(item) {
                        consumer.fetch(interest(&base).can_be_prefix(true))?;
                        consumer.fetch(interest(&versioned(&base)))?;
                    }
                }
                ensure!(asked.interests().len() == 30);
                Ok(())
            },
        )
    })
}

#[test]
fn an_answer_whose_longer_name_has_another_owner_is_not_fetched_again() -> Result<()> {
    let numbered = |base: &NameBuf| name(&format!("{base}/seq=7"));
    under_each_scheme(|scheme| {
        unless_stalled(
            || with_longer_answers(scheme, numbered),
            |pool, (asked, _)| {
                for member in [0, 0, 1, 2] {
                    let mut consumer = pool.members[member].connect()?;
                    for base in (0..60).map(item) {
                        consumer.fetch(interest(&base).can_be_prefix(true))?;
                    }
                }
                // The paper's scheme keeps it only at the owner of the prefix.
                if scheme == "pool" {
                    let mut consumer = pool.members[1].connect()?;
                    (0..60).try_for_each(|n| {
                        consumer.fetch(interest(&numbered(&item(n)))).map(drop)
                    })?;
                }
                ensure!(asked.interests().len() == 60);
                Ok(())
            },
        )
    })
}

#[test]
fn with_two_workers_a_request_by_prefix_is_counted_once() -> Result<()> {
    under_each_scheme(|scheme| {
        let (pool, _origin) =
            Pool::with_origin(3, Setup::new(STEADY).under(scheme).with_workers(2))?;
        let mut consumer = pool.members[0].connect()?;
        for wanted in (0..1000).map(|number| item(number % 500)) {
            consumer.fetch(interest(&wanted).can_be_prefix(true))?;
        }
        assert_eq!(pool.total("requests")?, 1000);
        assert!(
            pool.members[0].get("/metrics")?.contains("\npoolcache_pool_requests_total 1000\n")
        );
        Ok(())
    })
}

#[test]
fn a_members_own_application_is_asked_without_a_lookup() -> Result<()> {
    let (_socket, silent) = silent_socket()?;
    let pool = Pool::start(3, Setup::new(STEADY).behind(&silent))?;
    let (asked, mut consumer) =
        (producer(&pool.members[0], "/origin")?, pool.members[0].connect()?);
    (0..120).try_for_each(|number| consumer.fetch(interest(&item(number % 60))).map(drop))?;
    assert_eq!((asked.interests().len(), pool.total("redirected")?), (60, 0));
    Ok(())
}

#[test]
fn under_poolcache_a_producer_at_one_member_is_pooled_although_the_upstream_knows_nothing_of_it()
-> Result<()> {
    let (_socket, silent) = silent_socket()?;
    let pool = Pool::start(3, holding(400).under("poolcache").behind(&silent))?;
    let asked = producer(&pool.members[0], "/origin")?;
    one_pass_serves_every_member(&pool, &asked)
}

#[test]
fn a_multicast_interest_reaches_every_application_of_its_member() -> Result<()> {
    under_each_scheme(|scheme| {
        let (pool, _origin) = Pool::with_origin(3, Setup::new(STEADY).under(scheme))?;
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
    })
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
