use poolcache_load::{Error, Names, Pace, Plan};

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
