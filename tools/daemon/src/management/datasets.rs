//! Answers requests for the status datasets, and for the stream of face events.

use std::time::Instant;

use poolcache_dataplane::FaceId;
use poolcache_faces::FaceInfo;
use poolcache_wire::Interest;
use poolcache_wire::management::{
    ChannelStatus, Command, ControlResponse, CsInfo, FacePersistency, FaceQueryFilter, FaceScope,
    FaceStatus, FibEntry, ForwarderStatus, NextHop, Record, RibEntry, Route, Scope, StrategyChoice,
};

use super::cache::capacity_and_flags;
use super::publish::{self, DatasetCache, EventStream, MAX_DATASET_NAME};
use crate::forwarder::Forwarder;
use crate::strategy;
use crate::workers::EngineStats;

fn list<R: Record>(records: impl IntoIterator<Item = R>) -> Vec<u8> {
    let mut content = Vec::new();
    records.into_iter().for_each(|record| record.encode(&mut content));
    content
}

/// The Data, if any, that answers a management Interest that is not a command.
pub fn answer(
    forwarder: &Forwarder,
    datasets: &mut DatasetCache,
    events: &mut EventStream,
    interest: &Interest<'_>,
    command: &Command<'_>,
) -> Option<Vec<u8>> {
    let (name, now) = (interest.name(), Instant::now());
    let refusal = |code, text| publish::refusal(name, &ControlResponse::error(code, text));
    if command.scope == Scope::Localhop {
        return refusal(403, "datasets are for local faces");
    }
    if (command.module, command.action) == ("faces", "events") {
        return events.find(interest, now);
    }
    if let Some((request, version, segment)) = DatasetCache::parse_segment_name(name) {
        return datasets.segment(request, version, segment);
    }
    if name.as_bytes().len() > MAX_DATASET_NAME {
        return refusal(414, "the name is too long");
    }
    if let Some(recent) = datasets.recent(name, now) {
        return Some(recent);
    }
    let content = match (command.module, command.action) {
        ("status", "general") => general_status(forwarder),
        ("faces", "list") => list(face_statuses(forwarder)),
        ("faces", "query") => match command.argument::<FaceQueryFilter>() {
            Ok(filter) => list(face_statuses(forwarder).filter(|face| filter.matches(face))),
            Err(_) => return refusal(400, "Malformed filter"),
        },
        ("faces", "channels") => list(
            forwarder
                .faces
                .channels()
                .iter()
                .map(|uri| ChannelStatus { local_uri: uri.to_string() }),
        ),
        ("fib", "list") => list(fib_entries(forwarder)),
        ("rib", "list") => list(rib_entries(forwarder, now)),
        ("cs", "info") => cache_info(forwarder).to_vec(),
        ("strategy-choice", "list") => {
            list(forwarder.strategies.iter().map(|(prefix, &chosen)| StrategyChoice {
                name: prefix.clone(),
                strategy: strategy::name_of(chosen),
            }))
        }
        _ => return refusal(501, "there is no such command or dataset"),
    };
    Some(datasets.publish(name, content, now))
}

/// The two internal faces, whose numbers appear in the FIB and in IncomingFaceId, then the real
/// ones.
fn face_statuses(forwarder: &Forwarder) -> impl Iterator<Item = FaceStatus> + use<> {
    let internal =
        [(FaceId::MANAGEMENT, "internal://"), (FaceId::CONTENT_STORE, "contentstore://")];
    let internal = internal.map(|(id, uri)| FaceStatus {
        face_id: id.number().into(),
        uri: uri.into(),
        local_uri: uri.into(),
        scope: FaceScope::Local,
        persistency: FacePersistency::Permanent,
        ..FaceStatus::default()
    });
    internal
        .into_iter()
        .chain(forwarder.faces.list().iter().map(FaceInfo::status).collect::<Vec<_>>())
}

fn fib_entries(forwarder: &Forwarder) -> impl Iterator<Item = FibEntry> {
    forwarder.rib.next_hops().map(|(prefix, hops)| {
        let hop = |(face, cost): (FaceId, _)| NextHop { face_id: face.number().into(), cost };
        FibEntry { name: prefix.clone(), next_hops: hops.into_iter().map(hop).collect() }
    })
}

fn rib_entries(forwarder: &Forwarder, now: Instant) -> impl Iterator<Item = RibEntry> {
    forwarder.rib.routes().map(move |(prefix, routes)| {
        let routes = routes.iter().map(|route| Route {
            face_id: route.face.number().into(),
            origin: route.origin,
            cost: route.cost,
            flags: route.flags,
            expiration_ms: route
                .expires
                .map(|at| at.saturating_duration_since(now).as_millis() as u64),
        });
        RibEntry { name: prefix.clone(), routes: routes.collect() }
    })
}

fn general_status(forwarder: &Forwarder) -> Vec<u8> {
    let EngineStats { counters, usage, .. } = forwarder.workers.stats();
    let (fib_entries, mut content) = (forwarder.fib_entries(), Vec::new());
    ForwarderStatus {
        version: concat!("poolcache ", env!("CARGO_PKG_VERSION")).into(),
        start_time_ms: forwarder.started_unix_ms,
        current_time_ms: crate::unix_ms(),
        name_tree_entries: fib_entries + usage.pending,
        fib_entries,
        pit_entries: usage.pending,
        measurements_entries: 0,
        cs_entries: usage.cached_packets,
        in_interests: counters.interests,
        in_data: counters.data,
        in_nacks: counters.nacks,
        out_interests: counters.interests_out,
        out_data: counters.data_out,
        out_nacks: counters.nacks_out,
        satisfied_interests: counters.satisfied,
        unsatisfied_interests: counters.unsatisfied,
    }
    .encode_fields(&mut content);
    content
}

fn cache_info(forwarder: &Forwarder) -> CsInfo {
    let EngineStats { counters, usage, .. } = forwarder.workers.stats();
    let (capacity, flags) = capacity_and_flags(forwarder.cache, usage);
    let misses = counters.misses + counters.aggregated;
    CsInfo { capacity, flags, entries: usage.cached_packets, hits: counters.hits, misses }
}
