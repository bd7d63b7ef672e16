//! Schemes of outside crates, in a lone node and in a pool.

use std::sync::Once;

use poolcache_dataplane::scheme::{
    Answer, BoundedMap, Context, Delivery, Forward, Miss, Param, Scheme, SchemeKind,
};
use poolcache_replay::{Batch, Replayer, Report, Settings};
use poolcache_wire::NameBuf;

const MEMORY: Param = Param::whole("memory", "How many names it remembers", 4096, (1, 10_000));

const SECOND: SchemeKind = SchemeKind::new("second", "Keeps what passes twice", |params, _| {
    Box::new(Second(BoundedMap::new(params.count(&MEMORY))))
})
.with_params(&[MEMORY]);

struct Second(BoundedMap<()>);

impl Scheme for Second {
    fn on_data(&mut self, _: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        delivery.store = self.0.get(answer.key.hash.0).is_some();
        self.0.insert(answer.key.hash.0, ());
    }
}

const PARENT: SchemeKind =
    SchemeKind::new("parent", "Sends misses to the first member", |_, _| Box::new(Parent))
        .shardable();

/// It also sends a message with each miss, which must not count as a request.
struct Parent;

impl Scheme for Parent {
    fn on_miss(&mut self, context: &mut Context<'_>, _: &Miss<'_>, forward: &mut Forward) {
        let pool = context.node().pool.as_ref();
        if let Some(parent) = pool.and_then(|pool| pool.members()[0].face()) {
            forward.via.push(parent);
            context.send_message(parent, b"miss");
        }
    }
}

fn settings(scheme: &str, pool: Option<usize>, workers: usize) -> Settings {
    static REGISTERED: Once = Once::new();
    REGISTERED.call_once(|| [SECOND, PARENT].into_iter().for_each(|kind| kind.register().unwrap()));
    let mut settings = Settings::default();
    (settings.scheme, settings.pool, settings.workers) = (Some(scheme.into()), pool, workers);
    (settings.window, settings.pin) = (Some(1), false);
    settings
}

/// Requests ten names, each six times in a row. In a pool the members take turns.
fn play(settings: &Settings) -> Report {
    let mut batch = Batch::default();
    for serial in 0..60 {
        let name: NameBuf = format!("/object/{}", serial / 6).parse().unwrap();
        batch.push_request(name.as_name(), serial);
    }
    let mut replayer = Replayer::new(settings).unwrap();
    replayer.play(&batch).unwrap();
    replayer.report()
}

fn refusal(settings: &Settings) -> String {
    Replayer::new(settings).err().unwrap().to_string()
}

#[test]
fn a_registered_scheme_decides_what_a_lone_node_stores() {
    assert_eq!(play(&settings("lce", None, 1)).counters.hits, 50);
    let report = play(&settings("Second:memory=64", None, 1));
    assert_eq!((report.scheme, report.counters.hits, report.origin_requests), ("second", 40, 20));
}

#[test]
fn a_registered_scheme_runs_in_every_member_of_a_pool() {
    let report = play(&settings("second", Some(2), 1));
    assert_eq!((report.counters.hits, report.origin_requests), (20, 40));
}

#[test]
fn a_hit_at_another_member_counts_once_and_a_message_not_at_all() {
    for workers in [1, 2] {
        let report = play(&settings("parent", Some(2), workers));
        assert_eq!((report.counters.hits, report.origin_requests), (50, 10));
        let members = report.pool.unwrap().members;
        let shares = members.iter().map(|it| (it.requests, it.hits, it.remote_requests));
        assert_eq!(Vec::from_iter(shares), [(30, 20, 10), (30, 30, 0)]);
    }
}

#[test]
fn only_a_shardable_scheme_runs_on_several_workers() {
    assert_eq!(play(&settings("parent", None, 2)).counters.hits, 50);
    for pool in [None, Some(2)] {
        let error = refusal(&settings("second", pool, 2));
        assert!(error.contains("use --workers 1"), "{error}");
    }
}

#[test]
fn a_refusal_lists_the_registered_schemes() {
    for scheme in ["third", "lcd"] {
        let error = refusal(&settings(scheme, None, 1));
        assert!(error.ends_with("replay runs pool, poolcache, lce, second, parent"), "{error}");
    }
    assert!(refusal(&settings("second:memroy=1", None, 1)).contains("memory"));
}
