//! Members in network namespaces of their own, around a router that loses what it is told to.

use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::Result;
use poolcache_tests::{Client, Forwarder, Namespace, NodePlan, Process, interest, name};

use super::traffic::Traffic;
use super::{NO_COPIES, Origin, Pool, Setup, under_each_scheme};
use crate::operation::figure;

const SIZE: usize = 4;

/// Runs `test` in the router's namespace, where the origin is. Member N is at 10.9.N.2.
fn on_a_network(
    scheme: &'static str,
    test: impl FnOnce(&Pool, &Origin) -> Result<()> + Send,
) -> Result<()> {
    let router = Namespace::new()?;
    router.ip("address add 10.9.9.9/32 dev lo")?;
    let mut hosts = Vec::new();
    for n in 0..SIZE {
        let host = Namespace::new()?;
        router.join(
            &host,
            &format!("link{n}"),
            [&format!("10.9.{n}.1/24"), &format!("10.9.{n}.2/24")],
        )?;
        host.ip(&format!("route add 10.9.0.0/16 via 10.9.{n}.1"))?;
        hosts.push(host);
    }
    router.enter(|| {
        std::fs::write("/proc/sys/net/ipv4/ip_forward", "1")?;
        let origin = Origin::start(NodePlan::at([10, 9, 9, 9].into())?)?;
        let mut plans = (0..SIZE)
            .map(|n| NodePlan::at([10, 9, n as u8, 2].into()))
            .collect::<Result<Vec<_>>>()?;
        plans.iter_mut().for_each(|plan| plan.metrics.set_ip(plan.address.ip()));
        let setup = Setup::new(NO_COPIES).under(scheme).behind(&origin.node.plan.udp_uri());
        let mut pool = Pool::empty(&plans[0], setup);
        for (plan, host) in plans.into_iter().zip(&hosts) {
            let setup = pool.setup(pool.members.len());
            pool.members.push(host.enter(|| setup.start(plan))?);
        }
        pool.agree()?;
        test(&pool, &origin)
    })
}

/// Puts nftables rules on what passes between the members, under load at each of them, until they
/// count `alive` members and then for `hold`; then heals the network.
fn survives(scheme: &'static str, rules: &str, alive: [usize; SIZE], hold: Duration) -> Result<()> {
    on_a_network(scheme, |pool, origin| {
        let nft = |script: &str| Process::run(Command::new("nft").arg(script));
        let start = |member: &poolcache_tests::Node| {
            Ok(Traffic::start(member.connect()?, 2000, Duration::from_millis(250)))
        };
        let traffic = pool.members.iter().map(start).collect::<Result<Vec<_>>>()?;
        let changes = || {
            pool.members.iter().map(|member| figure(member, "/pool/changes")).sum::<Result<u64>>()
        };
        nft(&format!(
            "table ip fault {{ chain between {{ type filter hook forward priority 0; {rules}; }}; }}"
        ))?;
        let broken = Instant::now();
        pool.see(&alive)?;
        let (noticed, before) = (broken.elapsed(), changes()?);
        sleep(hold);
        pool.see(&alive)?;
        let flaps = changes()? - before;
        nft("delete table ip fault")?;
        let healed = Instant::now();
        pool.agree()?;
        let healed = healed.elapsed();
        let tallies = traffic.into_iter().map(Traffic::finish).collect::<Result<Vec<_>>>()?;
        println!(
            "{scheme}, {rules}: noticed in {noticed:.2?}, {flaps} changes after, healed in {healed:.2?}; {tallies:?}"
        );

        let sent: u64 = tallies.iter().map(|tally| tally.answered + tally.retransmitted).sum();
        // A lost lookup is a miss, and only a lost redirection has to be sent again.
        let is_felt = match scheme {
            "pool" => pool.total("fallbacks")? > 0,
            _ => tallies.iter().any(|tally| tally.retransmitted > 0),
        };
        assert!(is_felt, "the fault did nothing");
        assert!(tallies.iter().all(|tally| tally.nacks == 0));
        // A loop would take an Interest through more than two members.
        assert!(pool.total("remote_requests")? <= sent && pool.total("redirected")? <= sent);
        let mut items = 2000..2000;
        poolcache_tests::eventually("the members to agree on every owner", || {
            items = items.end..items.end + 200;
            let asked = pool
                .members
                .iter()
                .map(|member| Ok(origin.asked_during(member, items.clone())?.len()));
            Ok((asked.collect::<Result<Vec<_>>>()? == [200, 0, 0, 0]).then_some(()))
        })
    })
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn a_partition_makes_two_pools_and_then_one_again() -> Result<()> {
    let rules = "ip saddr 10.9.0.0/23 ip daddr 10.9.2.0/23 drop; ip saddr 10.9.2.0/23 ip daddr 10.9.0.0/23 drop";
    under_each_scheme(|scheme| survives(scheme, rules, [2, 2, 2, 2], Duration::from_secs(4)))
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn a_member_that_hears_nobody_serves_alone() -> Result<()> {
    survives("pool", "ip daddr 10.9.1.2 drop", [3, 1, 3, 3], Duration::from_secs(4))
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn two_members_with_one_way_loss_between_them_go_around_each_other() -> Result<()> {
    let rules = "ip saddr 10.9.1.2 ip daddr 10.9.2.2 drop";
    under_each_scheme(|scheme| survives(scheme, rules, [4, 3, 3, 4], Duration::from_secs(4)))
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn five_percent_loss_costs_misses_and_no_member() -> Result<()> {
    survives("pool", "numgen random mod 100 < 5 drop", [4, 4, 4, 4], Duration::from_secs(15))
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_member_whose_port_overflows_is_not_declared_dead() -> Result<()> {
    on_a_network("pool", |pool, _| {
        let (busy, done) = (&pool.members[1], AtomicBool::new(false));
        // Each of these costs the member a digest of 8 KB, and the sender only a copy.
        let costly = interest(&name("/localhost/nowhere")).parameters(&[0; 8000]).to_vec();
        let (start, dropped) = (Instant::now(), || figure(busy, "/drops/receive_overflow"));
        thread::scope(|scope| {
            for _ in 0..2 {
                scope.spawn(|| {
                    let mut client = Client::connect(&busy.udp())?;
                    while !done.load(Relaxed) {
                        client.send(&costly)?;
                    }
                    anyhow::Ok(())
                });
            }
            // With its workers at the lowest priority, it falls behind on a machine of any speed.
            let starved = starve_workers(busy.process.id());
            sleep(Duration::from_secs(if starved.is_ok() { 6 } else { 0 }));
            done.store(true, Relaxed);
            starved
        })?;
        let (dropped, taken) = (dropped()?, figure(busy, "/received/interests")?);
        println!(
            "{dropped} datagrams overflowed and {taken} were taken in {:.1?}",
            start.elapsed()
        );
        assert!(dropped > 1000, "the member was not saturated");
        for member in &pool.members {
            assert!(!member.process.stderr().contains("member is down"));
        }
        pool.agree()
    })
}

fn starve_workers(process: u32) -> Result<()> {
    for task in std::fs::read_dir(format!("/proc/{process}/task"))? {
        let task = task?;
        if std::fs::read_to_string(task.path().join("comm"))?.starts_with("worker") {
            let thread =
                rustix::process::Pid::from_raw(task.file_name().to_string_lossy().parse()?);
            rustix::process::setpriority_process(thread, 19)?;
        }
    }
    Ok(())
}
