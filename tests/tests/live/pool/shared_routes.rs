//! `share_routes`: an application at one member is reached from the others.

use anyhow::Result;
use poolcache_tests::{Node, NodePlan, eventually, interest, name};
use poolcache_wire::NackReason;
use poolcache_wire::management::{ControlParameters, Verb};

use super::{Pool, STEADY, Setup, item, shows_down, under_each_scheme};
use crate::operation::producer;

fn sharing() -> Setup {
    Setup::new(&format!("share_routes = true\n{STEADY}"))
}

/// Waits until each of `members` has so many next hops for `prefix`.
fn have_next_hops(members: &[Node], prefix: &str, wanted: usize) -> Result<()> {
    members.iter().try_for_each(|member| {
        let mut client = member.connect()?;
        eventually(&format!("{wanted} next hops for {prefix}"), || {
            Ok((client.next_hops(&name(prefix))?.len() == wanted).then_some(()))
        })
    })
}

fn refuses(member: &Node, number: usize) -> Result<()> {
    let mut consumer = member.connect()?;
    consumer.send(interest(&item(number)))?;
    consumer.expect_nack(&item(number), NackReason::NoRoute).map(drop)
}

#[test]
fn an_application_at_one_member_is_reached_from_all_and_from_a_newcomer() -> Result<()> {
    under_each_scheme(|scheme| {
        let mut pool = Pool::start(3, sharing().under(scheme))?;
        let asked = producer(&pool.members[0], "/origin")?;
        pool.members.push(pool.setup(3).start(NodePlan::new()?)?);
        pool.agree()?;
        have_next_hops(&pool.members, "/origin", 1)?;
        for (index, member) in pool.members.iter().enumerate() {
            let mut consumer = member.connect()?;
            for wanted in (60 * index..60 * (index + 1)).map(item) {
                consumer.fetch(interest(&wanted))?;
            }
        }
        assert_eq!(asked.interests().len(), 240);
        Ok(())
    })
}

#[test]
fn a_shared_route_ends_when_its_application_unregisters_or_disconnects() -> Result<()> {
    let pool = Pool::start(3, sharing())?;
    let (mut application, others) = (pool.members[0].connect()?, &pool.members[1..]);
    for prefix in ["/localhop/scoped", "/origin", "/second"] {
        application.register(&name(prefix))?;
    }
    have_next_hops(others, "/second", 1)?;
    have_next_hops(others, "/origin", 1)?;
    have_next_hops(others, "/localhop/scoped", 0)?;

    let route = ControlParameters { name: Some(name("/origin")), ..Default::default() };
    application.command(Verb::RibUnregister, &route)?;
    have_next_hops(others, "/origin", 0)?;
    refuses(&others[0], 0)?;
    have_next_hops(others, "/second", 1)?;

    drop(application);
    have_next_hops(others, "/second", 0)
}

#[test]
fn the_routes_of_a_member_that_dies_go_and_another_members_application_takes_over() -> Result<()> {
    let mut pool = Pool::start(3, Setup::new("share_routes = true"))?;
    let survivor = producer(&pool.members[1], "/origin")?;
    let mut doomed = pool.members[2].connect()?;
    doomed.register(&name("/origin"))?;
    have_next_hops(&pool.members[..1], "/origin", 2)?;

    pool.members.remove(2).kill();
    shows_down(&pool.members[0], "m2")?;
    have_next_hops(&pool.members, "/origin", 1)?;
    let mut consumer = pool.members[0].connect()?;
    // On a busy machine the survivor may be suspected for a moment, and its route gone with it.
    eventually("an answer", || Ok(consumer.fetch(interest(&item(0))).ok()))?;
    assert!(!survivor.interests().is_empty());
    Ok(())
}

#[test]
fn routes_are_shared_only_while_their_members_file_says_so() -> Result<()> {
    let mut pool = Pool::start(2, Setup::new(STEADY))?;
    let _producer = producer(&pool.members[0], "/origin")?;
    refuses(&pool.members[1], 0)?;
    for (setup, hops) in [(sharing(), 1), (Setup::new(STEADY), 0)] {
        let toml = Setup { more: setup.more, ..pool.setup(0) }.toml(&pool.members[0].plan);
        pool.members[0].reload(&toml)?;
        have_next_hops(&pool.members[1..], "/origin", hops)?;
        match hops {
            0 => refuses(&pool.members[1], 2)?,
            _ => drop(pool.members[1].connect()?.fetch(interest(&item(1)))?),
        }
    }
    Ok(())
}
