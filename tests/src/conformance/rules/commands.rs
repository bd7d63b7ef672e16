//! The form of commands and datasets, and those of the FIB, the cache and the strategies.

use anyhow::{Context, Result, ensure};
use poolcache_wire::management::cs_flags::{ADMIT, SERVE};
use poolcache_wire::management::{
    ControlParameters, CsInfo, FibEntry, Form, ForwarderStatus, Record, Scope, Signing,
    StrategyChoice, Verb,
};
use poolcache_wire::{Component, NackReason, NameBuf, tlv, types};
use sha2::{Digest, Sha256};

use super::common::expect_no_success;
use crate::conformance::session::{Pair, Session, named};
use crate::{eventually, interest, name, signing};

group![
    a_command_may_be_signed_in_either_form,
    a_missing_or_forbidden_field_gives_400,
    an_unknown_command_is_refused_or_ignored,
    a_next_hop_is_added_listed_and_removed,
    a_next_hop_needs_a_face,
    a_strategy_is_given_its_version_and_listed,
    an_unknown_strategy_is_refused_and_the_root_keeps_one,
    erasing_takes_a_prefix_out_of_the_cache,
    erasing_stops_at_the_count;
    exclusive: a_long_dataset_comes_in_segments,
    the_cache_can_stop_admitting_or_serving,
    the_cache_holds_no_more_than_its_capacity,
    cache_and_general_status_count_traffic,
];

fn a_command_may_be_signed_in_either_form(s: &mut Session) -> Result<()> {
    for form in [Form::SignedInterest, Form::NameComponents] {
        let (mut producer, prefix) = (s.app()?, s.name(format!("{form:?}")));
        let reply = producer.rib_request(|now| {
            Verb::RibRegister.interest(Scope::Localhost, &named(&prefix), Signing { form, ..now })
        })?;
        s.expect_hops(&prefix, &[(producer.face_id()?, 0)])?;

        // python-ndn checks a reply's signature if that is a digest.
        let elements = tlv::whole(&reply.packet, types::DATA)?;
        let info = tlv::find(elements, types::SIGNATURE_INFO).unwrap_or_default();
        let value = tlv::find(elements, types::SIGNATURE_VALUE).unwrap_or_default();
        if tlv::find(info, types::SIGNATURE_TYPE) == Some(&[0]) {
            let signed = elements.len() - tlv::element_len(types::SIGNATURE_VALUE, value.len());
            ensure!(Sha256::digest(&elements[..signed])[..] == *value, "a wrong DigestSha256");
        }
    }
    Ok(())
}

fn a_missing_or_forbidden_field_gives_400(s: &mut Session) -> Result<()> {
    use Verb::*;
    let nothing = ControlParameters::default();
    let verbs = [FibAddNextHop, FibRemoveNextHop, CsErase, StrategySet, StrategyUnset];
    for verb in verbs.into_iter().chain([FaceCreate, FaceDestroy, RibRegister, RibUnregister]) {
        s.expect_code(400, verb, &nothing)?;
    }
    let with_name = named(&s.root);
    s.expect_code(400, FaceUpdate, &with_name)?;
    s.expect_code(400, CsConfig, &with_name)?;
    s.expect_code(400, RibRegister, &ControlParameters { capacity: Some(1), ..with_name })
}

fn an_unknown_command_is_refused_or_ignored(s: &mut Session) -> Result<()> {
    let mut command = Scope::Localhost.name("fib", "no-such-verb");
    command.push(Component::generic(&named(&s.root).to_vec()));
    let mut app = s.app()?;
    app.send(interest(&command).must_be_fresh(true))?;
    expect_no_success(&mut app)?;
    app.face_id().map(drop)
}

fn a_next_hop_is_added_listed_and_removed(s: &mut Session) -> Result<()> {
    let (mut pair, root) = (Pair { consumer: s.app()?, producer: s.app()? }, s.root.clone());
    let face = pair.producer.face_id()?;
    let added = pair.producer.command(Verb::FibAddNextHop, &named(&root))?;
    ensure!((added.face_id, added.cost) == (Some(face), Some(0)));
    s.expect_hops(&root, &[(face, 0)])?;
    pair.exchange(&s.name("a"))?;
    ensure!(pair.producer.command(Verb::FibRemoveNextHop, &named(&root))?.face_id == Some(face));
    pair.consumer.send(interest(&s.name("b")))?;
    pair.consumer.expect_nack(&s.name("b"), NackReason::NoRoute)?;
    s.expect_hops(&root, &[])
}

fn a_next_hop_needs_a_face(s: &mut Session) -> Result<()> {
    let hop = ControlParameters { face_id: Some(1 << 40), ..named(&s.root) };
    s.expect_code(410, Verb::FibAddNextHop, &hop)
}

/// Waits until `strategy-choice/list` gives `prefix` this strategy, or none.
fn expect_choice(s: &mut Session, prefix: &NameBuf, wanted: Option<&NameBuf>) -> Result<()> {
    eventually(&format!("{prefix} to be listed with {wanted:?}"), || {
        let choices: Vec<StrategyChoice> = s.control.dataset("strategy-choice", "list")?;
        let listed = choices.iter().find(|choice| choice.name == *prefix);
        Ok((listed.map(|choice| &choice.strategy) == wanted).then_some(()))
    })
}

fn a_strategy_is_given_its_version_and_listed(s: &mut Session) -> Result<()> {
    let root = s.root.clone();
    for strategy in ["multicast", "best-route"] {
        let full = name(&format!("/localhost/nfd/strategy/{strategy}/v=5"));
        ensure!(s.strategy(strategy)?.strategy.as_ref() == Some(&full));
        ensure!(s.strategy(&format!("{strategy}/v=5"))?.strategy.as_ref() == Some(&full));
        expect_choice(s, &root, Some(&full))?;
    }
    s.control.command(Verb::StrategyUnset, &named(&root))?;
    expect_choice(s, &root, None)
}

fn an_unknown_strategy_is_refused_and_the_root_keeps_one(s: &mut Session) -> Result<()> {
    let strategy = Some(name("/localhost/nfd/strategy/no-such-strategy"));
    s.expect_code(404, Verb::StrategySet, &ControlParameters { strategy, ..named(&s.root) })?;
    s.expect_code(400, Verb::StrategyUnset, &named(&NameBuf::new()))?;
    expect_choice(s, &NameBuf::new(), Some(&name("/localhost/nfd/strategy/best-route/v=5")))
}

/// A pair that has fetched `a/0`, `a/1` and so on.
fn pair_with_cached(s: &mut Session, count: usize) -> Result<Pair> {
    let mut pair = s.pair()?;
    (0..count).try_for_each(|n| pair.exchange(&s.name(format!("a/{n}"))).map(drop))?;
    Ok(pair)
}

fn erase(s: &mut Session, count: Option<u64>) -> Result<Option<u64>> {
    Ok(s.control.command(Verb::CsErase, &ControlParameters { count, ..named(&s.name("a")) })?.count)
}

fn erasing_takes_a_prefix_out_of_the_cache(s: &mut Session) -> Result<()> {
    let mut pair = pair_with_cached(s, 10)?;
    pair.exchange(&s.name("b"))?;
    ensure!(erase(s, None)? == Some(10));
    (0..10).try_for_each(|n| pair.send_interest(interest(&s.name(format!("a/{n}")))).map(drop))?;
    pair.expect_hit(interest(&s.name("b"))).map(drop)
}

fn erasing_stops_at_the_count(s: &mut Session) -> Result<()> {
    pair_with_cached(s, 10)?;
    ensure!([erase(s, Some(3))?, erase(s, Some(100))?, erase(s, None)?] == [3, 7, 0].map(Some));
    Ok(())
}

fn a_long_dataset_comes_in_segments(s: &mut Session) -> Result<()> {
    const ENTRIES: usize = 100;
    let mut app = s.app()?;
    let face = app.face_id()?;
    (0..ENTRIES).try_for_each(|n| s.route(&s.name(format!("{n:0>300}")), face, 0))?;
    eventually("every entry in fib/list", || {
        let fib: Vec<FibEntry> = s.control.dataset("fib", "list")?;
        let ours = fib.iter().filter(|entry| entry.name.as_name().starts_with(s.root.as_name()));
        Ok((ours.count() == ENTRIES).then_some(()))
    })
}

fn cs_info(s: &mut Session, what: &str, wanted: impl Fn(&CsInfo) -> bool) -> Result<CsInfo> {
    let mut last = None;
    eventually(what, || {
        last = s.control.dataset::<CsInfo>("cs", "info")?.pop();
        Ok(last.clone().filter(&wanted))
    })
    .with_context(|| format!("cs/info says {last:?}"))
}

fn cs_flags(flags: u64) -> ControlParameters {
    ControlParameters { flags: Some(flags), mask: Some(ADMIT | SERVE), ..Default::default() }
}

fn the_cache_can_stop_admitting_or_serving(s: &mut Session) -> Result<()> {
    let (mut pair, kept, refused) = (pair_with_cached(s, 1)?, s.name("a/0"), s.name("b"));
    s.undo_with(Verb::CsConfig, cs_flags(ADMIT | SERVE));
    ensure!(s.control.command(Verb::CsConfig, &cs_flags(SERVE))?.flags == Some(SERVE));
    pair.exchange(&refused)?;
    pair.exchange(&refused)?;
    pair.expect_hit(interest(&kept))?;
    ensure!(s.control.command(Verb::CsConfig, &cs_flags(ADMIT))?.flags == Some(ADMIT));
    pair.exchange(&kept)?;
    cs_info(s, "the new flags", |info| info.flags == ADMIT).map(drop)
}

fn the_cache_holds_no_more_than_its_capacity(s: &mut Session) -> Result<()> {
    let capacity = s.control.command(Verb::CsConfig, &ControlParameters::default())?.capacity;
    s.undo_with(Verb::CsConfig, ControlParameters { capacity, ..Default::default() });
    let small = ControlParameters { capacity: Some(16), ..Default::default() };
    ensure!(s.control.command(Verb::CsConfig, &small)?.capacity == small.capacity);
    let mut pair = pair_with_cached(s, 200)?;
    pair.expect_hit(interest(&s.name("a/199")))?;
    cs_info(s, "1 to 16 entries", |info| info.capacity == 16 && (1..=16).contains(&info.entries))?;
    ensure!(matches!(erase(s, None)?, Some(1..=16)), "more is erased than the cache may hold");
    Ok(())
}

fn cache_and_general_status_count_traffic(s: &mut Session) -> Result<()> {
    // Far more than the requests for these datasets, which some forwarders count too.
    const PACKETS: u64 = 1000;
    let (before, cache) = (s.control.general_status()?, cs_info(s, "cs/info", |_| true)?);
    let mut pair = pair_with_cached(s, PACKETS as usize)?;
    (0..PACKETS).try_for_each(|_| pair.consumer.fetch(interest(&s.name("a/999"))).map(drop))?;
    cs_info(s, "the hits and misses", |now| {
        now.hits >= cache.hits + PACKETS && now.misses >= cache.misses + PACKETS
    })?;
    let counts = |s: &ForwarderStatus| {
        [s.in_interests / 2, s.out_interests, s.in_data, s.out_data / 2, s.satisfied_interests]
    };
    let after = eventually("the traffic in status/general", || {
        let now = s.control.general_status()?;
        let grown = counts(&now).iter().zip(counts(&before)).all(|(&n, was)| n >= was + PACKETS);
        Ok(grown.then_some(now))
    })?;
    ensure!(!after.version.is_empty() && after.fib_entries > 0 && after.cs_entries > 0);
    ensure!(after.start_time_ms <= after.current_time_ms);
    ensure!(after.current_time_ms.abs_diff(signing().unix_ms) < 60_000, "its clock is wrong");
    erase(s, None).map(drop)
}
