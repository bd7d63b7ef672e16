//! Bad input and bad peers harm nobody but themselves.

use anyhow::{Context, Result};
use poolcache_wire::{NameBuf, tlv, types};

use crate::conformance::session::{Pair, Session};
use crate::{data, interest};

group![
    a_bad_packet_is_dropped_and_its_stream_lives_on,
    a_bad_datagram_is_dropped_and_its_face_lives_on,
    bad_data_satisfies_nothing,
    a_stream_that_loses_framing_is_closed_alone,
    a_peer_that_leaves_in_mid_packet_harms_nobody,
    a_peer_that_stops_reading_holds_up_nobody,
];

fn element(typ: u32, parts: &[&[u8]]) -> Vec<u8> {
    let mut out = Vec::new();
    tlv::put(&mut out, typ, &parts.concat());
    out
}

/// Frames of the right length that hold no valid packet, though most name `name`.
fn bad_frames(name: &NameBuf) -> Vec<Vec<u8>> {
    let components = name.as_name().as_bytes();
    let named = element(types::NAME, &[components]);
    let nonce = element(types::NONCE, &[&[1, 2, 3, 4]]);
    let fragment = element(types::FRAGMENT, &[&interest(name).to_vec()]);
    let number = |typ, n: u8| element(typ, &[&[n]]);
    let sequence = element(types::SEQUENCE, &[&[0; 8]]);
    let short_digest = element(types::NAME, &[components, &number(types::IMPLICIT_DIGEST, 0)]);
    vec![
        element(types::INTEREST, &[]),
        element(types::INTEREST, &[&nonce]),
        element(types::INTEREST, &[&named[..named.len() - 1]]),
        element(types::INTEREST, &[&short_digest, &nonce]),
        element(types::INTEREST, &[&named, &number(types::NONCE, 1)]),
        element(types::INTEREST, &[&named, &nonce, &number(201, 0)]),
        element(types::DATA, &[]),
        element(types::LP_PACKET, &[&element(types::FRAGMENT, &[b"no packet"])]),
        element(types::LP_PACKET, &[&number(901, 0), &fragment]),
        element(
            types::LP_PACKET,
            &[&sequence, &number(types::FRAG_INDEX, 5), &number(types::FRAG_COUNT, 2), &fragment],
        ),
    ]
}

/// Sends each frame and a good Interest after it, which must be the next that the producer sees.
fn expect_survival(s: &Session, mut pair: Pair, frames: &[Vec<u8>]) -> Result<()> {
    for (n, frame) in frames.iter().enumerate() {
        pair.consumer.send(frame)?;
        pair.exchange(&s.name(n)).with_context(|| format!("after the bytes {frame:02x?}"))?;
    }
    pair.producer.expect_nothing()
}

fn a_bad_packet_is_dropped_and_its_stream_lives_on(s: &mut Session) -> Result<()> {
    let pair = s.pair()?;
    expect_survival(s, pair, &bad_frames(&s.name("bad")))
}

fn a_bad_datagram_is_dropped_and_its_face_lives_on(s: &mut Session) -> Result<()> {
    let pair = Pair { consumer: s.router()?.0, producer: s.producer(0)? };
    let good = interest(&s.name("bad")).to_vec();
    let mut frames = bad_frames(&s.name("bad"));
    frames.extend([vec![5], vec![0xff; 100], good[..good.len() - 1].to_vec()]);
    expect_survival(s, pair, &frames)
}

fn bad_data_satisfies_nothing(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    pair.send_interest(interest(&name))?;
    let named = element(types::NAME, &[name.as_name().as_bytes()]);
    pair.producer
        .send(&element(types::DATA, &[&named, &element(types::CONTENT, &[b"unsigned"])]))?;
    pair.send_data(data(&name)).map(drop)
}

fn a_stream_that_loses_framing_is_closed_alone(s: &mut Session) -> Result<()> {
    let (mut pair, mut broken, name) = (s.pair()?, s.app()?, s.name("a"));
    pair.send_interest(interest(&name))?;
    // An Interest that claims 16 MiB. NFD gives up only once its buffer is full.
    let mut oversized = vec![types::INTEREST as u8, 254, 1, 0, 0, 0];
    oversized.resize(10_000, 0);
    broken.send(&oversized)?;
    broken.expect_closed()?;
    pair.send_data(data(&name)).map(drop)
}

fn a_peer_that_leaves_in_mid_packet_harms_nobody(s: &mut Session) -> Result<()> {
    let (mut pair, mut leaver, name) = (s.pair()?, s.app()?, s.name("a"));
    leaver.send(interest(&name))?;
    pair.producer.expect_interest(&name)?;
    leaver.send(&interest(&s.name("half")).to_vec()[..20])?;
    drop(leaver);
    pair.producer.send(data(&name))?;
    pair.exchange(&s.name("b")).map(drop)
}

fn a_peer_that_stops_reading_holds_up_nobody(s: &mut Session) -> Result<()> {
    let (mut pair, mut not_reading, name) = (s.pair()?, s.app()?, s.name("large"));
    pair.send_interest(interest(&name))?;
    pair.send_data(data(&name).content(&[0; 8000]))?;
    // 16 MB of answers in all, which no socket buffer holds.
    (0..20).try_for_each(|round| {
        (0..100).try_for_each(|_| not_reading.send(interest(&name)))?;
        pair.exchange(&s.name(round)).map(drop)
    })
}
