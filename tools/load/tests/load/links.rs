use std::sync::atomic::AtomicBool;
use std::time::Duration;

use poolcache_load::{Error, Load, Names, Pace, Plan};

use crate::{plan, run, with_producer};

#[test]
fn every_interest_is_answered_over_every_kind_of_face() {
    let dir = tempfile::tempdir().unwrap();
    let [unix, memif] =
        ["unix", "memif"].map(|kind| format!("{kind}://{}/{kind}", dir.path().display()));
    for uri in ["udp://127.0.0.1:0", "tcp://127.0.0.1:0", "ws://127.0.0.1:0", &unix, &memif] {
        let (report, served) =
            with_producer(uri, |address| run(Plan { payload: 8000, ..plan(address) }).unwrap());
        let seen = report.consumer.unwrap();
        assert_eq!(
            (seen.sent, seen.data, seen.wrong, seen.loss_ratio),
            (1000, 1000, 0, 0.0),
            "{uri}"
        );
        let latency = seen.latency_us.unwrap();
        assert!(
            0.0 < latency.min && latency.p50 <= latency.p99 && latency.max <= seen.seconds * 1.01e6
        );
        assert!(served.producer.unwrap().answered > 1000 && served.interrupted);
    }
}

#[test]
fn an_open_loop_does_not_exceed_its_rate() {
    let (report, _) = with_producer("tcp://127.0.0.1:0", |address| {
        run(Plan { pace: Pace::Rate(5000), ..plan(address) }).unwrap()
    });
    let seen = report.consumer.unwrap();
    assert!(seen.data == 1000 && seen.interests_per_second < 5010.0, "{seen:?}");
}

#[test]
fn a_plan_that_cannot_work_is_refused_before_anything_is_opened() {
    let good = plan("fd://0".parse().unwrap());
    for (plan, cause) in [
        (Plan { payload: 8790, ..good.clone() }, "smaller"),
        (Plan { payload: usize::MAX, ..good.clone() }, "smaller"),
        (Plan { pace: Pace::Window(0), ..good.clone() }, "window"),
        (Plan { pace: Pace::Rate(0), ..good.clone() }, "rate"),
        (Plan { names: Names::Repeated(7), ..good.clone() }, "more names"),
        (Plan::default(), "neither"),
    ] {
        assert!(matches!(run(plan), Err(Error::Plan(text)) if text.contains(cause)), "{cause}");
    }
}

#[test]
fn turns_and_floods_leave_nothing_behind_for_the_next_turn() {
    let (stop, short) = (AtomicBool::new(false), Duration::from_millis(20));
    let ((), served) = with_producer("tcp://127.0.0.1:0", |address| {
        let mut load = Load::start(Plan { names: Names::Repeated(8), ..plan(address) }).unwrap();
        load.prepare(&stop).unwrap();
        assert!(matches!(load.turn(Pace::Window(9), short, &stop), Err(Error::Plan(_))));
        // A flood does not wait for its eight names. A loaded machine may need several tries.
        let mut floods = (0..500).map(|_| load.flood(20_000, short, short).unwrap());
        let flood = floods.find(|flood| flood.data_per_second > 0.0).unwrap();
        assert!(flood.interests_per_second <= 31_000.0 && flood.wrong == 0);
        let seen = load.turn(Pace::Window(8), short, &stop).unwrap().consumer.unwrap();
        assert_eq!((seen.data, seen.wrong, seen.lost), (seen.sent, 0, 0));
    });
    assert!(served.producer.unwrap().answered > 8);
}
