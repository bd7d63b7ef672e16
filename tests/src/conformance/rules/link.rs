//! The link protocol: framing, fragments, PIT tokens, congestion marks and local fields.

use anyhow::{Result, ensure};
use poolcache_wire::management::{ControlParameters, Verb, face_flags};
use poolcache_wire::{Fragmenter, LinkHeader, MAX_PACKET, tlv, types};

use crate::conformance::session::{Pair, Session};
use crate::{Client, data, interest};

group![
    a_stream_may_be_cut_anywhere,
    one_write_may_hold_many_packets,
    the_largest_packet_passes_whole,
    idle_frames_and_ignorable_fields_do_no_harm,
    fragments_are_reassembled_in_any_order,
    a_packet_is_fragmented_to_the_mtu,
    each_consumer_gets_its_own_pit_token_back,
    a_hit_returns_the_pit_token,
    a_producer_may_echo_whatever_pit_token_it_gets,
    a_congestion_mark_travels_downstream,
    incoming_face_id_is_given_only_on_request,
    incoming_face_id_of_a_hit_is_the_content_store,
    next_hop_face_id_overrides_the_fib,
    next_hop_face_id_needs_local_fields,
];

fn token(pit_token: &[u8]) -> LinkHeader<'_> {
    LinkHeader { pit_token, ..Default::default() }
}

fn a_stream_may_be_cut_anywhere(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("x".repeat(260)));
    for byte in interest(&name).to_vec() {
        pair.consumer.send(&[byte])?;
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    pair.producer.expect_interest(&name).map(drop)
}

fn one_write_may_hold_many_packets(s: &mut Session) -> Result<()> {
    let mut pair = s.pair()?;
    let mut names: Vec<_> = (0..300).map(|n| s.name(n)).collect();
    pair.consumer.send(&names.iter().flat_map(|n| interest(n).to_vec()).collect::<Vec<_>>())?;
    while !names.is_empty() {
        let got = pair.producer.receive(crate::PATIENCE)?;
        let at = got.and_then(|got| names.iter().position(|name| *name == got.name));
        let Some(at) = at else { anyhow::bail!("{} of 300 Interests are missing", names.len()) };
        names.swap_remove(at);
    }
    pair.producer.expect_nothing()
}

fn the_largest_packet_passes_whole(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    let overhead = data(&name).content(&[0; 1000]).to_vec().len() - 1000;
    pair.send_interest(interest(&name))?;
    let got = pair.send_data(data(&name).content(&vec![1; MAX_PACKET - overhead]))?;
    // ndn-cxx takes neither fragments nor a longer frame.
    ensure!(got.frame_lens == [MAX_PACKET]);
    Ok(())
}

fn idle_frames_and_ignorable_fields_do_no_harm(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    let mut frames = vec![types::LP_PACKET as u8, 0];
    tlv::put_nested(&mut frames, types::LP_PACKET, |out| {
        tlv::put(out, 900, b"ignorable");
        tlv::put(out, types::FRAGMENT, &interest(&name).to_vec());
    });
    pair.consumer.send(&frames)?;
    pair.producer.expect_interest(&name).map(drop)
}

fn fragments_are_reassembled_in_any_order(s: &mut Session) -> Result<()> {
    let ((producer, face), name) = (s.router()?, s.name("a"));
    s.route(&name, face, 0)?;
    let mut pair = Pair { consumer: s.app()?, producer };
    pair.send_interest(interest(&name))?;
    let sent =
        data(&name).content(&(0..5000).map(|n| (n % 251) as u8).collect::<Vec<_>>()).to_vec();
    let mut pieces = Vec::new();
    Fragmenter::new(77).split(&LinkHeader::default(), &sent, 1000, |head, piece| {
        pieces.push([head, piece].concat())
    });
    pieces.rotate_left(2);
    pieces.iter().rev().try_for_each(|piece| pair.producer.send(piece))?;
    let got = pair.consumer.expect_data(&name)?;
    ensure!(got.packet == sent && got.frame_lens.len() == 1, "the Data did not arrive whole");
    Ok(())
}

fn a_packet_is_fragmented_to_the_mtu(s: &mut Session) -> Result<()> {
    const MTU: usize = 600;
    let (consumer, _) =
        s.router_with(ControlParameters { mtu: Some(MTU as u64), ..Default::default() })?;
    let (mut pair, name) = (Pair { consumer, producer: s.producer(0)? }, s.name("a"));
    pair.consumer.send_with(token(b"token"), interest(&name))?;
    pair.producer.expect_interest(&name)?;
    let got = pair.send_data(data(&name).content(&[9; 5000]))?;
    ensure!(got.frame_lens.iter().all(|&len| len <= MTU), "frames of {:?} bytes", got.frame_lens);
    ensure!(got.header().pit_token == b"token");
    Ok(())
}

fn each_consumer_gets_its_own_pit_token_back(s: &mut Session) -> Result<()> {
    let (mut producer, name) = (s.producer(0)?, s.name("a"));
    let mut consumers = Vec::new();
    for pit_token in [&[1][..], &[2; 32], &[]] {
        let mut consumer = s.app()?;
        consumer.send_with(token(pit_token), interest(&name))?;
        s.wait_until_processed(&mut consumer)?;
        consumers.push((consumer, pit_token));
    }
    producer.expect_interest(&name)?;
    producer.send(data(&name))?;
    consumers.into_iter().try_for_each(|(mut consumer, pit_token)| {
        ensure!(consumer.expect_data(&name)?.header().pit_token == pit_token);
        Ok(())
    })
}

fn a_hit_returns_the_pit_token(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    pair.exchange(&name)?;
    for pit_token in [&b"first"[..], b"second", b""] {
        pair.consumer.send_with(token(pit_token), interest(&name))?;
        ensure!(pair.consumer.expect_data(&name)?.header().pit_token == pit_token);
    }
    Ok(())
}

fn a_producer_may_echo_whatever_pit_token_it_gets(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    pair.consumer.send_with(token(b"downstream"), interest(&name))?;
    let asked = pair.producer.expect_interest(&name)?;
    ensure!(asked.header().pit_token != b"downstream", "a token lasts for one hop");
    pair.producer.send_with(token(asked.header().pit_token), data(&name))?;
    ensure!(pair.consumer.expect_data(&name)?.header().pit_token == b"downstream");
    Ok(())
}

fn a_congestion_mark_travels_downstream(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("a"));
    pair.send_interest(interest(&name))?;
    let marked = LinkHeader { congestion_mark: true, ..Default::default() };
    pair.producer.send_with(marked, data(&name))?;
    ensure!(pair.consumer.expect_data(&name)?.header().congestion_mark, "the mark was lost");
    Ok(())
}

/// Turns local fields on for `app`, and gives its face's number.
fn local_fields(app: &mut Client) -> Result<u64> {
    let bit = Some(face_flags::LOCAL_FIELDS);
    let request = ControlParameters { flags: bit, mask: bit, ..Default::default() };
    let flags = app.command(Verb::FaceUpdate, &request)?.flags.unwrap_or(0);
    ensure!(flags & face_flags::LOCAL_FIELDS != 0, "the reply lacks the flag of local fields");
    app.face_id()
}

fn incoming_face_id_is_given_only_on_request(s: &mut Session) -> Result<()> {
    let (mut pair, name) = (s.pair()?, s.name("b"));
    ensure!(pair.send_interest(interest(&s.name("a")))?.header().incoming_face.is_none());
    let (consumer, producer) =
        (local_fields(&mut pair.consumer)?, local_fields(&mut pair.producer)?);
    ensure!(
        pair.send_interest(interest(&name))?.header().incoming_face.map(u64::from)
            == Some(consumer)
    );
    ensure!(pair.send_data(data(&name))?.header().incoming_face.map(u64::from) == Some(producer));
    Ok(())
}

fn incoming_face_id_of_a_hit_is_the_content_store(s: &mut Session) -> Result<()> {
    const CONTENT_STORE: u32 = 254;
    let (mut pair, name) = (s.pair()?, s.name("a"));
    local_fields(&mut pair.consumer)?;
    pair.exchange(&name)?;
    ensure!(pair.expect_hit(interest(&name))?.header().incoming_face == Some(CONTENT_STORE));
    Ok(())
}

fn through(face: u64) -> Result<LinkHeader<'static>> {
    Ok(LinkHeader { next_hop_face: Some(face.try_into()?), ..Default::default() })
}

fn next_hop_face_id_overrides_the_fib(s: &mut Session) -> Result<()> {
    let (mut pair, (mut router, face), name) = (s.pair()?, s.router()?, s.name("a"));
    local_fields(&mut pair.consumer)?;
    pair.consumer.send_with(through(face)?, interest(&name))?;
    ensure!(router.expect_interest(&name)?.header().next_hop_face.is_none());
    router.send(data(&name))?;
    pair.consumer.expect_data(&name)?;
    pair.producer.expect_nothing()
}

fn next_hop_face_id_needs_local_fields(s: &mut Session) -> Result<()> {
    let (mut consumer, mut chosen, name) = (s.app()?, s.app()?, s.name("a"));
    consumer.send_with(through(chosen.face_id()?)?, interest(&name))?;
    consumer.request(interest(&s.name("unrouted")))?;
    chosen.expect_nothing()
}
