//! Seeded damage to valid packets: nothing panics, and what still parses is consistent.

use std::time::Duration;

use poolcache_wire::management::{
    Command, ControlParameters, Form, PrefixAnnouncement, Scope, Signing, ValidityPeriod, Verb,
};
use poolcache_wire::{
    Data, DataBuilder, Fragmenter, Interest, InterestBuilder, Kind, LinkFrame, LinkHeader,
    NackReason, NameBuf, Nonce, Packet, Reassembler, ReassemblyLimits, Rewrite, frame_len,
    peek_name,
};
use rand::Rng;
use rand::seq::IndexedRandom;

use crate::{name, seeded};

fn originals() -> Vec<Vec<u8>> {
    let (hint, digest) = (name("/h/i"), "01".repeat(32));
    let hints = [hint.as_name(); 2];
    let validity = ValidityPeriod {
        not_before: "20200101T000000".into(),
        not_after: "20400229T235959".into(),
    };
    let announcement =
        PrefixAnnouncement { name: name("/a"), expiration_ms: 9, validity: Some(validity) };
    let request = ControlParameters { name: Some(name("/a")), cost: Some(3), ..Default::default() };
    let signing = Signing { form: Form::NameComponents, ..Signing::default() };
    let mut packets = vec![
        announcement.to_data(1),
        Verb::RibRegister.interest(Scope::Localhost, &request, signing),
    ];
    for uri in [
        "/a/b/seg=1".to_owned(),
        format!("/a/sha256digest={digest}"),
        format!("/a/%01%20{}", "x".repeat(32)),
        format!("/300=a/{}", "x".repeat(260)),
    ] {
        let name = name(&uri);
        let plain = InterestBuilder::new(name.as_name());
        let full =
            plain.can_be_prefix(true).hints(&hints).nonce(Nonce(1)).lifetime_ms(9).hop_limit(3);
        let data = DataBuilder::new(name.as_name()).freshness_ms(5).content(b"hi");
        let data = data.final_block(hint.as_name().get(0).unwrap());
        packets.extend([
            plain.to_vec(),
            full.to_vec(),
            full.parameters(b"p").to_vec(),
            data.to_vec(),
        ]);
    }
    let token = LinkHeader { pit_token: b"tok", congestion_mark: true, ..Default::default() };
    let mut frames = packets.clone();
    for header in [token, LinkHeader { nack: Some(NackReason::Duplicate), ..token }] {
        for packet in &packets {
            Fragmenter::new(0).split(&header, packet, 300, |head, fragment_frame| {
                frames.push([head, fragment_frame].concat())
            });
        }
    }
    frames
}

fn damage(bytes: &mut Vec<u8>, rng: &mut impl Rng) {
    let at = rng.random_range(0..bytes.len());
    let telling =
        *[0, 1, 2, 5, 6, 7, 10, 30, 32, 34, 36, 80, 128, 253, 254, 255].choose(rng).unwrap();
    match rng.random_range(0..7) {
        0 => bytes[at] = rng.random(),
        1 => bytes[at] ^= 1 << rng.random_range(0..8),
        2 => bytes[at] = telling,
        3 => bytes.truncate(at + 1),
        4 => drop(bytes.splice(at..at, [253, 0])),
        // A new element under a corrected outer length gets past the first checks.
        _ if bytes.len() > 2 && bytes[1] < 250 => {
            bytes[1] += 3;
            bytes.splice(at + 1..at + 1, [telling, 1, 4]);
        }
        _ => bytes.insert(at, telling),
    }
}

fn check_rewrite(interest: &Interest<'_>, rng: &mut impl Rng) {
    let pool = name("/pool");
    let rewrite = Rewrite {
        nonce: rng.random::<bool>().then_some(Nonce(77)),
        spend_hop: rng.random(),
        drop_hints: rng.random_range(0..2),
        first_hint: rng.random::<bool>().then_some(pool.as_name()),
    };
    let mut out = Vec::new();
    rewrite.apply(interest, &mut out);
    let new = Interest::parse(&out).unwrap();
    let kept = |i: &Interest<'_>| {
        let parameters = i.parameters().map(<[u8]>::to_vec);
        (i.name().to_buf(), i.can_be_prefix(), i.must_be_fresh(), i.lifetime_ms(), parameters)
    };
    assert_eq!(kept(&new), kept(interest));
    assert_eq!(new.nonce(), rewrite.nonce.or(interest.nonce()));
    let spent = u8::from(rewrite.spend_hop);
    assert_eq!(new.hop_limit(), interest.hop_limit().map(|hops| hops.saturating_sub(spent)));
    let hints = rewrite.first_hint.into_iter().chain(interest.hints().skip(rewrite.drop_hints));
    assert!(new.hints().eq(hints));
}

fn read_everything(data: &Data<'_>) {
    let announcement = PrefixAnnouncement::parse(data).map(|a| a.lifetime_ms(1 << 41));
    std::hint::black_box((data.content(), data.content_type(), data.final_block(), &announcement));
}

#[test]
fn whatever_parses_after_damage_agrees_with_every_fast_path() {
    const ROUNDS: usize = 200_000;
    let (originals, mut rng) = (originals(), seeded(3));
    let mut reassembler = Reassembler::new(ReassemblyLimits::default());
    let mut parsed = 0;
    for round in 0..ROUNDS {
        let mut frame = originals.choose(&mut rng).unwrap().clone();
        for _ in 0..rng.random_range(1..3) {
            damage(&mut frame, &mut rng);
        }
        if let Ok(LinkFrame::Fragment(fragment)) = LinkFrame::parse(&frame) {
            let mut whole = Vec::new();
            if reassembler.push(0, &fragment, Duration::from_millis(round as u64), &mut whole)
                == Ok(true)
            {
                assert!(matches!(LinkFrame::parse(&whole), Ok(LinkFrame::Packet(..))));
                frame = whole;
            }
        }
        let (peeked, len) = (peek_name(&frame), frame_len(&frame));
        let Ok((header, packet)) = Packet::parse(&frame) else { continue };
        parsed += 1;
        assert_eq!(peeked, Some(packet.base_name().as_bytes()), "{frame:02x?}");
        assert_eq!(len, Ok(Some(frame.len())), "{frame:02x?}");
        assert_eq!(name(&packet.base_name().to_string()).as_name(), packet.base_name());
        let (kind, bytes) = match packet {
            Packet::Interest(interest) => {
                check_rewrite(&interest, &mut rng);
                let command = Command::parse(&interest);
                std::hint::black_box(command.map(|c| (c.parameters(), c.announcement())));
                (Kind::Interest, interest.as_bytes())
            }
            Packet::Nack(interest, _) => (Kind::Nack, interest.as_bytes()),
            Packet::Data(data) => {
                read_everything(&data);
                (Kind::Data, data.as_bytes())
            }
        };
        assert_eq!(Kind::of(&header, bytes), Some(kind));
    }
    assert!((ROUNDS / 10..ROUNDS * 9 / 10).contains(&parsed), "{parsed} parsed");
}

#[test]
fn any_text_is_refused_or_is_a_name_that_prints_back() {
    let parts = ["/", "/", ".", "%", "2E", "=", "seg", "1", "0", "é", "ndn:", "sha256digest", "a"];
    let mut rng = seeded(4);
    for _ in 0..50_000 {
        let text: String =
            (0..rng.random_range(0..8)).map(|_| *parts.choose(&mut rng).unwrap()).collect();
        if let Ok(parsed) = text.parse::<NameBuf>() {
            assert_eq!(name(&parsed.to_string()), parsed, "{text}");
        }
    }
}
