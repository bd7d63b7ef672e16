//! Capture files, link layers and datagrams.

use std::time::Duration;

use poolcache_traces::{Format, Options};
use poolcache_wire::tlv;

use crate::packets::*;
use crate::{assert_refused, gzip, read, zstd};

fn interests(count: u32) -> (Vec<Vec<u8>>, Vec<Vec<u8>>) {
    let frames: Vec<_> = (0..count).map(interest).collect();
    let packets = frames.iter().map(|frame| ethernet(0x8624, frame)).collect();
    (frames, packets)
}

#[test]
fn both_containers_are_read_in_either_byte_order() {
    let (frames, packets) = interests(3);
    let (milli, micro) = (Duration::from_millis(1), Duration::from_micros(1));
    for order in [u32::to_le_bytes as Order, u32::to_be_bytes] {
        for (file, format, step) in [
            (pcap_as(order, 0xa1b2_c3d4, 1, &packets), Format::Pcap, milli),
            (pcap_as(order, 0xa1b2_3c4d, 1, &packets), Format::Pcap, micro),
            (pcapng(order, 1, &packets), Format::Pcapng, milli),
        ] {
            for capture in [read(&file), read(gzip(&file)), read(zstd(&file))] {
                assert_eq!(
                    (capture.format, &capture.frames, capture.skips()),
                    (format, &frames, vec![])
                );
                assert_eq!([capture.hops[0].0, capture.hops[2].0], [Duration::ZERO, 2 * step]);
            }
        }
    }
}

#[test]
fn joined_captures_are_read_through_on_a_clock_that_never_goes_back() {
    let (_, packets) = interests(3);
    let sections = [pcapng(u32::to_le_bytes, 1, &packets), pcapng(u32::to_be_bytes, 1, &packets)];
    for file in [sections.concat(), pcap(1, &packets).repeat(2)] {
        let capture = read(file);
        assert_eq!((capture.frames.len(), capture.skips()), (6, vec![]));
        assert!(capture.hops.is_sorted_by_key(|hop| hop.0));
    }
}

#[test]
fn ndn_is_found_over_every_link_layer() {
    let frame = interest(1);
    let (v4, v6) = (ipv4(UDP, &udp(6363, &frame)), ipv6(UDP, &udp(6363, &frame)));
    let mut old = Vec::new();
    tlv::put_nested(&mut old, 80, |out| {
        tlv::put(out, 81, &[0; 8]);
        tlv::put(out, 84, &frame);
    });
    let with_options = ipv6(0, &[&[UDP, 0, 0, 0, 0, 0, 0, 0][..], &udp(6363, &frame)].concat());
    for (link_type, packet) in [
        (1, ethernet(0x8624, &[&frame[..], &[0; 20]].concat())),
        (1, ethernet(0x8624, &old)),
        (1, ethernet(0x0800, &[&v4[..], &[0; 4]].concat())),
        (1, ethernet(0x86dd, &with_options)),
        (1, ethernet(0x88a8, &[&[0, 1, 0x81, 0, 0, 2, 0x86, 0x24][..], &frame].concat())),
        (113, [&[0, 0, 0, 1, 0, 6, 2, 0, 0, 0, 0, 1, 0, 0, 0x86, 0xdd][..], &v6].concat()),
        (
            276,
            [&[0x86, 0x24, 0, 0, 0, 0, 0, 1, 0, 1, 0, 6, 2, 0, 0, 0, 0, 1, 0, 0][..], &frame]
                .concat(),
        ),
        (0, [&[2, 0, 0, 0][..], &v4].concat()),
        (9, [&[0, 0x77][..], &frame].concat()),
        (101, ipv4(UDP, &udp(7001, &frame))),
    ] {
        let capture = read(pcap(link_type, &[packet]));
        assert_eq!(
            (capture.skips(), &capture.frames),
            (vec![], &vec![frame.clone()]),
            "{link_type}"
        );
    }
}

#[test]
fn peers_are_numbered_as_they_appear_and_know_their_kind() {
    let (host, other, local) = ([192, 0, 2, 1], [192, 0, 2, 2], [127, 0, 0, 1]);
    let datagram = udp(6363, &interest(1));
    let capture = read(raw(&[
        ipv4_between([host, other], UDP, 0, &datagram),
        ipv4_between([host, [224, 0, 23, 170]], UDP, 0, &datagram),
        ipv4_between([local, local], TCP, 0, &tcp([5000, 6363], [1, 1], ACK, &interest(1))),
        ipv4_between([local, local], TCP, 0, &tcp([6363, 5000], [1, 1], ACK, &data(1))),
    ]));
    let hops: Vec<_> =
        capture.hops.iter().map(|(_, from, to)| (from.id, to.id, from.local, to.group)).collect();
    assert_eq!(
        hops,
        [(0, 1, false, false), (0, 2, false, true), (3, 4, true, false), (4, 3, true, false)]
    );
}

#[test]
fn ip_fragments_are_reassembled_in_any_order_and_losses_counted() {
    let frame = data(3500);
    for version in [4, 6] {
        let parts = fragments(version, &udp(6363, &frame));
        let capture = read(raw(&[3, 1, 1, 0, 2, 0, 1, 3].map(|index| parts[index].clone())));
        assert_eq!(capture.frames, std::slice::from_ref(&frame));
        assert_eq!(capture.skips(), [("incomplete_ip_datagram", 1, 6)]);
    }
}

#[test]
fn packets_that_are_not_ndn_or_are_damaged_are_counted() {
    let frame = interest(1);
    let capture = read(pcap(
        1,
        &[
            ethernet(0x0806, &[0; 28]),
            ethernet(0x0800, &ipv4(UDP, &udp(53, b"\x05\x03abc"))),
            ethernet(0x0800, &[0x45, 0]),
            ethernet(0x0800, &ipv4(UDP, &udp(6363, &frame[..9]))),
            ethernet(0x0800, &ipv4(UDP, &udp(6363, &frame.repeat(2)))),
        ],
    ));
    assert_eq!(capture.frames.len(), 2);
    assert_eq!(
        capture.skips(),
        [("not_ndn", 2, 1), ("damaged_header", 1, 3), ("damaged_ndn_frame", 1, 4)]
    );
}

#[test]
fn a_capture_without_ndn_is_refused_with_the_cause() {
    let (_, packets) = interests(1);
    let mut snapped = pcap(1, &[packets[0][..20].to_vec()]);
    snapped[36] = 200;
    for (file, cause) in [
        (pcap(1, &[]), "no NDN packet"),
        (pcap(1, &[])[..10].to_vec(), "truncated"),
        (pcap(1, &[ethernet(0x0806, &[0; 28])]), "1 skipped as not_ndn"),
        (pcap(105, &packets), "unknown_link_type"),
        (snapped, "capture with `-s 0`"),
    ] {
        assert_refused(file, &Options::default(), cause);
    }
}

#[test]
fn a_truncated_capture_gives_its_readable_part_and_a_warning() {
    let (frames, packets) = interests(4);
    for is_classic in [true, false] {
        let container =
            |all| if is_classic { pcap(1, all) } else { pcapng(u32::to_be_bytes, 1, all) };
        let (whole, last) = (container(&packets[..]), container(&packets[..3]).len());
        for len in last + 1..whole.len() {
            let capture = read(&whole[..len]);
            assert_eq!(
                (&capture.frames[..], capture.skips()),
                (&frames[..3], vec![("truncated", 1, 4)])
            );
            assert!(
                capture.warnings[0].contains(&format!("truncated at packet 4 (offset {last})"))
            );
        }
    }
}

#[test]
fn reading_goes_on_after_a_damaged_length() {
    let (mut frames, packets) = interests(5);
    frames.remove(2);
    let little = u32::to_le_bytes;
    for (file, at) in [
        (pcap(1, &packets), pcap(1, &packets[..2]).len() + 8),
        (pcapng(little, 1, &packets), pcapng(little, 1, &packets[..2]).len() + 4),
    ] {
        for len in [0, 4000, u32::MAX] {
            let mut file = file.clone();
            file[at..at + 4].copy_from_slice(&little(len));
            let capture = read(file);
            assert_eq!(
                (&capture.frames, capture.skips()),
                (&frames, vec![("damaged_record", 1, 3)])
            );
        }
    }
}
