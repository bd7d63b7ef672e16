//! Interests: decoding, encoding and rewriting.

use poolcache_wire::{Error, Interest, InterestBuilder, MAX_PACKET, Nonce, Rewrite};

use crate::{el, hex, name};

/// `sha256sum` of the element `2402 6869`.
const DIGEST: &str = "71ebd12fd721d390aab8b9d4dfc443385a0ddb62e0bed1b4fbd766bc67354ca1";
/// The same with `2c03 1b0100 2e00` after it.
const SIGNED_DIGEST: &str = "6b133914048f8e37dfc9e95acb5994275c71ff76be3cacf6d0a155f38bf9a1e4";
/// Every element that may follow the name but parameters, in order.
const ELEMENTS: [&str; 6] =
    ["2100", "1200", "1e0a 0703080168 0703080169", "0a04 01020304", "0c02 03e8", "2201 09"];

/// An Interest for `/a` with these elements after its name.
fn interest(elements: &str) -> Vec<u8> {
    hex(&el(5, &format!("0703 080161 {elements}")))
}

fn with_name(components: &str, elements: &str) -> Vec<u8> {
    hex(&el(5, &(el(7, components) + elements)))
}

fn parse_error(bytes: &[u8]) -> Option<Error> {
    Interest::parse(bytes).err()
}

#[test]
fn every_choice_of_elements_encodes_and_decodes_as_specified() {
    let (a, h, i) = (name("/a"), name("/h"), name("/i"));
    let hints = [h.as_name(), i.as_name()];
    for choice in 0..64 {
        let has = |element: usize| choice >> element & 1 == 1;
        let bytes = interest(&(0..6).filter(|&e| has(e)).map(|e| ELEMENTS[e]).collect::<String>());
        let mut built =
            InterestBuilder::new(a.as_name()).can_be_prefix(has(0)).must_be_fresh(has(1));
        built = if has(2) { built.hints(&hints) } else { built };
        built = if has(3) { built.nonce(Nonce(0x0102_0304)) } else { built };
        built = if has(4) { built.lifetime_ms(1000) } else { built };
        built = if has(5) { built.hop_limit(9) } else { built };
        assert_eq!(built.to_vec(), bytes);

        let read = Interest::parse(&bytes).unwrap();
        assert_eq!((read.name(), read.base_name()), (a.as_name(), a.as_name()));
        assert_eq!((read.can_be_prefix(), read.must_be_fresh()), (has(0), has(1)));
        assert_eq!(read.hints().collect::<Vec<_>>(), hints[..if has(2) { 2 } else { 0 }]);
        assert_eq!(read.nonce(), has(3).then_some(Nonce(0x0102_0304)));
        assert_eq!(read.lifetime_ms(), if has(4) { 1000 } else { 4000 });
        assert_eq!(read.hop_limit(), has(5).then_some(9));
        assert_eq!((read.parameters(), read.implicit_digest()), (None, None));
    }
}

#[test]
fn a_critical_element_may_not_repeat_or_come_late() {
    for (late, element) in ELEMENTS[..5].iter().enumerate() {
        for early in &ELEMENTS[late..] {
            let bytes = interest(&format!("{early} {element}"));
            assert_eq!(parse_error(&bytes), Some(Error::CriticalElement), "{early} {element}");
        }
    }
    assert_eq!(Interest::parse(&interest("220109 220101")).unwrap().hop_limit(), Some(9));
}

#[test]
fn an_unknown_element_is_ignored_only_if_even_and_above_31() {
    for place in 0..=6 {
        let (before, after) = (ELEMENTS[..place].concat(), ELEMENTS[place..].concat());
        let with = |typ| interest(&format!("{before} {} {after}", el(typ, "aa")));
        for typ in [0, 4, 7, 20, 31, 35, 253, 1001] {
            assert_eq!(parse_error(&with(typ)), Some(Error::CriticalElement), "{typ}");
        }
        for typ in [32, 128, 254, 1000] {
            assert_eq!(Interest::parse(&with(typ)).unwrap().hop_limit(), Some(9));
        }
    }
}

#[test]
fn each_fault_of_an_interest_has_its_error() {
    for (bytes, error) in [
        (hex("0500"), Error::Truncated),
        (hex("0502 0700"), Error::InvalidName),
        (hex("0507 8000 0703080161"), Error::MissingElement),
        (hex("0605 0703080161"), Error::WrongType),
        (hex("0505 0703080161 00"), Error::TrailingBytes),
        (interest("0a04 0102"), Error::Truncated),
        (interest("0a03 010203"), Error::InvalidValue),
        (interest("2101 00"), Error::InvalidValue),
        (interest("1201 00"), Error::InvalidValue),
        (interest("0c03 000001"), Error::InvalidValue),
        (interest("2202 0001"), Error::InvalidValue),
        (interest("0902 1200"), Error::FormatV02),
        (interest("1e04 0702 0000"), Error::InvalidName),
        (interest("1e02 0800"), Error::CriticalElement),
        (interest("1e05 1f03 1e0100"), Error::MissingElement),
    ] {
        assert_eq!(parse_error(&bytes), Some(error), "{bytes:02x?}");
    }
}

#[test]
fn an_interest_may_fill_8800_bytes_and_no_more() {
    let sized = |len: usize| interest(&el(128, &"00".repeat(len - 13)));
    assert_eq!(Interest::parse(&sized(MAX_PACKET)).unwrap().as_bytes().len(), 8800);
    assert_eq!(parse_error(&sized(MAX_PACKET + 1)), Some(Error::TooLarge));
}

#[test]
fn a_huge_lifetime_saturates() {
    let bytes = interest("0c08 0000000100000000");
    assert_eq!(Interest::parse(&bytes).unwrap().lifetime_ms(), u32::MAX);
}

#[test]
fn hints_may_be_old_delegations() {
    let bytes = interest(&el(30, "1f08 1e010a 0703080168  8000  0703080169"));
    let hints: Vec<_> = Interest::parse(&bytes).unwrap().hints().map(|h| h.to_string()).collect();
    assert_eq!(hints, ["/h", "/i"]);
}

#[test]
fn only_a_final_digest_is_implicit() {
    let digest = el(1, &"ab".repeat(32));
    let last = with_name(&format!("080161 {digest}"), "");
    let last = Interest::parse(&last).unwrap();
    assert_eq!((last.base_name(), last.name().len()), (name("/a").as_name(), 2));
    assert_eq!(last.implicit_digest(), Some(&[0xab; 32]));
    for components in [format!("{digest} 080161"), el(8, &digest)] {
        let bytes = with_name(&components, "");
        let other = Interest::parse(&bytes).unwrap();
        assert_eq!((other.implicit_digest(), other.base_name()), (None, other.name()));
    }
}

#[test]
fn the_parameters_digest_covers_the_parameters_and_all_after_them() {
    let (plain, signed) = (el(2, DIGEST), el(2, SIGNED_DIGEST));
    for (components, elements) in [(&plain, "24026869"), (&signed, "24026869 2c031b0100 2e00")] {
        let bytes = with_name(&format!("080161 {components} 080162"), elements);
        assert_eq!(Interest::parse(&bytes).unwrap().parameters(), Some(&b"hi"[..]));
    }
    for (components, elements) in [
        ("080161", "24026869"),
        (&plain, ""),
        (&plain, "24026868"),
        (&plain, "24026869 2c031b0100 2e00"),
        (&plain.repeat(2), "24026869"),
    ] {
        assert_eq!(parse_error(&with_name(components, elements)), Some(Error::ParametersDigest));
    }
}

#[test]
fn the_builder_gives_parameters_exactly_one_digest() {
    let (zeros, long) = ("00".repeat(32), "x".repeat(300));
    let digest = format!("params-sha256={DIGEST}");
    for (given, sent) in [
        ("/a".to_owned(), format!("/a/{digest}")),
        (format!("/{long}"), format!("/{long}/{digest}")),
        (format!("/a/params-sha256={zeros}/b"), format!("/a/{digest}/b")),
        (format!("/a/sha256digest={zeros}"), format!("/a/{digest}/sha256digest={zeros}")),
    ] {
        let bytes = InterestBuilder::new(name(&given).as_name()).parameters(b"hi").to_vec();
        assert_eq!(Interest::parse(&bytes).unwrap().name().to_string(), sent);
    }
}

#[test]
fn a_rewrite_changes_only_what_it_names() {
    let (pool, same) = (name("/p"), Rewrite::default());
    let nonce = Rewrite { nonce: Some(Nonce(0xaabb_ccdd)), ..same };
    let hop = Rewrite { spend_hop: true, ..same };
    let hinted = Rewrite { first_hint: Some(pool.as_name()), ..same };
    for (rewrite, before, after) in [
        (same, "8001aa 220109", "8001aa 220109"),
        (hop, "0a0401020304 220109 220105", "0a0401020304 220108 220105"),
        (hop, "220100", "220100"),
        (hop, "1200", "1200"),
        (nonce, "", "0a04aabbccdd"),
        (nonce, "1200 0c0105 8001aa", "1200 0a04aabbccdd 0c0105 8001aa"),
        (Rewrite { spend_hop: true, ..nonce }, "0a0401020304 220109", "0a04aabbccdd 220108"),
        (hinted, "2100 0a0401020304", "2100 1e05 0703080170 0a0401020304"),
        (hinted, "1e05 0703080168", "1e0a 0703080170 0703080168"),
        (Rewrite { drop_hints: 1, ..same }, ELEMENTS[2], "1e05 0703080169"),
        (Rewrite { drop_hints: usize::MAX, ..same }, ELEMENTS[2], ""),
        (Rewrite { drop_hints: 2, ..hinted }, ELEMENTS[2], "1e05 0703080170"),
    ] {
        let mut out = vec![7];
        rewrite.apply(&Interest::parse(&interest(before)).unwrap(), &mut out);
        assert_eq!(out, [vec![7], interest(after)].concat(), "{before}");
    }
}
