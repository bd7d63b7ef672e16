//! Where poolcache differs from NFD on purpose. Each rule finds out which way a forwarder goes, and
//! fails if it goes neither.

use anyhow::{Result, bail};
use poolcache_wire::Kind;
use poolcache_wire::management::Verb;
use poolcache_wire::management::route_flags::{CAPTURE, CHILD_INHERIT};

use super::common::{wait_for_expiry, with_digest};
use super::rib::register;
use crate::conformance::rule::{Check, Difference, Implementation};
use crate::conformance::session::{Pair, Session, named};
use crate::{Encode, QUIET, data, eventually, interest};

macro_rules! differences {
    ($($rule:ident { nfd: $nfd:literal, poolcache: $poolcache:literal $(,)? })*) => {
        pub fn rules() -> Vec<(&'static str, Check)> {
            vec![$((
                stringify!($rule),
                Check::Differs(Difference { nfd: $nfd, poolcache: $poolcache, observe: $rule }),
            )),*]
        }
    };
}

differences! {
    data_from_a_face_that_was_not_asked {
        nfd: "it satisfies the Interest",
        poolcache: "it is dropped, and the Interest stays pending",
    }
    a_first_prefix_interest_for_data_cached_by_its_exact_name {
        nfd: "the cache answers it",
        poolcache: "it goes upstream, and the cache answers the next one",
    }
    simultaneous_interests_with_different_hints {
        nfd: "they aggregate, so only the first hint is followed",
        poolcache: "each follows its own hint",
    }
    two_packets_of_one_name {
        nfd: "the cache keeps both",
        poolcache: "the cache keeps the later one",
    }
    an_interest_with_a_wrong_parameters_digest {
        nfd: "it is forwarded",
        poolcache: "it is dropped as malformed",
    }
    inheritance_after_a_capturing_route_goes {
        nfd: "longer prefixes stay without the routes that it had kept from them",
        poolcache: "longer prefixes inherit those routes again",
    }
}

/// Sends an Interest, and says whether the cache answered it or the producer was asked.
fn is_hit(pair: &mut Pair, interest: impl Encode) -> Result<bool> {
    pair.consumer.send(interest)?;
    let got = eventually("the Interest or its Data", || {
        Ok(pair.consumer.receive(QUIET)?.or(pair.producer.receive(QUIET)?))
    })?;
    match got.kind {
        Kind::Nack => bail!("got {got}"),
        kind => Ok(kind == Kind::Data),
    }
}

fn data_from_a_face_that_was_not_asked(s: &mut Session) -> Result<Implementation> {
    let (mut pair, mut stranger, name) = (s.pair()?, s.app()?, s.name("a"));
    pair.send_interest(interest(&name))?;
    stranger.send(data(&name).content(b"stranger"))?;
    s.wait_until_processed(&mut stranger)?;
    pair.producer.send(data(&name).content(b"producer"))?;
    let from_stranger = pair.consumer.expect_data(&name)?.data().content() == b"stranger";
    Ok(if from_stranger { Implementation::Nfd } else { Implementation::Poolcache })
}

fn a_first_prefix_interest_for_data_cached_by_its_exact_name(
    s: &mut Session,
) -> Result<Implementation> {
    let (mut pair, prefix, name) = (s.pair()?, s.name("a"), s.name("a/b"));
    pair.exchange(&name)?;
    if is_hit(&mut pair, interest(&prefix).can_be_prefix(true))? {
        return Ok(Implementation::Nfd);
    }
    pair.send_data(data(&name))?;
    pair.expect_hit(interest(&prefix).can_be_prefix(true)).map(|_| Implementation::Poolcache)
}

fn simultaneous_interests_with_different_hints(s: &mut Session) -> Result<Implementation> {
    let (east, west) = (s.name("east"), s.name("west"));
    let mut producers = [s.producer_of(&east, 0)?, s.producer_of(&west, 0)?];
    let mut consumers = [s.app()?, s.app()?];
    // On a loaded machine NFD can take the second Interest for a retransmission, so try again.
    for attempt in 0..6 {
        let name = s.name(attempt);
        for (consumer, hint) in consumers.iter_mut().zip([&east, &west]) {
            consumer.send(interest(&name).hints(&[hint.as_name()]))?;
        }
        consumers.iter_mut().try_for_each(|consumer| s.wait_until_processed(consumer))?;
        let mut asked = 0;
        for producer in &mut producers {
            asked += producer.drain()?.len();
        }
        producers.iter_mut().try_for_each(|producer| producer.send(data(&name)))?;
        consumers.iter_mut().try_for_each(|consumer| consumer.expect_data(&name).map(drop))?;
        if asked == 1 {
            return Ok(Implementation::Nfd);
        }
    }
    Ok(Implementation::Poolcache)
}

fn two_packets_of_one_name(s: &mut Session) -> Result<Implementation> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    let packets = [b"first", b"later"].map(|content| data(&name).content(content).to_vec());
    for packet in &packets {
        pair.send_interest(interest(&with_digest(&name, packet)))?;
        pair.send_data(packet)?;
    }
    pair.expect_hit(interest(&with_digest(&name, &packets[1])))?;
    let kept = is_hit(&mut pair, interest(&with_digest(&name, &packets[0])))?;
    Ok(if kept { Implementation::Nfd } else { Implementation::Poolcache })
}

fn an_interest_with_a_wrong_parameters_digest(s: &mut Session) -> Result<Implementation> {
    let mut pair = s.pair()?;
    let face = pair.producer.face_id()?;
    let mut forged = interest(&s.name("a")).parameters(b"1").to_vec();
    forged.pop();
    forged.push(b'2');
    pair.consumer.send(&forged)?;
    s.wait_until_processed(&mut pair.consumer)?;
    // The client refuses to read that Interest, so the face's counter confirms what it was.
    pair.consumer.send(interest(&s.name("b")))?;
    let intact = pair.producer.expect_interest(&s.name("b")).is_ok();
    s.face(face, |face| face.out_interests == if intact { 1 } else { 2 })?;
    Ok(if intact { Implementation::Poolcache } else { Implementation::Nfd })
}

fn inheritance_after_a_capturing_route_goes(s: &mut Session) -> Result<Implementation> {
    let (middle, leaf) = (s.name("middle"), s.name("middle/leaf"));
    let (_top, top) = register(s, &s.root, 1, CHILD_INHERIT)?;
    let (mut capturing, capture) = register(s, &middle, 2, CAPTURE | CHILD_INHERIT)?;
    let (_leaf, own) = register(s, &leaf, 3, 0)?;
    s.expect_hops(&leaf, &[(capture, 2), (own, 3)])?;
    capturing.command(Verb::RibUnregister, &named(&middle))?;
    s.expect_hops(&middle, &[])?;
    // Outlasts a version of the dataset that was made halfway through the change.
    wait_for_expiry();
    wait_for_expiry();
    if s.control.next_hops(&leaf)?.len() == 1 {
        return s.expect_hops(&leaf, &[(own, 3)]).map(|()| Implementation::Nfd);
    }
    s.expect_hops(&leaf, &[(top, 1), (own, 3)]).map(|()| Implementation::Poolcache)
}
