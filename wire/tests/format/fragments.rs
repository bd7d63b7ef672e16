//! Fragmentation and reassembly.

use std::time::Duration;

use poolcache_wire::{
    Error, Fragmenter, LinkFrame, LinkHeader, MIN_MTU, NackReason, Reassembler, ReassemblyLimits,
    peek_name,
};
use rand::Rng;
use rand::seq::SliceRandom;

use crate::{el, hex, seeded};

fn fragment_frame(sequence: u64, index: u8, count: u8, payload: &str) -> Vec<u8> {
    let numbers = format!("5108{sequence:016x} 5201{index:02x} 5301{count:02x}");
    hex(&el(100, &(numbers + &el(80, payload))))
}

struct Receiver(Reassembler<u8>);

impl Receiver {
    fn holding(packets: usize) -> Self {
        Self(Reassembler::new(ReassemblyLimits { packets, timeout: Duration::from_millis(500) }))
    }

    fn push(&mut self, sender: u8, ms: u64, frame: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        let LinkFrame::Fragment(fragment) = LinkFrame::parse(frame)? else {
            return Ok(Some(frame.to_vec()));
        };
        assert_eq!(peek_name(frame), None);
        let mut whole = Vec::new();
        Ok(self.0.push(sender, &fragment, Duration::from_millis(ms), &mut whole)?.then_some(whole))
    }
}

#[test]
fn fragments_are_numbered_as_specified_across_the_wrap() {
    let mut frames = Vec::new();
    Fragmenter::new(u64::MAX).split(
        &LinkHeader::default(),
        &[5; 200],
        0,
        |head, fragment_frame| frames.push([head, fragment_frame].concat()),
    );
    assert_eq!(
        frames,
        [
            fragment_frame(u64::MAX, 0, 2, &"05".repeat(168)),
            fragment_frame(0, 1, 2, &"05".repeat(32))
        ]
    );
}

#[test]
fn any_packet_survives_any_mtu_in_any_order() {
    let largest = LinkHeader {
        pit_token: &[1; 32],
        scheme_state: &[2; 64],
        incoming_face: Some(u32::MAX),
        next_hop_face: Some(u32::MAX),
        nack: Some(NackReason::Congestion),
        no_cache: true,
        congestion_mark: true,
    };
    let (mut rng, mut receiver) = (seeded(2), Receiver::holding(4));
    let mut fragmenter = Fragmenter::new(u64::MAX - 99);
    for mtu in (MIN_MTU..600).chain((600..9300).step_by(41)) {
        for header in [LinkHeader::default(), largest] {
            for len in [mtu.min(8800), (mtu + 1).min(8800), rng.random_range(1..8800), 8800] {
                let mut packet = vec![6; len];
                rng.fill(&mut packet[1..]);
                let mut frames = Vec::new();
                fragmenter.split(&header, &packet, mtu, |head, fragment_frame| {
                    frames.push([head, fragment_frame].concat())
                });
                assert!(frames.iter().all(|frame| frame.len() <= mtu));
                assert_eq!(frames.len() == 1, header.frame_len(len) <= mtu);
                frames.shuffle(&mut rng);
                let last = frames.pop().unwrap();
                frames.iter().for_each(|frame| assert_eq!(receiver.push(0, 0, frame), Ok(None)));
                let whole = receiver.push(0, 0, &last).unwrap().unwrap();
                assert_eq!(LinkFrame::parse(&whole), Ok(LinkFrame::Packet(header, &packet)));
            }
        }
    }
    assert!(receiver.0.is_empty() && receiver.0.take_abandoned() == 0);
}

#[test]
fn senders_with_the_same_numbers_stay_apart() {
    let mut receiver = Receiver::holding(4);
    assert_eq!(receiver.push(1, 0, &fragment_frame(0, 0, 2, "a1")), Ok(None));
    assert_eq!(receiver.push(2, 0, &fragment_frame(1, 1, 2, "b2")), Ok(None));
    assert_eq!(receiver.push(1, 0, &fragment_frame(1, 1, 2, "a2")), Ok(Some(hex("6404 5002a1a2"))));
    assert_eq!(receiver.push(2, 0, &fragment_frame(0, 0, 2, "b1")), Ok(Some(hex("6404 5002b1b2"))));
}

#[test]
fn a_repeated_contradictory_or_oversized_fragment_spoils_nothing() {
    let mut receiver = Receiver::holding(1);
    receiver.push(0, 0, &fragment_frame(0, 0, 2, "a1")).unwrap();
    assert_eq!(receiver.push(0, 0, &fragment_frame(0, 0, 2, "ff")), Err(Error::InvalidFragment));
    assert_eq!(receiver.push(0, 0, &fragment_frame(2, 2, 3, "ff")), Err(Error::InvalidFragment));
    assert_eq!(
        receiver.push(0, 0, &fragment_frame(1, 1, 2, &"ff".repeat(8800))),
        Err(Error::TooLarge)
    );
    assert_eq!(
        receiver.push(1, 0, &fragment_frame(7, 0, 2, &"ff".repeat(8801))),
        Err(Error::TooLarge)
    );
    assert_eq!(receiver.push(0, 0, &fragment_frame(1, 1, 2, "a2")), Ok(Some(hex("6404 5002a1a2"))));
}

#[test]
fn each_fragment_renews_the_wait_and_a_late_one_finishes_nothing() {
    let mut receiver = Receiver::holding(4);
    for (first, gap, finishes) in [(0, 499, true), (10, 500, false)] {
        let mut push = |i: u8| {
            receiver.push(0, gap * u64::from(i), &fragment_frame(first + u64::from(i), i, 3, "aa"))
        };
        assert_eq!(
            [push(0), push(1), push(2)].map(|r| r.unwrap().is_some()),
            [false, false, finishes]
        );
    }
    receiver.0.expire(Duration::from_secs(2));
    assert!(receiver.0.is_empty());
    assert_eq!([receiver.0.take_abandoned(), receiver.0.take_abandoned()], [3, 0]);
}

#[test]
fn a_flood_of_unfinished_packets_displaces_only_its_own() {
    let mut receiver = Receiver::holding(8);
    receiver.push(1, 0, &fragment_frame(0, 0, 2, "a1")).unwrap();
    for packet in 0..1000 {
        assert_eq!(receiver.push(2, 0, &fragment_frame(packet * 2, 0, 2, "ff")), Ok(None));
    }
    assert_eq!(receiver.0.take_abandoned(), 1000 - 7);
    assert_eq!(receiver.push(1, 0, &fragment_frame(1, 1, 2, "a2")), Ok(Some(hex("6404 5002a1a2"))));
}
