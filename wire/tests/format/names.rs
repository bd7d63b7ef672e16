//! Numbers, elements, names and URIs.

use poolcache_wire::{Component, Error, Name, NameBuf, tlv, types};
use rand::Rng;
use rand::seq::IndexedRandom;

use crate::{hex, name, seeded};

#[test]
fn integers_take_the_shortest_of_four_sizes() {
    for (number, value) in [
        (0, "00"),
        (255, "ff"),
        (256, "0100"),
        (65535, "ffff"),
        (65536, "00010000"),
        (0xffff_ffff, "ffffffff"),
        (1 << 32, "0000000100000000"),
    ] {
        let mut out = Vec::new();
        tlv::put_uint(&mut out, 12, number);
        assert_eq!(out[2..], hex(value));
        assert_eq!(tlv::uint(&out[2..]), Ok(number));
    }
    for len in [0, 3, 5, 6, 7, 9] {
        assert_eq!(tlv::uint(&vec![0; len]), Err(Error::InvalidValue));
    }
}

#[test]
fn types_and_lengths_grow_at_253_and_65536() {
    for (typ, len, head) in [
        (252, 252, "fc fc"),
        (253, 253, "fd00fd fd00fd"),
        (65535, 65535, "fdffff fdffff"),
        (65536, 65536, "fe00010000 fe00010000"),
    ] {
        let value: Vec<u8> = (0..len).map(|i| i as u8).collect();
        let (mut flat, mut nested) = (vec![], vec![9]);
        tlv::put(&mut flat, typ, &value);
        tlv::put_nested(&mut nested, typ, |out| out.extend(&value));
        assert_eq!(flat, [hex(head), value.clone()].concat());
        assert_eq!(nested, [&[9], &flat[..]].concat());
        assert_eq!(tlv::element_len(typ, len), flat.len());
        assert_eq!(tlv::whole(&flat, typ), Ok(&value[..]));
        for cut in 0..12 {
            assert_eq!(tlv::whole(&flat[..cut], typ), Err(Error::Truncated));
        }
    }
}

#[test]
fn a_padded_length_is_read_but_a_padded_type_is_not() {
    assert_eq!(tlv::whole(&hex("05 fd0001 aa"), 5), Ok(&[0xaa][..]));
    for padded in ["fd0005 00", "fe0000ffff 00", "ff0000000100000005 00"] {
        assert_eq!(tlv::take(&mut &hex(padded)[..]), Err(Error::InvalidValue));
    }
    assert_eq!(tlv::whole(&hex("05 ffffffffffffffffff"), 5), Err(Error::Truncated));
}

#[test]
fn uris_and_components_correspond_both_ways() {
    let digest = "ab".repeat(32);
    for (uri, bytes) in [
        ("/", ""),
        ("/a/Z9-._~", "080161 08065a392d2e5f7e"),
        ("/%00%2F%3D%25%20%2B%FF", "0807 002f3d25202bff"),
        ("/.../..../.a", "0800 08012e 08022e61"),
        ("/seg=0/off=256/v=65536", "320100 34020100 360400010000"),
        ("/t=18446744073709551615/seq=7", "3808ffffffffffffffff 3a0107"),
        ("/32=PA/32=.../65535=x", "20025041 2000 fdffff0178"),
        ("/50=%00%01/50=abc", "32020001 3203616263"),
        (&format!("/sha256digest={digest}"), &format!("0120{digest}")),
        (&format!("/params-sha256={digest}"), &format!("0220{digest}")),
    ] {
        assert_eq!(name(uri).as_name().as_bytes(), hex(bytes), "{uri}");
        assert_eq!(Name::parse(&hex(bytes)).unwrap().to_string(), uri);
    }
}

#[test]
fn other_spellings_of_a_uri_give_the_same_name() {
    for uri in ["a/b", "/a/b/", "ndn:/a/b", "NDN:/a/b", "ndn://host/a/b", "/8=a/%62", "//x/a/b"] {
        assert_eq!(name(uri), name("/a/b"), "{uri}");
    }
    for uri in ["", "ndn:", "ndn:/", "ndn://host"] {
        assert!(name(uri).as_name().is_empty(), "{uri}");
    }
    assert_eq!(name("/%2E%2e.."), name("/...."));
    assert_eq!(name("/50=%05/é/a:b"), name("/seg=5/%c3%a9/a%3Ab"));
}

#[test]
fn a_bad_uri_is_refused_with_its_component() {
    let bad = ". .. %2E % %4 %zz 0=a 65536=a 08=a +8=a x=1 =a seg= seg=01 seg=+1 seg=-1 \
               seg=18446744073709551616 sha256digest=ab 1=a params-sha256=é 32=";
    for component in bad.split(' ').chain([""]) {
        let error = format!("/a/{component}/b").parse::<NameBuf>().unwrap_err();
        assert!(error.to_string().contains(&format!("{component:?}")), "{error}");
    }
}

#[test]
fn invalid_components_make_an_invalid_name() {
    for bytes in
        ["0000", "fe0001000000", "0101aa", "0200", "080261", "08", "08fd000161", "fd00080161"]
    {
        assert_eq!(
            Name::parse(&hex(&format!("080161 {bytes}"))),
            Err(Error::InvalidName),
            "{bytes}"
        );
    }
}

#[test]
fn names_sort_by_type_then_length_then_bytes() {
    let sorted = ["/", "/3=z", "/...", "/b", "/b/a", "/c", "/aa", "/seg=255", "/seg=256", "/253=a"];
    assert!(sorted.map(name).is_sorted_by(|a, b| a < b));
}

#[test]
fn any_name_survives_its_uri_and_sorts_as_its_components() {
    let mut rng = seeded(1);
    let mut previous = NameBuf::new();
    for _ in 0..3000 {
        let mut this = previous.as_name().prefix(rng.random_range(0..3)).to_buf();
        for _ in 0..rng.random_range(0..3) {
            let typ = *[1, 2, 8, 8, 32, 50, 54, 252, 253, 256, 65535].choose(&mut rng).unwrap();
            let len = if typ < 3 {
                32
            } else {
                *[0, 1, 2, 3, 8, 252, 253, 256].choose(&mut rng).unwrap()
            };
            let value: Vec<u8> =
                (0..len).map(|_| *b"..\0=/%a\xff".choose(&mut rng).unwrap()).collect();
            this.push(Component::new(typ, &value).unwrap());
        }
        let (a, b) = (this.as_name(), previous.as_name());
        assert_eq!(Name::parse(a.as_bytes()), Ok(a));
        assert_eq!(name(&this.to_string()), this);
        assert_eq!(a.cmp(&b), a.components().cmp(b.components()));
        assert_eq!(a.starts_with(b), a.components().take(b.len()).eq(b.components()));
        previous = this;
    }
}

#[test]
fn a_name_splits_at_its_components() {
    let whole = name("/a/bc/seg=3");
    let whole = whole.as_name();
    let prefixes: Vec<_> = whole.prefixes().map(|prefix| prefix.to_string()).collect();
    assert_eq!(prefixes, ["/a", "/a/bc", "/a/bc/seg=3"]);
    assert_eq!((whole.prefix(0), whole.prefix(9), whole.len()), (Name::ROOT, whole, 3));
    assert_eq!(format!("{:?}", whole.split_first()), "Some((/a, /bc/seg=3))");
    assert_eq!(format!("{:?}", whole.split_last()), "Some((/a/bc, seg=3))");
    assert_eq!(whole.strip_prefix(whole.prefix(2)).unwrap().to_string(), "/seg=3");
    assert!(!whole.starts_with(name("/a/b").as_name()));
    let last = whole.get(2).unwrap();
    assert_eq!((last.number(types::SEGMENT), last.number(types::VERSION)), (Some(3), None));
    assert!(Name::ROOT.split_first().is_none() && Name::ROOT.split_last().is_none());
}
