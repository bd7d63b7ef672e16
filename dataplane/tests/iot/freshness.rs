//! The freshness layer: the thesis's examples, and expiry times under every scheme.

use std::time::Duration;

use poolcache_dataplane::DropReason;
use poolcache_dataplane::iot::{Freshness, Sensors};
use poolcache_dataplane::scheme::SchemeKind;
use poolcache_wire::DataBuilder;

use crate::net::{CONSUMER, Net, Setup, Transmission, accept_sensors, name};

const MINUTE: u64 = 60_000;
const HOUR: u64 = 60 * MINUTE;
const TEMPERATURE: &str = "/Home/room1/Tmp";
const PRESENCE: &str = "/Home/room2/pre";

/// Node 2 is the gateway of a temperature sensor with a period of an hour, and of a presence sensor.
fn smart_home(setup: Setup<'_>, mode: Freshness) -> Net {
    let mut net = setup.build(|id, node| {
        node.iot.freshness = mode;
        if id == 2 {
            accept_sensors(node);
            let period = Some(Duration::from_millis(HOUR));
            node.iot.sensors.push(Sensors { prefix: name(TEMPERATURE), period });
        }
    });
    net.add_sensor(TEMPERATURE, 2, 0);
    net.add_sensor(PRESENCE, 2, 0);
    net
}

#[test]
fn thesis_5_3_2_the_temperature_expires_at_eleven_and_the_presence_lasts_two_hours() {
    let mut net = smart_home(Setup::default(), Freshness::Event);
    for (value, hour) in (1..).zip([2, 4, 6, 8]) {
        net.wait_until_ms(hour * HOUR + 55 * MINUTE);
        net.report(PRESENCE, value);
    }
    net.wait_until_ms(10 * HOUR);
    net.report(TEMPERATURE, 23);
    net.wait_until_ms(10 * HOUR + 30 * MINUTE);
    assert_eq!(net.fetch(0, TEMPERATURE), Some(23));
    net.wait_until_ms(10 * HOUR + 55 * MINUTE);
    net.report(PRESENCE, 1);
    assert_eq!(net.fetch(0, PRESENCE), Some(1));
    let mut ends: Vec<_> = net.engines[1]
        .contents()
        .map(|c| c.stamp.fresh_until.as_nanos() / 1_000_000 / MINUTE)
        .collect();
    ends.sort_unstable();
    assert_eq!(ends, [11 * 60, 12 * 60 + 55]);

    net.wait_until_ms(11 * HOUR);
    net.report(TEMPERATURE, 24);
    net.wait_until_ms(11 * HOUR + 30 * MINUTE);
    assert_eq!((net.fetch(1, TEMPERATURE), net.sensor(TEMPERATURE).wakes), (Some(24), 2));
    assert_eq!((net.fetch(1, PRESENCE), net.sensor(PRESENCE).wakes), (Some(1), 1));
}

#[test]
fn thesis_5_4_2_a_full_cache_evicts_the_least_fresh() {
    let mut net = smart_home(
        Setup { policy: "lff", cache: 5, scheme: "edge", ..Setup::default() },
        Freshness::Forecast,
    );
    let held = [("/a", 50), ("/b", 90), ("/Home/room1/hum", 10), ("/c", 30), ("/d", 70)];
    for (uri, minutes) in held {
        net.add_sensor(uri, 2, minutes * MINUTE);
        net.fetch(0, uri);
    }
    net.fetch(0, "/Home/room1/hum");
    net.sensor(PRESENCE).freshness_ms = 2 * HOUR;
    net.fetch(0, PRESENCE);
    let gone: Vec<_> = held.iter().map(|h| h.0).filter(|uri| net.holders(uri).is_empty()).collect();
    assert_eq!((gone, net.holders(PRESENCE)), (vec!["/Home/room1/hum"], vec![0]));
}

#[test]
fn under_every_scheme_a_chain_of_caches_does_not_restart_the_clock() {
    for kind in SchemeKind::all() {
        let mut net =
            smart_home(Setup { scheme: kind.name, ..Setup::default() }, Freshness::Expiration);
        // Each request may move or copy the value further down, just before its 20 seconds end.
        for (node, at) in [(2, 1), (2, 5), (1, 10), (1, 15), (0, 18), (0, 19), (0, 20)] {
            net.wait_until_ms(at * 1000);
            assert_eq!(net.fetch(node, PRESENCE), Some(0), "{kind}");
        }
        let copies = net.engines.iter().flat_map(|engine| engine.contents());
        let is_first_only = net.sensors[&name(PRESENCE)].wakes == 1;
        let latest = copies.map(|copy| copy.stamp.fresh_until.as_nanos() / 1_000_000).max();
        assert!(!is_first_only || latest.unwrap() < 21_100, "{kind}");
        net.sensor(PRESENCE).value = 1;
        net.wait_until_ms(if is_first_only { 21_100 } else { 40_100 });
        assert_eq!(net.fetch(0, PRESENCE), Some(1), "{kind}");
    }
}

#[test]
fn without_a_mode_or_with_a_mere_forecast_an_old_value_is_served() {
    for mode in [Freshness::None, Freshness::Forecast] {
        let mut net = smart_home(Setup::default(), mode);
        net.fetch(0, PRESENCE);
        net.report(PRESENCE, 1);
        net.wait_ms(HOUR);
        assert_eq!(net.fetch(0, PRESENCE), Some(0));
    }
}

#[test]
fn a_value_without_history_is_not_cached() {
    let mut net = smart_home(Setup::default(), Freshness::Event);
    net.report(PRESENCE, 1);
    assert_eq!(net.fetch(0, PRESENCE), Some(1));
    assert_eq!(net.holders(PRESENCE), []);
}

#[test]
fn a_repeated_report_or_one_from_a_consumer_face_is_not_an_event() {
    let mut net = smart_home(Setup::default(), Freshness::Event);
    for value in [1, 2, 2, 2] {
        net.report(PRESENCE, value);
        net.wait_ms(1000);
    }
    let bytes = DataBuilder::new(name(PRESENCE).as_name()).content(b"other").to_vec();
    net.send(Transmission { to: 2, face: CONSUMER, bytes });
    net.wait_ms(10);
    assert_eq!((net.counter(2, "sensor_events"), net.counter(2, "forecasts")), (1, 1));
    assert_eq!(net.engines[2].counters().drops[DropReason::Unsolicited], 1);
}

#[test]
fn names_outside_the_prefixes_are_left_alone() {
    let mut net = Setup::default().build(|_, node| {
        node.iot.freshness = Freshness::Event;
        node.iot.prefixes.push(name("/Home"));
    });
    net.add_sensor("/video", 2, 0);
    net.fetch(0, "/video");
    net.wait_ms(HOUR);
    assert_eq!((net.fetch(0, "/video"), net.sensor("/video").wakes), (Some(0), 1));
}
