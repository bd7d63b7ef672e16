//! TCP and WebSocket streams in captures.

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::packets::*;
use crate::read;

pub fn segment(port: usize, sequence: u32, flags: u8, payload: &[u8]) -> Vec<u8> {
    ipv4(TCP, &tcp([5000, port], [sequence, 0], flags, payload))
}

/// The bytes of a stream in segments of `len`, from sequence number 1.
pub fn segments(port: usize, stream: &[u8], len: usize) -> Vec<Vec<u8>> {
    (1..)
        .step_by(len)
        .zip(stream.chunks(len))
        .map(|(at, bytes)| segment(port, at, ACK, bytes))
        .collect()
}

pub fn websocket_stream() -> (Vec<u8>, Vec<Vec<u8>>) {
    let (frames, mask) = (vec![interest(1), data(3000), interest(2)], Some([1, 2, 3, 4]));
    let stream = [
        b"GET / HTTP/1.1\r\nUpgrade: websocket\r\n\r\n".to_vec(),
        websocket(0x82, mask, &frames[0]),
        websocket(0x02, mask, &frames[1][..1000]),
        websocket(0x89, mask, b"ping"),
        websocket(0x80, mask, &frames[1][1000..]),
        websocket(0x82, None, &frames[2]),
        websocket(0x88, mask, &[3, 232]),
    ];
    (stream.concat(), frames)
}

#[test]
fn segments_that_are_shuffled_repeated_and_overlapping_give_the_frames_once() {
    let frames: Vec<_> = (0..20).flat_map(|id| [interest(id), data(id as usize * 200)]).collect();
    let stream = frames.concat();
    for seed in 0..50 {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        // Sequence numbers wrap inside the stream.
        let opening = u32::MAX - rng.random_range(0..stream.len() as u32);
        let (mut packets, mut at) = (Vec::new(), 0);
        while at < stream.len() {
            let start = at.saturating_sub(rng.random_range(0..3) * 10);
            at = stream.len().min(at + rng.random_range(1..600));
            let packet =
                segment(6363, opening.wrapping_add(1 + start as u32), ACK, &stream[start..at]);
            packets.extend(vec![packet; rng.random_range(1..3)]);
        }
        packets.shuffle(&mut rng);
        packets.insert(0, segment(6363, opening, SYN, &[]));
        let capture = read(raw(&packets));
        assert!(capture.frames == frames && capture.skipped.is_empty(), "seed {seed}");
    }
}

#[test]
fn a_segment_that_the_capture_missed_costs_only_its_frame() {
    let frames = [interest(1), data(3000), interest(2), data(2000)];
    let mut packets = segments(6363, &frames.concat(), 500);
    packets.remove(2);
    let unacknowledged = read(raw(&packets));
    let ends = [[192, 0, 2, 2], [192, 0, 2, 1]];
    packets.push(ipv4_between(ends, TCP, 0, &tcp([6363, 5000], [1, 2001], ACK, &interest(3))));
    let acknowledged = read(raw(&packets));
    assert_eq!(unacknowledged.frames, [interest(1), interest(2), data(2000)]);
    assert_eq!(acknowledged.frames, [interest(1), interest(2), data(2000), interest(3)]);
    for capture in [unacknowledged, acknowledged] {
        assert_eq!(capture.skips(), [("missing_tcp_segment", 1, 3)]);
    }
}

#[test]
fn a_capture_may_start_and_end_inside_a_frame() {
    let stream = [data(3000), interest(1), data(3000)].concat();
    let capture = read(raw(&segments(6363, &stream[700..5000], 1400)));
    assert_eq!(capture.frames, [interest(1)]);
    assert_eq!(capture.skips(), [("damaged_ndn_frame", 1, 1), ("unfinished_ndn_frame", 1, 4)]);
}

#[test]
fn a_segment_cut_by_the_snap_length_is_counted_once() {
    let mut packets = segments(6363, &[data(3000), interest(1)].concat(), 1000);
    let whole_len = packets[0].len() as u32;
    packets[0].truncate(100);
    let mut file = raw(&packets);
    file[36..40].copy_from_slice(&whole_len.to_le_bytes());
    let capture = read(file);
    assert_eq!(capture.frames, [interest(1)]);
    assert_eq!(capture.skips(), [("cut_by_snap_length", 1, 1)]);
}

#[test]
fn a_new_connection_may_use_the_same_ports() {
    let connection = |opening, id| {
        [segment(6363, opening, SYN, &[]), segment(6363, opening + 1, ACK, &interest(id))]
    };
    let capture = read(raw(&[connection(900, 1), connection(100, 2)].concat()));
    assert_eq!((capture.skips(), &capture.frames), (vec![], &vec![interest(1), interest(2)]));
}

#[test]
fn streams_on_other_ports_are_told_by_their_content() {
    let capture =
        read(raw(&[segment(22, 1, ACK, b"SSH-2.0\r\n"), segment(7001, 1, ACK, &interest(1))]));
    assert_eq!((capture.skips(), &capture.frames), (vec![("not_ndn", 1, 1)], &vec![interest(1)]));
}

#[test]
fn websocket_messages_are_unmasked_and_joined() {
    let (stream, frames) = websocket_stream();
    for (port, len) in [(9696, 1), (9696, 7), (9696, 1400), (8080, 1400)] {
        let capture = read(raw(&segments(port, &stream, len)));
        assert_eq!((capture.skips(), &capture.frames), (vec![], &frames), "{port} {len}");
    }
    assert_eq!(read(raw(&segments(9696, &stream[2000..], 1400))).frames, [interest(2)]);
}

#[test]
fn more_connections_than_the_table_holds_are_all_read() {
    let packet = |port| ipv4(TCP, &tcp([port, 6363], [1, 0], ACK, &interest(1)));
    let capture = read(raw(&(10_000..30_000).map(packet).collect::<Vec<_>>()));
    assert_eq!((capture.frames.len(), capture.skips()), (20_000, vec![]));
}
