//! Members that die, stall, leave, join, are drained or have no way upstream.

use std::collections::BTreeSet;
use std::io::Write;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use poolcache_tests::{NodePlan, PATIENCE, Process, Signal, eventually, interest};
use poolcache_wire::Kind;

use super::traffic::Traffic;
use super::{
    NO_COPIES, Origin, Pool, STEADY, Setup, alive, item, shows_down, silent_socket,
    under_each_scheme, unless_stalled,
};
use crate::operation::{figure, poolcache};

#[test]
fn a_killed_member_costs_no_request_and_only_its_own_names_and_comes_back() -> Result<()> {
    under_each_scheme(|scheme| {
        // A busy machine can stall a second member for long enough to be suspected, which moves more.
        for _ in 0..5 {
            if kill_and_restart(scheme)? {
                return Ok(());
            }
        }
        bail!("other names moved than those of the killed member")
    })
}

/// Whether the killed member's names moved and no others.
fn kill_and_restart(scheme: &'static str) -> Result<bool> {
    let (mut pool, origin) = Pool::with_origin(4, Setup::new(NO_COPIES).under(scheme))?;
    origin.asked_during(&pool.members[0], 0..1000)?;
    let its_names = pool.owned_by("m3", 0..1000)?;
    let before = origin.producer.interests().len();
    let traffic = Traffic::start(pool.members[1].connect()?, 1000, Duration::from_millis(250));
    sleep(Duration::from_millis(500));

    let (killed, plan) = (Instant::now(), pool.members.remove(3).kill());
    pool.agree()?;
    let out = killed.elapsed();
    origin.asked_during(&pool.members[2], 0..1000)?;
    let moved = origin.producer.interests().split_off(before).into_iter().map(|asked| asked.name);
    let moved: BTreeSet<_> = moved.collect();
    shows_down(&pool.members[0], "m3")?;
    let dead = killed.elapsed();

    let restarted = Instant::now();
    pool.members.push(pool.setup(3).start(plan)?);
    pool.agree()?;
    let back = restarted.elapsed();
    eventually("it to serve again", || Ok((figure(&pool.members[3], "/hits")? > 0).then_some(())))?;
    let tally = traffic.finish()?;
    println!(
        "{scheme}: out in {out:.2?}, dead in {dead:.2?}, back in {back:.2?}; {} names moved; {tally:?}",
        its_names.len()
    );
    assert_eq!(tally.nacks, 0);
    Ok(moved == its_names)
}

#[test]
fn interests_that_wait_on_a_stalled_owner_are_answered_without_a_retransmission() -> Result<()> {
    under_each_scheme(|scheme| {
        let (mut pool, _origin) = Pool::with_origin(3, Setup::new("").under(scheme))?;
        let mut consumer = pool.members[0].connect()?;
        let mut items = 0..0;
        // On a busy machine the owner may be out before anything waits on it.
        eventually("Interests to be waiting when the owner drops out", || {
            items = items.end..items.end + 60;
            pool.members[2].process.pause()?;
            items.clone().try_for_each(|number| consumer.send(interest(&item(number))))?;
            for _ in items.clone() {
                assert!(
                    consumer.receive(PATIENCE)?.is_some_and(|answer| answer.kind == Kind::Data)
                );
            }
            pool.members[2].process.signal(Signal::CONT)?;
            pool.agree()?;
            Ok((pool.total("fallbacks")? > 0).then_some(()))
        })
    })
}

#[test]
fn a_member_that_stops_says_so_first() -> Result<()> {
    // With these, neither detection nor retransmission could save a request in time.
    under_each_scheme(|scheme| {
        let setup = Setup::new(&format!("{STEADY}\n{NO_COPIES}")).under(scheme);
        let (mut pool, _origin) = Pool::with_origin(3, setup)?;
        let traffic = Traffic::start(pool.members[0].connect()?, 500, Duration::from_secs(15));
        sleep(Duration::from_millis(300));
        pool.members.remove(2).stop()?;
        pool.agree()?;
        let tally = traffic.finish()?;
        assert_eq!((tally.retransmitted, tally.nacks), (0, 0));
        Ok(())
    })
}

#[test]
fn a_newcomer_that_names_one_member_takes_only_its_share_and_gives_it_back_when_drained()
-> Result<()> {
    under_each_scheme(|scheme| {
        unless_stalled(|| Pool::with_origin(3, Setup::new(STEADY).under(scheme)), join_and_drain)
    })
}

fn join_and_drain(pool: &mut Pool, origin: &Origin) -> Result<()> {
    origin.asked_during(&pool.members[0], 0..1000)?;
    // The scheme `pool` looks in a member's own cache first, whoever owns the name by now.
    let still_cached = match pool.first.scheme {
        Some("pool") => pool.owned_by("m1", 0..1000)?,
        _ => BTreeSet::new(),
    };
    let newcomer = Setup { weight: 2, seed: pool.members[2].plan.udp_uri(), ..pool.setup(3) };
    pool.members.push(newcomer.start(NodePlan::new()?)?);
    pool.agree()?;
    let (fetched, moved) =
        (origin.asked_during(&pool.members[1], 0..1000)?, pool.owned_by("m3", 0..1000)?);
    ensure!(fetched == &moved - &still_cached, "other names moved than the newcomer's");
    assert!((340..460).contains(&moved.len()), "weight 2 of 5 took {} of 1000", moved.len());

    let drained = Setup { weight: 0, ..newcomer }.toml(&pool.members[3].plan);
    pool.members[3].reload(&drained)?;
    for member in &pool.members {
        eventually("the new weight", || {
            Ok(alive(member)?.get(3).filter(|m| m["weight"] == 0).map(drop))
        })?;
    }
    for member in [0, 3] {
        ensure!(origin.asked_during(&pool.members[member], 0..1000)?.is_empty());
    }
    assert_eq!(pool.owned_by("m3", 0..1000)?.len(), 0);
    Ok(())
}

#[test]
fn a_member_with_no_route_upstream_caches_its_share() -> Result<()> {
    unless_stalled(
        || Pool::with_origin(2, Setup::new(STEADY)),
        |pool, origin| {
            pool.members.push(Setup { upstream: None, ..pool.setup(2) }.start(NodePlan::new()?)?);
            pool.agree()?;
            ensure!(origin.asked_during(&pool.members[0], 0..300)?.len() == 300);
            ensure!(origin.asked_during(&pool.members[1], 0..300)?.is_empty());
            ensure!(
                figure(&pool.members[2], "/cache/entries")?
                    == pool.owned_by("m2", 0..300)?.len() as u64
            );
            Ok(())
        },
    )
}

#[test]
fn under_poolcache_a_member_with_no_route_upstream_does_not_swallow_its_share() -> Result<()> {
    let (mut pool, origin) = Pool::with_origin(2, Setup::new(STEADY).under("poolcache"))?;
    pool.members.push(Setup { upstream: None, ..pool.setup(2) }.start(NodePlan::new()?)?);
    pool.agree()?;
    assert_eq!(origin.asked_during(&pool.members[0], 0..300)?.len(), 300);
    assert_eq!(pool.total("fallbacks")?, pool.owned_by("m2", 0..300)?.len() as u64);
    Ok(())
}

#[test]
fn thirty_two_members_converge_and_share_one_copy() -> Result<()> {
    let began = Instant::now();
    let (mut pool, origin) = Pool::with_origin(32, Setup::new(NO_COPIES))?;
    println!("32 members started and agreed in {:.2?}", began.elapsed());
    let mut items = 0..0;
    eventually("a second pass that stays inside the pool", || {
        items = items.end..items.end + 640;
        origin.asked_during(&pool.members[7], items.clone())?;
        Ok(origin.asked_during(&pool.members[30], items.clone())?.is_empty().then_some(()))
    })?;
    let traffic = Traffic::start(pool.members[7].connect()?, 640, Duration::from_millis(250));
    let (killed, plan) = (Instant::now(), pool.members.remove(31).kill());
    pool.agree()?;
    let (out, restarted) = (killed.elapsed(), Instant::now());
    pool.members.push(pool.setup(31).start(plan)?);
    pool.agree()?;
    let (back, tally) = (restarted.elapsed(), traffic.finish()?);
    println!("one is out in {out:.2?} and back in {back:.2?}; {tally:?}");
    assert_eq!(tally.nacks, 0);
    Ok(())
}

#[test]
fn a_listed_member_that_never_answers_is_shown_as_down() -> Result<()> {
    let (_socket, silent) = silent_socket()?;
    let pool = Pool::start(1, Setup { listed: Some(silent), ..Setup::new("") })?;
    let node = &pool.members[0];
    shows_down(node, "listed")?;
    let page = Process::run(&mut poolcache(&["status", &node.plan.metrics.to_string()])?)?;
    assert!(page.lines().any(|line| line.starts_with("listed") && line.contains("down")), "{page}");
    assert!(node.get("/metrics")?.contains("poolcache_pool_members{state=\"down\"} 1"));
    assert_eq!(pool.owned_by("m0", 0..50)?.len(), 50);
    Ok(())
}

#[test]
fn a_member_whose_log_nobody_reads_still_fails_over_and_stops() -> Result<()> {
    let (_unread, mut log) = UnixStream::pair()?;
    log.set_nonblocking(true)?;
    while log.write(&[b'.'; 1024]).is_ok() {}
    log.set_nonblocking(false)?;
    let (mut pool, origin) = Pool::with_origin(2, Setup::new(""))?;
    let mut plan = NodePlan::new()?;
    plan.log = Some(OwnedFd::from(log).into());
    pool.members.push(pool.setup(2).start(plan)?);
    pool.agree()?;

    pool.members.remove(1).kill();
    shows_down(&pool.members[1], "m1")?;
    assert_eq!(origin.asked_during(&pool.members[1], 0..60)?.len(), 60);
    pool.members.remove(1).stop().map(drop)
}
