//! A pool that is upgraded one member at a time loses no request.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use poolcache_tests::{Node, NodePlan, eventually, name};
use poolcache_wire::management::{ControlParameters, Verb};

use super::traffic::Traffic;
use super::{NO_COPIES, Origin, Pool, STEADY, Setup};
use crate::operation::figure;

const SIZE: usize = 3;

/// Restarts each member as this program with the default scheme, under load at the other two.
/// Neither failure detection nor a retransmission is soon enough to save a request.
fn upgrade_from(program: Option<PathBuf>, scheme: Option<&'static str>) -> Result<()> {
    let origin = Origin::start(NodePlan::new()?)?;
    let plans = (0..SIZE).map(|_| NodePlan::new()).collect::<Result<Vec<_>>>()?;
    let setup = Setup::new(&format!("{STEADY}\n{NO_COPIES}")).behind(&origin.node.plan.udp_uri());
    let mut pool = Pool::empty(&plans[0], setup);
    for mut plan in plans {
        plan.program.clone_from(&program);
        pool.members.push(Setup { scheme, ..pool.setup(pool.members.len()) }.start(plan)?);
    }
    pool.agree()?;

    let mut items = 1000..1000;
    for index in 0..SIZE {
        let old = pool.members.remove(index);
        assert_eq!(old.status()?["cache"]["scheme"], "poolcache");
        let start =
            |member: &Node| Ok(Traffic::start(member.connect()?, 500, Duration::from_secs(15)));
        let traffic = pool.members.iter().map(start).collect::<Result<Vec<_>>>()?;
        pool.members.iter().try_for_each(takes_more_requests)?;
        let mut plan = old.stop()?;
        plan.program = None;
        let seed = pool.members[0].plan.udp_uri();
        let new = Setup { seed, ..pool.setup(index) }.start(plan)?;
        assert_eq!(new.status()?["cache"]["scheme"], "pool");
        pool.members.iter().try_for_each(takes_more_requests)?;
        let others = Vec::from_iter((0..SIZE).filter(|&other| other != index));
        pool.members.insert(index, new);
        pool.agree()?;
        others.iter().try_for_each(|&other| takes_more_requests(&pool.members[other]))?;
        for tally in traffic.into_iter().map(Traffic::finish) {
            let tally = tally?;
            println!("while m{index} was upgraded: {tally:?}");
            assert_eq!((tally.retransmitted, tally.nacks), (0, 0));
        }

        // In the mixed pool every member fetches new names, and every member's erasing reaches all.
        for member in &pool.members {
            items = items.end..items.end + 30;
            assert_eq!(origin.asked_during(member, items.clone())?.len(), 30);
            erases_everywhere(&pool, member)?;
        }
    }
    eventually("the upgraded members to share one copy", || {
        items = items.end..items.end + 60;
        let asked =
            pool.members.iter().map(|member| Ok(origin.asked_during(member, items.clone())?.len()));
        Ok((asked.collect::<Result<Vec<_>>>()? == [60, 0, 0]).then_some(()))
    })
}

/// Waits until the member's consumer has asked for a few hundred more names.
fn takes_more_requests(member: &Node) -> Result<()> {
    let wanted = figure(member, "/scheme/entered")? + 200;
    eventually("more requests", || Ok((figure(member, "/scheme/entered")? >= wanted).then_some(())))
}

fn erases_everywhere(pool: &Pool, at: &Node) -> Result<()> {
    let all = ControlParameters { name: Some(name("/origin")), ..Default::default() };
    let mut operator = at.connect()?;
    // On a busy machine a member may answer too late.
    eventually("every member to erase", || {
        Ok((operator.try_command(Verb::CsErase, &all)?.code == 200).then_some(()))
    })?;
    ensure!(pool.total("entries")? == 0);
    Ok(())
}

#[test]
fn a_pool_that_changes_from_poolcache_to_pool_one_member_at_a_time_loses_no_request() -> Result<()>
{
    upgrade_from(None, Some("poolcache"))
}

#[test]
#[ignore = "needs POOLCACHE_RELEASED_BIN, the program of release 0.1.0"]
fn peer_a_pool_of_the_first_release_is_upgraded_one_member_at_a_time_without_a_lost_request()
-> Result<()> {
    let Some(program) = std::env::var_os("POOLCACHE_RELEASED_BIN") else {
        println!("skipped: POOLCACHE_RELEASED_BIN does not name the program of release 0.1.0");
        return Ok(());
    };
    upgrade_from(Some(program.into()), None)
}
