//! NDNLPv2 headers and the framing of streams.

use poolcache_wire::{
    Error, Kind, LinkFrame, LinkHeader, MAX_FRAME, NackReason, Packet, frame_len, peek_name,
};

use crate::{el, hex};

const INTEREST: &str = "0505 0703080161";
const DATA: &str = "060c 0703080161 16031b0100 1700";

fn frame(fields: &str, packet: &str) -> Vec<u8> {
    hex(&el(100, &format!("{fields} {}", el(80, packet))))
}

#[test]
fn every_choice_of_fields_encodes_in_order_and_decodes() {
    let fields = [
        "6202 abcd",
        "fd0320 05 fd032101 96",
        "fd032c 02 0100",
        "fd0330 04 00010000",
        "fd0334 05 fd033501 01",
        "fd0340 01 01",
        "fd03bc 01 07",
    ];
    for choice in 0..128 {
        let has = |field: usize| choice >> field & 1 == 1;
        let header = LinkHeader {
            pit_token: if has(0) { &[0xab, 0xcd] } else { &[] },
            nack: has(1).then_some(NackReason::NoRoute),
            incoming_face: has(2).then_some(256),
            next_hop_face: has(3).then_some(65536),
            no_cache: has(4),
            congestion_mark: has(5),
            scheme_state: if has(6) { &[7] } else { &[] },
        };
        let chosen: String = (0..7).filter(|&f| has(f)).map(|f| fields[f]).collect();
        for len in [1, 200, 250, 252, 253, 8800] {
            let packet = "05".repeat(len);
            let expected = if choice == 0 { hex(&packet) } else { frame(&chosen, &packet) };
            let (packet, mut out) = (vec![5; len], Vec::new());
            header.encode(&packet, &mut out);
            assert_eq!(out, expected);
            assert_eq!(header.frame_len(len), out.len());
            assert_eq!(LinkFrame::parse(&out), Ok(LinkFrame::Packet(header, &packet)));
        }
    }
}

#[test]
fn nack_reasons_have_their_codes_and_sort_by_severity() {
    use NackReason::{Congestion, Duplicate, NoRoute, Unspecified};
    let reasons = [
        (Congestion, "fd03210132"),
        (Duplicate, "fd03210164"),
        (NoRoute, "fd03210196"),
        (Unspecified, ""),
    ];
    assert!(reasons.is_sorted());
    for (reason, value) in reasons {
        let (header, mut out) = (LinkHeader { nack: Some(reason), ..Default::default() }, vec![]);
        header.encode(&hex(INTEREST), &mut out);
        assert_eq!(out, frame(&el(800, value), INTEREST));
        assert_eq!(header.frame_len(7), out.len());
        assert!(matches!(Packet::parse(&out), Ok((_, Packet::Nack(_, read))) if read == reason));
    }
    let unknown = frame(&el(800, "fd03210107"), INTEREST);
    assert_eq!(Packet::parse(&unknown).unwrap().0.nack, Some(Unspecified));
}

#[test]
fn fields_of_other_link_features_are_ignored() {
    let number = "0000000000000001";
    for fields in [
        el(81, number) + "520100 530101",
        el(836, number).repeat(2) + &el(840, number),
        el(804, "") + &el(844, ""),
        el(832, "00"),
    ] {
        let bytes = frame(&fields, INTEREST);
        assert!(Packet::parse(&bytes).unwrap().0.is_empty(), "{fields}");
        assert_eq!(peek_name(&bytes), Some(&hex("080161")[..]));
    }
    assert_eq!(LinkFrame::parse(&hex("6400")), Ok(LinkFrame::Idle));
    assert_eq!(LinkFrame::parse(&hex(&el(100, &el(836, number)))), Ok(LinkFrame::Idle));
}

#[test]
fn each_fault_of_a_header_has_its_error() {
    let sequence = el(81, "0000000000000001");
    for (fields, error) in [
        (el(84, ""), Error::CriticalElement),
        (el(796, ""), Error::CriticalElement),
        (el(802, ""), Error::CriticalElement),
        (el(805, ""), Error::CriticalElement),
        (el(960, ""), Error::CriticalElement),
        (el(832, "01") + "6201aa", Error::CriticalElement),
        ("6201aa 6201aa".into(), Error::CriticalElement),
        (el(80, INTEREST), Error::CriticalElement),
        (el(98, ""), Error::InvalidValue),
        (el(98, &"aa".repeat(33)), Error::InvalidValue),
        (el(820, "fd03350102"), Error::InvalidValue),
        (el(832, ""), Error::InvalidValue),
        ("530102".into(), Error::InvalidFragment),
        (sequence.clone() + "530100", Error::InvalidFragment),
        (sequence.clone() + "520102 530102", Error::InvalidFragment),
        (sequence + "53020191", Error::InvalidFragment),
        (el(804, &"00".repeat(MAX_FRAME)), Error::TooLarge),
    ] {
        assert_eq!(LinkFrame::parse(&frame(&fields, INTEREST)), Err(error), "{fields}");
    }
}

#[test]
fn a_field_belongs_to_its_kind_of_packet() {
    let (nack, next_hop, no_cache) = (el(800, ""), el(816, "01"), el(820, "fd03350101"));
    for (fields, packet, kind) in [
        (&next_hop, INTEREST, Some(Kind::Interest)),
        (&nack, INTEREST, Some(Kind::Nack)),
        (&no_cache, DATA, Some(Kind::Data)),
        (&nack, DATA, None),
        (&next_hop, DATA, None),
        (&no_cache, INTEREST, None),
        (&format!("{nack}{next_hop}"), INTEREST, None),
        (&next_hop, &el(100, &el(80, INTEREST)), None),
    ] {
        let bytes = frame(fields, packet);
        let read = Packet::parse(&bytes).ok().map(|(header, _)| Kind::of(&header, &hex(packet)));
        assert_eq!(read, kind.map(Some), "{fields}");
    }
}

#[test]
fn a_frame_length_is_known_as_soon_as_its_head_is() {
    for (bytes, expected) in [
        ("", Ok(None)),
        ("05", Ok(None)),
        ("06 fd01", Ok(None)),
        ("05 03", Ok(Some(5))),
        ("64 00 ffff", Ok(Some(2))),
        ("06 fd0100", Ok(Some(260))),
        ("64 fd23ec", Ok(Some(MAX_FRAME))),
        ("64 fd23ed", Err(Error::TooLarge)),
        ("05 ffffffffffffffffff", Err(Error::TooLarge)),
        ("47", Err(Error::WrongType)),
    ] {
        assert_eq!(frame_len(&hex(bytes)), expected, "{bytes}");
    }
}
