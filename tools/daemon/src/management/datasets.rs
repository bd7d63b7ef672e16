//! The status datasets, and the stream of face events.

use std::time::Instant;

use poolcache_dataplane::FaceId;
use poolcache_faces::FaceInfo;
use poolcache_wire::Interest;
use poolcache_wire::management::{
    ChannelStatus, Command, ControlResponse, CsInfo, FacePersistency, FaceQueryFilter, FaceScope,
    FaceStatus, FibEntry, ForwarderStatus, NextHop, Record, RibEntry, Route, Scope, StrategyChoice,
};

use super::publish::{self, Datasets, MAX_DATASET_NAME};
use crate::node::Node;
use crate::strategy;

fn list<R: Record>(records: impl IntoIterator<Item = R>) -> Vec<u8> {
    let mut content = Vec::new();
    records.into_iter().for_each(|record| record.encode(&mut content));
    content
}

impl Node {
    /// The Data that answers an Interest that is no command, if there is any.
    pub(super) fn dataset(
        &mut self,
        interest: &Interest<'_>,
        command: &Command<'_>,
    ) -> Option<Vec<u8>> {
        let (name, now) = (interest.name(), Instant::now());
        let refusal = |code, text| publish::refusal(name, &ControlResponse::error(code, text));
        if command.scope == Scope::Localhop {
            return refusal(403, "datasets are for local faces");
        }
        if (command.module, command.action) == ("faces", "events") {
            return self.management.events.find(interest, now);
        }
        if let Some((request, version, segment)) = Datasets::part_named(name) {
            return self.management.datasets.segment(request, version, segment);
        }
        if name.as_bytes().len() > MAX_DATASET_NAME {
            return refusal(414, "the name is too long");
        }
        if let Some(recent) = self.management.datasets.recent(name, now) {
            return Some(recent);
        }
        let content = match (command.module, command.action) {
            ("status", "general") => self.general_status(),
            ("faces", "list") => list(self.face_statuses()),
            ("faces", "query") => match command.argument::<FaceQueryFilter>() {
                Ok(filter) => list(self.face_statuses().filter(|face| filter.matches(face))),
                Err(_) => return refusal(400, "Malformed filter"),
            },
            ("faces", "channels") => list(
                self.faces
                    .channels()
                    .iter()
                    .map(|uri| ChannelStatus { local_uri: uri.to_string() }),
            ),
            ("fib", "list") => list(self.fib_entries()),
            ("rib", "list") => list(self.rib_entries(now)),
            ("cs", "info") => self.cache_info().to_vec(),
            ("strategy-choice", "list") => list(self.strategies.iter().map(|(prefix, &chosen)| {
                StrategyChoice { name: prefix.clone(), strategy: strategy::name_of(chosen) }
            })),
            _ => return refusal(501, "there is no such command or dataset"),
        };
        Some(self.management.datasets.publish(name, content, now))
    }

    /// The real faces, after the two whose numbers appear in the FIB and in IncomingFaceId.
    fn face_statuses(&self) -> impl Iterator<Item = FaceStatus> + use<> {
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
            .chain(self.faces.list().iter().map(FaceInfo::status).collect::<Vec<_>>())
    }

    fn fib_entries(&self) -> impl Iterator<Item = FibEntry> {
        self.rib.next_hops().map(|(prefix, hops)| {
            let hop = |(face, cost): (FaceId, _)| NextHop { face_id: face.number().into(), cost };
            FibEntry { name: prefix.clone(), next_hops: hops.into_iter().map(hop).collect() }
        })
    }

    fn rib_entries(&self, now: Instant) -> impl Iterator<Item = RibEntry> {
        self.rib.routes().map(move |(prefix, routes)| {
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

    fn general_status(&self) -> Vec<u8> {
        let (status, now_ms, mut content) = (self.engine_status(), crate::unix_ms(), Vec::new());
        ForwarderStatus {
            version: format!("poolcache {}", status.version),
            start_time_ms: self.started_unix_ms,
            current_time_ms: now_ms,
            name_tree_entries: status.fib_entries + status.pit_entries,
            fib_entries: status.fib_entries,
            pit_entries: status.pit_entries,
            measurements_entries: 0,
            cs_entries: status.cache.entries,
            in_interests: status.received.interests,
            in_data: status.received.data,
            in_nacks: status.received.nacks,
            out_interests: status.sent.interests,
            out_data: status.sent.data,
            out_nacks: status.sent.nacks,
            satisfied_interests: status.satisfied,
            unsatisfied_interests: status.unsatisfied,
        }
        .encode_fields(&mut content);
        content
    }

    fn cache_info(&self) -> CsInfo {
        let status = self.engine_status();
        let (capacity, flags) = super::cache::settings(&status.cache);
        let misses = status.misses + status.aggregated;
        CsInfo { capacity, flags, entries: status.cache.entries, hits: status.hits, misses }
    }
}
