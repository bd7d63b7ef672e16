//! Builds a [`Status`] from the counters of the engines, the faces and the pool.

use std::collections::BTreeMap;

use poolcache_dataplane::DropReason;
use poolcache_faces::{Counters, FaceInfo};
use poolcache_tables::{Capacity, system};

use super::report::{CacheStatus, FaceSummary, MemberStatus, Packets, PoolStatus, Status, Traffic};
use crate::config::MemberName;
use crate::forwarder::Forwarder;
use crate::pool::{self, MemberCounters, MemberState, PoolMember};
use crate::workers::EngineStats;

/// The page `/status`. `management` counts management Interests by outcome.
pub fn collect(
    forwarder: &Forwarder,
    pool: Option<&PoolMember>,
    management: BTreeMap<String, u64>,
) -> Status {
    let Forwarder { config, faces, .. } = forwarder;
    let stats = forwarder.workers.stats();
    let EngineStats { counters, usage, .. } = stats;
    let drops = DropReason::ALL.iter().map(|&why| (why.name(), counters.drops[why]));
    let face_drops = faces.drops().into_iter().map(|(why, count)| (why.name(), count));
    let control =
        [("control_packets", counters.control_packets), ("control_bytes", counters.control_bytes)];
    Status {
        version: env!("CARGO_PKG_VERSION").into(),
        uptime_seconds: forwarder.started.elapsed().as_secs_f64(),
        resident_bytes: system::resident_bytes().unwrap_or(0),
        workers: config.threads.count,
        io: faces.io().to_string(),
        listen: faces.channels().iter().map(ToString::to_string).collect(),
        requests: counters.requests(),
        hits: counters.hits,
        aggregated: counters.aggregated,
        misses: counters.misses,
        hit_ratio: counters.hits as f64 / counters.requests().max(1) as f64,
        cache: cache(forwarder, &stats),
        received: Packets {
            interests: counters.interests,
            data: counters.data,
            nacks: counters.nacks,
        },
        sent: Packets {
            interests: counters.interests_out,
            data: counters.data_out,
            nacks: counters.nacks_out,
        },
        carried: traffic(faces.carried()),
        management_interests: counters.management,
        answers: counters.answers,
        pit_entries: usage.pending,
        satisfied: counters.satisfied,
        unsatisfied: counters.unsatisfied,
        fib_entries: forwarder.fib_entries(),
        drops: sum_by_name(drops.chain(face_drops)),
        management,
        faces: faces.list().iter().map(summary).collect(),
        pool: pool.map(|pool| collect_pool(pool, &stats, &BTreeMap::new())),
        scheme: sum_by_name(stats.scheme.into_iter().chain(control)),
    }
}

/// The pool as this node sees it, with the counters of this node and of the members in `others`.
pub fn collect_pool(
    pool: &PoolMember,
    stats: &EngineStats,
    others: &BTreeMap<MemberName, MemberCounters>,
) -> PoolStatus {
    let (me, total_weight) = (pool.name(), pool.total_weight().max(1.0));
    let status = |name: &MemberName, address, weight, state| MemberStatus {
        name: name.to_string(),
        address,
        weight,
        state,
        share: if state == MemberState::Alive { f64::from(weight) / total_weight } else { 0.0 },
        counters: others.get(name).copied().or((name == me).then(|| pool::counters(stats))),
    };
    let known = pool.members().map(|(it, state)| status(&it.name, it.address, it.weight, state));
    let missing =
        pool.missing().map(|it| status(&it.name, it.address, it.weight, MemberState::Down));
    let mut members: Vec<_> = known.chain(missing).collect();
    members.sort_by(|a, b| a.name.cmp(&b.name));
    PoolStatus {
        node: me.to_string(),
        members,
        changes: pool.owner_changes(),
        refused: sum_by_name(pool.refusals()),
    }
}

fn cache(forwarder: &Forwarder, stats: &EngineStats) -> CacheStatus {
    let (capacity_packets, capacity_bytes) = match forwarder.cache.capacity {
        Capacity::Packets(packets) => (Some(packets), None),
        Capacity::Bytes(bytes) => (None, Some(bytes)),
    };
    CacheStatus {
        scheme: forwarder.config.scheme.kind.name.into(),
        policy: forwarder.config.policy.name().into(),
        capacity_packets,
        capacity_bytes,
        entries: stats.usage.cached_packets,
        bytes: stats.usage.cached_bytes,
        evictions: stats.counters.evictions,
        admit: forwarder.cache.admit,
        serve: forwarder.cache.serve,
    }
}

fn sum_by_name(counts: impl IntoIterator<Item = (&'static str, u64)>) -> BTreeMap<String, u64> {
    let mut sums = BTreeMap::new();
    for (name, count) in counts {
        *sums.entry(name.into()).or_default() += count;
    }
    sums
}

fn summary(face: &FaceInfo) -> FaceSummary {
    let Traffic { received, sent } = traffic(face.counters);
    FaceSummary {
        id: face.id.number().into(),
        remote: face.uri.to_string(),
        local: face.local_uri.to_string(),
        received,
        sent,
        received_bytes: face.counters.in_bytes,
        sent_bytes: face.counters.out_bytes,
    }
}

fn traffic(counters: Counters) -> Traffic {
    let Counters { in_interests, in_data, in_nacks, out_interests, out_data, out_nacks, .. } =
        counters;
    Traffic {
        received: Packets { interests: in_interests, data: in_data, nacks: in_nacks },
        sent: Packets { interests: out_interests, data: out_data, nacks: out_nacks },
    }
}
