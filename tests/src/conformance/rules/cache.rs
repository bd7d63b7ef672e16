//! What the content store keeps, and which Interests it answers.

use anyhow::{Result, ensure};
use poolcache_wire::LinkHeader;

use super::common::{SHORT_MS, wait_for_expiry, with_digest};
use crate::conformance::session::Session;
use crate::{data, interest};

group![
    a_repeated_interest_is_a_hit,
    fresh_data_answers_must_be_fresh,
    stale_data_answers_all_but_must_be_fresh,
    data_without_a_freshness_period_is_stale_at_once,
    new_data_makes_a_stale_name_fresh_again,
    a_repeated_can_be_prefix_interest_is_a_hit,
    a_repeated_can_be_prefix_interest_heeds_freshness,
    data_fetched_by_prefix_answers_its_exact_name,
    an_exact_interest_misses_a_longer_name,
    an_implicit_digest_hits_only_its_own_packet,
    no_cache_data_is_delivered_but_not_kept,
    unsolicited_data_is_not_kept,
];

fn a_repeated_interest_is_a_hit(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    let first = pair.exchange(&name)?;
    pair.consumer = s.app()?;
    ensure!(pair.expect_hit(interest(&name))?.packet == first.packet, "the cache changed the Data");
    Ok(())
}

fn fresh_data_answers_must_be_fresh(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    pair.exchange(&name)?;
    pair.expect_hit(interest(&name).must_be_fresh(true)).map(drop)
}

fn stale_data_answers_all_but_must_be_fresh(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    pair.send_interest(interest(&name))?;
    pair.send_data(data(&name).freshness_ms(SHORT_MS))?;
    wait_for_expiry();
    pair.expect_hit(interest(&name))?;
    pair.send_interest(interest(&name).must_be_fresh(true)).map(drop)
}

fn data_without_a_freshness_period_is_stale_at_once(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    pair.send_interest(interest(&name))?;
    pair.send_data(data(&name).freshness_ms(0))?;
    pair.send_interest(interest(&name).must_be_fresh(true)).map(drop)
}

fn new_data_makes_a_stale_name_fresh_again(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    pair.send_interest(interest(&name))?;
    pair.send_data(data(&name).content(b"old").freshness_ms(0))?;
    pair.send_interest(interest(&name).must_be_fresh(true))?;
    pair.send_data(data(&name).content(b"new"))?;
    ensure!(pair.expect_hit(interest(&name).must_be_fresh(true))?.data().content() == b"new");
    Ok(())
}

fn a_repeated_can_be_prefix_interest_is_a_hit(s: &mut Session) -> Result<()> {
    let mut pair = s.pair()?;
    (0..8).try_for_each(|n| {
        let (prefix, name) = (s.name(n), s.name(format!("{n}/latest/v={n}")));
        pair.send_interest(interest(&prefix).can_be_prefix(true))?;
        pair.send_data(data(&name))?;
        ensure!(pair.expect_hit(interest(&prefix).can_be_prefix(true))?.name == name);
        Ok(())
    })
}

fn a_repeated_can_be_prefix_interest_heeds_freshness(s: &mut Session) -> Result<()> {
    let (mut pair, prefix) = (s.pair()?, s.name("a"));
    let latest = || interest(&prefix).can_be_prefix(true).must_be_fresh(true);
    pair.send_interest(latest())?;
    pair.send_data(data(&s.name("a/v=1")).freshness_ms(SHORT_MS))?;
    wait_for_expiry();
    pair.send_interest(latest())?;
    pair.send_data(data(&s.name("a/v=2")))?;
    ensure!(pair.expect_hit(latest())?.name == s.name("a/v=2"));
    Ok(())
}

fn data_fetched_by_prefix_answers_its_exact_name(s: &mut Session) -> Result<()> {
    let mut pair = s.pair()?;
    (0..8).try_for_each(|n| {
        let name = s.name(format!("{n}/v={n}/seg=0"));
        pair.send_interest(interest(&s.name(n)).can_be_prefix(true))?;
        pair.send_data(data(&name))?;
        pair.expect_hit(interest(&name)).map(drop)
    })
}

fn an_exact_interest_misses_a_longer_name(s: &mut Session) -> Result<()> {
    let (mut pair, prefix) = (s.pair()?, s.name("a"));
    pair.send_interest(interest(&prefix).can_be_prefix(true))?;
    pair.send_data(data(&s.name("a/b")))?;
    pair.exchange(&prefix).map(drop)
}

fn an_implicit_digest_hits_only_its_own_packet(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    let cached = pair.exchange(&name)?;
    pair.expect_hit(interest(&with_digest(&name, &cached.packet)))?;
    pair.send_interest(interest(&with_digest(&name, b"another packet"))).map(drop)
}

fn no_cache_data_is_delivered_but_not_kept(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    pair.send_interest(interest(&name))?;
    pair.producer.send_with(LinkHeader { no_cache: true, ..Default::default() }, data(&name))?;
    pair.consumer.expect_data(&name)?;
    pair.exchange(&name).map(drop)
}

fn unsolicited_data_is_not_kept(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    pair.producer.send(data(&name).content(b"nobody asked"))?;
    s.wait_until_processed(&mut pair.producer)?;
    pair.exchange(&name).map(drop)
}
