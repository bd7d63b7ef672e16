//! Data packets, and which Interests they answer.

use poolcache_wire::{Data, DataBuilder, Error, Interest, InterestBuilder};

use crate::{el, hex, name};

/// The DigestSha256 signature and the implicit digest of [`full`], from Python's hashlib.
const SIGNATURE: &str = "99d9d3a9455b24d959c3f0a49d02463f98e423302f58502293e7ea9ef7f10c2e";
const DIGEST: &str = "77ed35f8b1bbca33a1e30bef4af9819d3020ca13d9f83219cf2ddaacea016bce";
const SIGNED: &str = "16031b0100 1700";

/// A Data packet named `/a` with these elements after its name.
fn data(elements: &str) -> Vec<u8> {
    hex(&el(6, &format!("0703 080161 {elements}")))
}

fn full() -> Vec<u8> {
    data(&format!("140c 180102 190203e8 1a03320107 15026869 16031b0100 1720{SIGNATURE}"))
}

#[test]
fn every_element_encodes_and_decodes_as_specified() {
    let (a, last, bytes) = (name("/a"), name("/seg=7"), full());
    let last = last.as_name().get(0).unwrap();
    let built = DataBuilder::new(a.as_name()).content_type(2).freshness_ms(1000).final_block(last);
    assert_eq!(built.content(b"hi").to_vec(), bytes);
    let read = Data::parse(&bytes).unwrap();
    assert_eq!((read.name(), read.content(), read.content_type()), (a.as_name(), &b"hi"[..], 2));
    assert_eq!((read.freshness_ms(), read.final_block()), (1000, Some(last)));
    assert_eq!(read.implicit_digest()[..], hex(DIGEST));
}

#[test]
fn only_the_name_and_the_signature_are_required() {
    let bytes = hex(&el(6, &format!("0700 8000 {SIGNED} fd03e800")));
    let read = Data::parse(&bytes).unwrap();
    assert!(read.name().is_empty() && read.content().is_empty());
    assert_eq!((read.freshness_ms(), read.content_type(), read.final_block()), (0, 0, None));
}

#[test]
fn each_fault_of_a_data_packet_has_its_error() {
    for (elements, error) in [
        ("1500", Error::MissingElement),
        ("16031b0100", Error::MissingElement),
        ("1700", Error::MissingElement),
        ("1700 16031b0100", Error::CriticalElement),
        (&format!("1500 1400 {SIGNED}"), Error::CriticalElement),
        (&format!("1500 1500 {SIGNED}"), Error::CriticalElement),
        (&format!("8100 {SIGNED}"), Error::CriticalElement),
        (&format!("{SIGNED} 1800"), Error::CriticalElement),
        (&format!("1402 1900 {SIGNED}"), Error::InvalidValue),
        (&format!("1402 1800 {SIGNED}"), Error::InvalidValue),
        (&format!("1402 1905 {SIGNED}"), Error::Truncated),
    ] {
        assert_eq!(Data::parse(&data(elements)).err(), Some(error), "{elements}");
    }
}

#[test]
fn meta_info_out_of_order_belongs_to_the_application() {
    for (meta, expected) in [
        ("180102 190105 8100", (2, 5, false)),
        ("180102 1a03320107", (2, 0, true)),
        ("190105 180102 1a03320107", (0, 5, false)),
        ("180102 180103 190105", (2, 0, false)),
        ("0300 190105", (0, 0, false)),
    ] {
        let bytes = data(&(el(20, meta) + SIGNED));
        let read = Data::parse(&bytes).unwrap();
        let found = (read.content_type(), read.freshness_ms(), read.final_block().is_some());
        assert_eq!(found, expected, "{meta}");
    }
}

#[test]
fn content_of_any_size_survives_until_the_packet_passes_8800_bytes() {
    let a = name("/a");
    for len in (190..270).chain(8740..8760) {
        let content = vec![7; len];
        let built = DataBuilder::new(a.as_name()).content(&content);
        let bytes = built.to_vec();
        let expected = if bytes.len() > 8800 { Err(Error::TooLarge) } else { Ok(&content[..]) };
        assert_eq!(Data::parse(&bytes).map(|data| data.content()), expected);
        assert_eq!(built.unsigned().to_vec(), [&bytes[..bytes.len() - 32], &[0; 32]].concat());
    }
}

#[test]
fn data_answers_its_name_its_full_name_and_prefixes_that_allow_it() {
    let (full, longer) = (full(), DataBuilder::new(name("/a/b").as_name()).to_vec());
    let right = format!("/a/sha256digest={DIGEST}");
    let wrong = format!("/a/sha256digest={SIGNATURE}");
    for (uri, can_be_prefix, data, expected) in [
        ("/a", false, &full, true),
        ("/a", true, &full, true),
        ("/a", false, &longer, false),
        ("/a", true, &longer, true),
        ("/a/b", true, &full, false),
        (&right, false, &full, true),
        (&right, true, &longer, false),
        (&wrong, true, &full, false),
    ] {
        let asked = InterestBuilder::new(name(uri).as_name()).can_be_prefix(can_be_prefix).to_vec();
        let matches = Interest::parse(&asked).unwrap().matches(&Data::parse(data).unwrap());
        assert_eq!(matches, expected, "{uri} {can_be_prefix}");
    }
}
