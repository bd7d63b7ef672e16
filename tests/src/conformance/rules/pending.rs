//! Pending Interests: matching, aggregation, retransmission, loops and expiry.

use anyhow::{Result, bail, ensure};
use poolcache_wire::{InterestBuilder, NackReason, tlv, types};

use super::common::{SHORT_MS, wait_for_expiry, with_digest};
use crate::conformance::session::Session;
use crate::{data, fresh_nonce, interest};

group![
    interest_and_data_pass_unchanged,
    an_interest_without_a_nonce_is_given_one,
    interests_for_one_name_aggregate_and_all_get_the_data,
    data_is_delivered_once,
    a_late_retransmission_is_forwarded,
    a_burst_of_retransmissions_is_held_back,
    the_same_nonce_from_the_same_face_is_no_loop,
    the_same_nonce_from_another_face_is_a_duplicate,
    an_interest_that_comes_back_from_upstream_is_a_duplicate,
    a_nonce_stays_dead_after_its_interest_expires,
    a_nonce_stays_dead_after_data_that_is_stale_at_once,
    an_expired_interest_gets_no_data,
    a_consumer_outlasts_another_that_gave_up,
    can_be_prefix_takes_data_with_a_longer_name,
    an_exact_interest_takes_no_longer_name,
    one_data_satisfies_exact_and_prefix_interests,
    must_be_fresh_takes_stale_data_from_the_producer,
    an_implicit_digest_takes_only_its_own_packet,
    different_parameters_make_different_interests,
];

fn interest_and_data_pass_unchanged(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a/v=3/seg=0"));
    let plain = interest(&name).can_be_prefix(true).must_be_fresh(true).to_vec();
    let mut value = tlv::whole(&plain, types::INTEREST)?.to_vec();
    tlv::put(&mut value, 200, b"unknown, and not critical");
    let mut sent = Vec::new();
    tlv::put(&mut sent, types::INTEREST, &value);
    ensure!(pair.send_interest(&sent)?.packet == sent, "the Interest was changed");
    pair.send_data(data(&name).content(&[7; 4000])).map(drop)
}

fn an_interest_without_a_nonce_is_given_one(s: &mut Session) -> Result<()> {
    let asked = s.pair()?.send_interest(InterestBuilder::new(s.name("a").as_name()))?;
    ensure!(asked.interest().nonce().is_some());
    Ok(())
}

/// NFD aggregates for 10 ms at first, which a loaded machine can miss: hence several attempts.
const ATTEMPTS: usize = 10;

fn interests_for_one_name_aggregate_and_all_get_the_data(s: &mut Session) -> Result<()> {
    let mut producer = s.producer(0)?;
    let mut consumers = [s.app()?, s.app()?, s.app()?, s.app()?];
    for attempt in 0..ATTEMPTS {
        let name = s.name(attempt);
        consumers.iter_mut().try_for_each(|consumer| consumer.send(interest(&name)))?;
        producer.expect_interest(&name)?;
        let more = producer.drain()?.len();
        producer.send(data(&name))?;
        consumers.iter_mut().try_for_each(|consumer| consumer.expect_data(&name).map(drop))?;
        if more + producer.drain()?.len() == 0 {
            return Ok(());
        }
    }
    bail!("simultaneous Interests never reached the producer as one")
}

fn data_is_delivered_once(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    pair.exchange(&name)?;
    pair.producer.send(data(&name))?;
    pair.consumer.expect_nothing()
}

fn a_late_retransmission_is_forwarded(s: &mut Session) -> Result<()> {
    let (mut pair, name, nonce) = (s.pair()?, s.name("a"), fresh_nonce());
    pair.send_interest(interest(&name))?;
    wait_for_expiry();
    ensure!(pair.send_interest(interest(&name).nonce(nonce))?.interest().nonce() == Some(nonce));
    pair.send_data(data(&name))?;
    pair.consumer.expect_nothing()
}

fn a_burst_of_retransmissions_is_held_back(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    let burst: Vec<u8> = (0..40).flat_map(|_| interest(&name).to_vec()).collect();
    pair.consumer.send(&burst)?;
    pair.producer.expect_interest(&name)?;
    let more = pair.producer.drain()?.len();
    ensure!(more < 10, "{more} of 39 retransmissions were forwarded");
    Ok(())
}

fn the_same_nonce_from_the_same_face_is_no_loop(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    let sent = interest(&name);
    pair.send_interest(sent)?;
    pair.consumer.send(sent)?;
    s.wait_until_processed(&mut pair.consumer)?;
    pair.send_data(data(&name)).map(drop)
}

fn the_same_nonce_from_another_face_is_a_duplicate(s: &mut Session) -> Result<()> {
    let (mut pair, mut other, name) = (s.pair()?, s.app()?, s.name("a"));
    let sent = interest(&name);
    pair.send_interest(sent)?;
    other.send(sent)?;
    other.expect_nack(&name, NackReason::Duplicate)?;
    pair.producer.expect_nothing()?;
    pair.send_data(data(&name))?;
    other.expect_nothing()
}

fn an_interest_that_comes_back_from_upstream_is_a_duplicate(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    let asked = pair.send_interest(interest(&name))?;
    pair.producer.send(&asked.packet)?;
    pair.producer.expect_nack(&name, NackReason::Duplicate)?;
    pair.send_data(data(&name)).map(drop)
}

fn a_nonce_stays_dead_after_its_interest_expires(s: &mut Session) -> Result<()> {
    let (mut pair, mut other, name) = (s.pair()?, s.app()?, s.name("a"));
    let sent = interest(&name).lifetime_ms(SHORT_MS);
    pair.send_interest(sent)?;
    wait_for_expiry();
    other.send(sent)?;
    other.expect_nack(&name, NackReason::Duplicate)?;
    pair.exchange(&name).map(drop)
}

fn a_nonce_stays_dead_after_data_that_is_stale_at_once(s: &mut Session) -> Result<()> {
    let (mut pair, mut other, name) = (s.pair()?, s.app()?, s.name("a"));
    let sent = interest(&name).must_be_fresh(true);
    pair.send_interest(sent)?;
    pair.send_data(data(&name).freshness_ms(1))?;
    pair.consumer.expect_nothing()?;
    other.send(sent)?;
    other.expect_nack(&name, NackReason::Duplicate).map(drop)
}

fn an_expired_interest_gets_no_data(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    pair.send_interest(interest(&name).lifetime_ms(SHORT_MS))?;
    wait_for_expiry();
    pair.producer.send(data(&name))?;
    pair.consumer.expect_nothing()
}

fn a_consumer_outlasts_another_that_gave_up(s: &mut Session) -> Result<()> {
    let (mut pair, mut short_lived, name) = (s.pair()?, s.app()?, s.name("a"));
    pair.send_interest(interest(&name))?;
    short_lived.send(interest(&name).lifetime_ms(SHORT_MS))?;
    s.wait_until_processed(&mut short_lived)?;
    wait_for_expiry();
    pair.send_data(data(&name))?;
    short_lived.expect_nothing()
}

/// Many names, so that Interest and Data fall to different workers if there are several.
const NAME_COUNT: usize = 16;

fn can_be_prefix_takes_data_with_a_longer_name(s: &mut Session) -> Result<()> {
    let mut pair = s.pair()?;
    (0..NAME_COUNT).try_for_each(|n| {
        pair.send_interest(interest(&s.name(n)).can_be_prefix(true))?;
        pair.send_data(data(&s.name(format!("{n}/more/v={n}/seg=1")))).map(drop)
    })
}

fn an_exact_interest_takes_no_longer_name(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    pair.send_interest(interest(&name))?;
    pair.producer.send(data(&s.name("a/b")))?;
    pair.consumer.expect_nothing()?;
    pair.send_data(data(&name)).map(drop)
}

fn one_data_satisfies_exact_and_prefix_interests(s: &mut Session) -> Result<()> {
    let (mut pair, mut other) = (s.pair()?, s.app()?);
    (0..NAME_COUNT).try_for_each(|n| {
        let (prefix, name) = (s.name(n), s.name(format!("{n}/leaf")));
        other.send(interest(&prefix).can_be_prefix(true))?;
        pair.producer.expect_interest(&prefix)?;
        pair.exchange(&name)?;
        other.expect_data(&name).map(drop)
    })
}

fn must_be_fresh_takes_stale_data_from_the_producer(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    pair.send_interest(interest(&name).must_be_fresh(true))?;
    pair.send_data(data(&name).freshness_ms(0)).map(drop)
}

fn an_implicit_digest_takes_only_its_own_packet(s: &mut Session) -> Result<()> {
    let mut pair = s.pair()?;
    (0..NAME_COUNT).try_for_each(|n| {
        let name = s.name(n);
        let wanted = data(&name).to_vec();
        pair.send_interest(interest(&with_digest(&name, &wanted)))?;
        pair.producer.send(data(&name).content(b"another packet"))?;
        pair.send_data(&wanted).map(drop)
    })
}

fn different_parameters_make_different_interests(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    let first = pair.send_interest(interest(&name).parameters(b"one"))?;
    let second = pair.send_interest(interest(&name).parameters(b"two"))?;
    ensure!(second.interest().parameters() == Some(&b"two"[..]));
    pair.send_data(data(&second.name))?;
    pair.send_data(data(&first.name)).map(drop)
}
