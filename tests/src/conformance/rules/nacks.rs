//! Nacks: when a forwarder makes one, and which it passes on.

use anyhow::{Result, ensure};
use poolcache_wire::LinkHeader;
use poolcache_wire::NackReason::{Congestion, NoRoute, Unspecified};

use super::common::wait_for_expiry;
use crate::conformance::session::Session;
use crate::{data, interest};

group![
    an_interest_without_a_route_comes_back_as_it_was_sent,
    a_route_back_to_the_sender_is_no_route,
    a_nack_from_upstream_is_passed_on_with_its_reason,
    each_downstream_gets_its_own_interest_back,
    a_nack_with_another_nonce_is_ignored,
    a_nack_from_a_face_that_was_not_asked_is_ignored,
    a_nack_waits_for_every_upstream_and_gives_the_mildest_reason,
];

fn an_interest_without_a_route_comes_back_as_it_was_sent(s: &mut Session) -> Result<()> {
    let (mut consumer, name) = (s.app()?, s.name("a"));
    let sent = interest(&name).must_be_fresh(true).to_vec();
    consumer.send(&sent)?;
    ensure!(consumer.expect_nack(&name, NoRoute)?.packet == sent, "the Interest was changed");
    Ok(())
}

fn a_route_back_to_the_sender_is_no_route(s: &mut Session) -> Result<()> {
    let (mut producer, name) = (s.producer(0)?, s.name("a"));
    producer.send(interest(&name))?;
    producer.expect_nack(&name, NoRoute).map(drop)
}

fn a_nack_from_upstream_is_passed_on_with_its_reason(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    for reason in [Congestion, NoRoute, Unspecified] {
        let asked = pair.send_interest(interest(&name))?;
        pair.producer.send(&asked.refusal(reason))?;
        pair.consumer.expect_nack(&name, reason)?;
        pair.consumer.expect_nothing()?;
    }
    pair.exchange(&name).map(drop)
}

fn each_downstream_gets_its_own_interest_back(s: &mut Session) -> Result<()> {
    let (mut pair, mut other, name) = (s.pair()?, s.app()?, s.name("a"));
    let sent = [interest(&name).to_vec(), interest(&name).lifetime_ms(50_000).to_vec()];
    let first = pair.send_interest(&sent[0])?;
    other.send(&sent[1])?;
    s.wait_until_processed(&mut other)?;
    let last = pair.producer.drain()?.pop().unwrap_or(first);
    pair.producer.send(&last.refusal(Congestion))?;
    for (mut consumer, sent) in [pair.consumer, other].into_iter().zip(sent) {
        let nack = consumer.expect_nack(&name, Congestion)?;
        ensure!(nack.packet == sent, "a Nack repeats another Interest than its consumer sent");
    }
    Ok(())
}

fn a_nack_with_another_nonce_is_ignored(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    pair.send_interest(interest(&name))?;
    let header = LinkHeader { nack: Some(NoRoute), ..Default::default() };
    pair.producer.send_with(header, interest(&name))?;
    pair.send_data(data(&name)).map(drop)
}

fn a_nack_from_a_face_that_was_not_asked_is_ignored(s: &mut Session) -> Result<()> {
    let (mut pair, mut stranger, name) = (s.pair()?, s.app()?, s.name("a"));
    stranger.send(&pair.send_interest(interest(&name))?.refusal(NoRoute))?;
    s.wait_until_processed(&mut stranger)?;
    pair.send_data(data(&name)).map(drop)
}

fn a_nack_waits_for_every_upstream_and_gives_the_mildest_reason(s: &mut Session) -> Result<()> {
    let (mut pair, mut second, name) = (s.pair()?, s.producer(10)?, s.name("a"));
    let asked_first = pair.send_interest(interest(&name))?;
    wait_for_expiry();
    pair.consumer.send(interest(&name))?;
    let asked_second = second.expect_interest(&name)?;
    pair.producer.send(&asked_first.refusal(Congestion))?;
    pair.consumer.expect_nothing()?;
    second.send(&asked_second.refusal(NoRoute))?;
    pair.consumer.expect_nack(&name, Congestion).map(drop)
}
