//! How far an Interest may go: its hop limit, `/localhost` and `/localhop`.

use anyhow::{Context, Result, ensure};
use poolcache_wire::NackReason;
use poolcache_wire::management::{Scope, Verb};

use super::common::expect_no_success;
use crate::conformance::session::{Pair, Session, named};
use crate::{interest, signing};

group![
    each_hop_takes_one_off_the_hop_limit,
    an_interest_with_no_hop_left_is_dropped,
    the_last_hop_reaches_an_application_but_no_router,
    localhost_passes_between_applications,
    localhost_does_not_come_in_from_a_router,
    localhost_does_not_go_out_to_a_router,
    localhop_passes_between_an_application_and_a_router,
    localhop_does_not_pass_between_routers,
    a_router_cannot_register_a_prefix,
];

fn each_hop_takes_one_off_the_hop_limit(s: &mut Session) -> Result<()> {
    let mut pair = s.pair()?;
    ensure!(
        pair.send_interest(interest(&s.name("a")).hop_limit(5))?.interest().hop_limit() == Some(4)
    );
    ensure!(pair.send_interest(interest(&s.name("b")))?.interest().hop_limit().is_none());
    Ok(())
}

fn an_interest_with_no_hop_left_is_dropped(s: &mut Session) -> Result<()> {
    let mut pair = s.pair()?;
    pair.consumer.send(interest(&s.name("a")).hop_limit(0))?;
    s.wait_until_processed(&mut pair.consumer)?;
    pair.producer.expect_nothing()
}

fn the_last_hop_reaches_an_application_but_no_router(s: &mut Session) -> Result<()> {
    let (mut pair, (mut router, face), far) = (s.pair()?, s.router()?, s.name("far"));
    s.route(&far, face, 0)?;
    ensure!(
        pair.send_interest(interest(&s.name("near")).hop_limit(1))?.interest().hop_limit()
            == Some(0)
    );
    pair.consumer.send(interest(&s.name("far/1")).hop_limit(1))?;
    pair.consumer.send(interest(&s.name("far/2")).hop_limit(2))?;
    router.expect_interest(&s.name("far/2"))?;
    router.expect_nothing()
}

fn localhost_passes_between_applications(s: &mut Session) -> Result<()> {
    let name = s.scoped("localhost");
    Pair { consumer: s.app()?, producer: s.producer_of(&name, 0)? }.exchange(&name).map(drop)
}

fn localhost_does_not_come_in_from_a_router(s: &mut Session) -> Result<()> {
    let (name, (mut router, _)) = (s.scoped("localhost"), s.router()?);
    let mut pair = Pair { consumer: s.app()?, producer: s.producer_of(&name, 0)? };
    router.send(interest(&name))?;
    s.wait_until_processed(&mut router)?;
    pair.producer.expect_nothing()?;
    pair.exchange(&name)?;
    router.send(interest(&name))?;
    s.wait_until_processed(&mut router).context("once the Data is cached")
}

fn localhost_does_not_go_out_to_a_router(s: &mut Session) -> Result<()> {
    let (name, (mut router, face)) = (s.scoped("localhost"), s.router()?);
    s.route(&name, face, 0)?;
    let mut pair = Pair { consumer: s.app()?, producer: s.producer_of(&name, 10)? };
    pair.exchange(&name)?;
    router.expect_nothing()
}

fn localhop_passes_between_an_application_and_a_router(s: &mut Session) -> Result<()> {
    let (prefix, (router, face)) = (s.scoped("localhop"), s.router()?);
    let [inward, outward] = ["in", "out"].map(|way| crate::name(&format!("{prefix}/{way}")));
    let mut pair = Pair { consumer: router, producer: s.producer_of(&inward, 0)? };
    pair.exchange(&inward)?;
    s.route(&outward, face, 0)?;
    Pair { consumer: pair.producer, producer: pair.consumer }.exchange(&outward).map(drop)
}

fn localhop_does_not_pass_between_routers(s: &mut Session) -> Result<()> {
    let (name, (mut near, _), (mut far, face)) = (s.scoped("localhop"), s.router()?, s.router()?);
    s.route(&name, face, 0)?;
    near.send(interest(&name))?;
    near.expect_nack(&name, NackReason::NoRoute)?;
    far.expect_nothing()
}

fn a_router_cannot_register_a_prefix(s: &mut Session) -> Result<()> {
    let (mut router, _) = s.router()?;
    for scope in [Scope::Localhost, Scope::Localhop] {
        router.send(&Verb::RibRegister.interest(scope, &named(&s.root), signing()))?;
    }
    expect_no_success(&mut router)?;
    let (mut consumer, name) = (s.app()?, s.name("a"));
    consumer.send(interest(&name))?;
    consumer.expect_nack(&name, NackReason::NoRoute).map(drop)
}
