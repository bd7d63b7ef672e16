//! Management records and commands, in the field order of ndn-cxx.

use std::fmt::Debug;

use poolcache_wire::management::*;
use poolcache_wire::{Data, DataBuilder, Error, Interest, InterestBuilder};
use sha2::{Digest, Sha256};

use crate::{el, hex, name};

fn assert_wire<R: Record + Debug + PartialEq>(record: R, typ: usize, fields: &str) {
    let bytes = hex(&el(typ, fields));
    assert_eq!(record.to_vec(), bytes);
    assert_eq!(R::parse_list(&bytes.repeat(2)).unwrap().len(), 2);
    assert_eq!(R::parse(&bytes), Ok(record));
}

fn named(uri: &str) -> ControlParameters {
    ControlParameters { name: Some(name(uri)), ..Default::default() }
}

#[test]
fn parameters_and_responses_have_their_fields_in_order() {
    let all = ControlParameters {
        name: Some(name("/a")),
        face_id: Some(300),
        uri: Some("u".into()),
        local_uri: Some("l".into()),
        origin: Some(origin::STATIC),
        cost: Some(1),
        capacity: Some(2),
        count: Some(3),
        flags: Some(4),
        mask: Some(5),
        strategy: Some(name("/s")),
        expiration_ms: Some(i64::MAX as u64),
        persistency: Some(FacePersistency::Permanent),
        congestion_interval_ns: Some(6),
        congestion_threshold: Some(7),
        mtu: Some(8),
    };
    let fields = "0703080161 6902012c 720175 81016c 6f01ff 6a0101 830102 840103 6c0104 700105 \
                  6b050703080173 6d087fffffffffffffff 850102 870106 880107 890108";
    assert_wire(all, 104, fields);
    assert_wire(ControlResponse::ok(named("/")), 101, "6601c8 67024f4b 68020700");
    assert_wire(ControlResponse::error(404, ""), 101, "66020194 6700");
}

#[test]
fn parameters_decode_in_any_order_but_other_records_do_not() {
    let read = ControlParameters::parse_fields(&hex("6a0101 c900 0703080161 6a0102"));
    assert_eq!(read, Ok(ControlParameters { cost: Some(2), ..named("/a") }));
    assert_eq!(NextHop::parse_fields(&hex("6a0101 690101")), Err(Error::MissingElement));
    assert_eq!(FibEntry::parse_fields(&hex("0700 690101")), Err(Error::WrongType));
    assert_eq!(ChannelStatus::parse_list(&hex("8000")), Err(Error::WrongType));
    for bad in ["850103", "6f0400010000", "7201ff", "6b00", "6a00", "07020000", "6a05"] {
        assert!(ControlParameters::parse_fields(&hex(bad)).is_err(), "{bad}");
    }
}

#[test]
fn face_records_have_their_fields_in_order() {
    let (uri, local_uri) = (String::from("u:"), String::from("l:"));
    let (scope, persistency, link_type) =
        (FaceScope::Local, FacePersistency::Permanent, LinkType::PointToPoint);
    let status = FaceStatus {
        face_id: 9,
        uri: uri.clone(),
        local_uri: local_uri.clone(),
        expiration_ms: Some(1),
        scope,
        persistency,
        link_type,
        congestion_interval_ns: Some(2),
        congestion_threshold: Some(3),
        mtu: Some(4),
        in_interests: 5,
        in_data: 6,
        in_nacks: 7,
        out_interests: 8,
        out_data: 9,
        out_nacks: 10,
        in_bytes: 11,
        out_bytes: 12,
        flags: face_flags::CONGESTION_MARKING,
    };
    let filter = FaceQueryFilter {
        face_id: Some(9),
        uri_scheme: Some("l".into()),
        uri: Some(uri.clone()),
        local_uri: Some(local_uri.clone()),
        scope: Some(scope),
        persistency: Some(persistency),
        link_type: Some(link_type),
    };
    assert!(filter.matches(&status) && FaceQueryFilter::default().matches(&status));
    assert!(!FaceQueryFilter { uri_scheme: Some("x".into()), ..filter.clone() }.matches(&status));
    assert!(!filter.matches(&FaceStatus { scope: FaceScope::NonLocal, ..status.clone() }));

    let (uris, traits) = ("7202753a 81026c3a", "840101 850102 860100");
    let counters = "900105 910106 970107 920108 930109 98010a 94010b 95010c 6c0104";
    assert_wire(
        status,
        128,
        &format!("690109 {uris} 6d0101 {traits} 870102 880103 890104 {counters}"),
    );
    assert_wire(filter, 150, &format!("690109 83016c {uris} {traits}"));
    assert_wire(ChannelStatus { local_uri: "l".into() }, 130, "81016c");
    let kind = FaceEventKind::Down;
    let event = FaceEventNotification {
        kind,
        face_id: 9,
        uri,
        local_uri,
        scope,
        persistency,
        link_type,
        flags: 1,
    };
    assert_wire(event, 192, &format!("c10104 690109 {uris} {traits} 6c0101"));
}

#[test]
fn table_records_have_their_fields_in_order() {
    let next_hops = vec![NextHop { face_id: 1, cost: 2 }, NextHop { face_id: 3, cost: 4 }];
    assert_wire(
        FibEntry { name: name("/"), next_hops },
        128,
        "0700 8106690101 6a0102 8106690103 6a0104",
    );
    let routes = vec![Route { face_id: 1, origin: 2, cost: 3, flags: 4, expiration_ms: Some(5) }];
    assert_wire(
        RibEntry { name: name("/"), routes },
        128,
        "0700 810f 690101 6f0102 6a0103 6c0104 6d0105",
    );
    let info = CsInfo { capacity: 1, flags: 2, entries: 3, hits: 4, misses: 5 };
    assert_wire(info, 128, "830101 6c0102 870103 810104 820105");
    assert_wire(
        StrategyChoice { name: name("/"), strategy: name("/s") },
        128,
        "0700 6b050703080173",
    );
    let status = ForwarderStatus {
        version: "v".into(),
        start_time_ms: 1,
        current_time_ms: 2,
        name_tree_entries: 3,
        fib_entries: 4,
        pit_entries: 5,
        measurements_entries: 6,
        cs_entries: 7,
        in_interests: 8,
        in_data: 9,
        in_nacks: 10,
        out_interests: 11,
        out_data: 12,
        out_nacks: 13,
        satisfied_interests: 14,
        unsatisfied_interests: 15,
    };
    let fields = "800176 810101 820102 830103 840104 850105 860106 870107 \
                  900108 910109 97010a 92010b 93010c 98010d 99010e 9a010f";
    assert_wire(status, 21, fields);
}

#[test]
fn a_command_reads_the_same_in_both_signed_forms() {
    for (form, components) in [(Form::SignedInterest, 6), (Form::NameComponents, 9)] {
        let signing = Signing { form, unix_ms: 1, nonce: 2 };
        let bytes = Verb::RibRegister.interest(Scope::Localhop, &named("/a"), signing);
        let interest = Interest::parse(&bytes).unwrap();
        assert_eq!(
            interest.name().prefix(5).to_string(),
            "/localhop/nfd/rib/register/h%05%07%03%08%01a"
        );
        assert_eq!(interest.name().len(), components);
        let command = Command::parse(&interest).unwrap();
        assert_eq!((command.scope, command.verb()), (Scope::Localhop, Some(Verb::RibRegister)));
        assert_eq!(command.parameters(), Ok(named("/a")));

        let elements = match form {
            Form::SignedInterest => hex("2400 2c10 1b0100 26080000000000000002 280101"),
            Form::NameComponents => hex("080101 080102 0805 16031b0100"),
        };
        let signature = Sha256::digest([interest.name().prefix(5).as_bytes(), &elements].concat());
        assert!(bytes.windows(32).any(|window| *window == *signature));
    }
}

#[test]
fn a_dataset_request_is_no_command_and_other_names_are_not_management() {
    let read = |uri| {
        let bytes = InterestBuilder::new(name(uri).as_name()).to_vec();
        let command = Command::parse(&Interest::parse(&bytes).unwrap())?;
        Some((command.verb(), command.argument::<FaceQueryFilter>().is_ok()))
    };
    assert_eq!(read("/localhost/nfd/faces/query/%96%00"), Some((None, true)));
    assert_eq!(read("/localhost/nfd/faces/create"), Some((Some(Verb::FaceCreate), false)));
    for uri in ["/localhost/nfd/faces", "/localhost/x/a/b", "/x/nfd/a/b", "/localhost/nfd/32=a/b"] {
        assert_eq!(read(uri), None, "{uri}");
    }
}

#[test]
fn a_verb_takes_only_its_own_fields() {
    use CommandError::{Forbidden, Invalid, Missing};
    let none = ControlParameters::default;
    for (verb, request, expected) in [
        (Verb::RibRegister, ControlParameters { flags: Some(0), ..named("/") }, Ok(())),
        (Verb::RibRegister, none(), Err(Missing("Name"))),
        (
            Verb::RibUnregister,
            ControlParameters { cost: Some(0), ..named("/") },
            Err(Forbidden("Cost")),
        ),
        (Verb::FaceUpdate, ControlParameters { flags: Some(1), ..none() }, Err(Missing("Mask"))),
        (
            Verb::FaceDestroy,
            ControlParameters { face_id: Some(0), ..none() },
            Err(Invalid("FaceId")),
        ),
        (Verb::CsErase, ControlParameters { count: Some(0), ..named("/") }, Err(Invalid("Count"))),
        (Verb::StrategyUnset, named("/"), Err(Invalid("Name"))),
    ] {
        assert_eq!(verb.check_request(&request), expected, "{verb:?}");
    }
    let reply = |face_id| ControlParameters { face_id, ..named("/a") };
    assert_eq!(Verb::FibRemoveNextHop.check_reply(&reply(Some(1))), Ok(()));
    assert_eq!(Verb::FibRemoveNextHop.check_reply(&reply(Some(0))), Err(Invalid("FaceId")));
    assert_eq!(Verb::FibRemoveNextHop.check_reply(&reply(None)), Err(Missing("FaceId")));
}

#[test]
fn an_announcement_holds_only_within_its_validity() {
    let until = |not_after: &str| {
        let period =
            ValidityPeriod { not_before: "19700101T000010".into(), not_after: not_after.into() };
        PrefixAnnouncement { name: name("/a"), expiration_ms: 5000, validity: Some(period) }
    };
    let sent = until("20240301T000001");
    let data = sent.to_data(7);
    assert_eq!(Data::parse(&data).unwrap().name().to_string(), "/a/32=PA/v=7/seg=0");
    let bytes = Verb::announce(Scope::Localhost, &data, Signing::default());
    let command = Command::parse(&Interest::parse(&bytes).unwrap()).unwrap();
    assert_eq!(command.announcement().as_ref(), Ok(&sent));
    let times = [9999, 10_000, 1_709_251_200_000, 1_709_251_202_000, u64::MAX];
    assert_eq!(times.map(|now| sent.lifetime_ms(now)), [0, 5000, 1000, 0, 0]);

    let read = |data: &[u8]| PrefixAnnouncement::parse(&Data::parse(data).unwrap());
    for time in ["20230229T000000", "20241301T000000", "20240001T000000", "20240101T240000", "2024"]
    {
        assert_eq!(read(&until(time).to_data(0)), Err(Error::InvalidValue), "{time}");
    }
    for (uri, typ, content, error) in [
        ("/a/PA/v=1/seg=0", 5, "6d0101", Error::InvalidName),
        ("/32=PA/v=1/seg=0", 0, "6d0101", Error::WrongType),
        ("/32=PA/v=1/seg=0", 5, "8000", Error::MissingElement),
        ("/32=PA/v=1/seg=0", 5, "6d0101 8100", Error::CriticalElement),
    ] {
        let data =
            DataBuilder::new(name(uri).as_name()).content_type(typ).content(&hex(content)).to_vec();
        assert_eq!(read(&data), Err(error));
    }
}
