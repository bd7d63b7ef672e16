//! The node's [`Status`], and the HTTP pages that show it.

use std::time::Duration;

use crossbeam_channel::Sender;
use poolcache_faces::{Counters, FaceInfo};
use poolcache_tables::{Capacity, system};

use super::{Event, Node};
use crate::http::Response;
use crate::status::{self, FaceSummary, Packets, Status, Traffic};

/// A node that takes longer than this to report is not healthy.
const PATIENCE: Duration = Duration::from_secs(3);

/// Answers a request, on the thread of its connection.
pub fn page(events: &Sender<Event>, path: &str) -> Response {
    fn ask<T>(events: &Sender<Event>, question: fn(Sender<T>) -> Event) -> Option<T> {
        let (sender, answer) = crossbeam_channel::bounded(1);
        events.try_send(question(sender)).ok()?;
        answer.recv_timeout(PATIENCE).ok()
    }
    fn json(value: &impl serde::Serialize) -> Response {
        let body = serde_json::to_string(value).expect("a status is valid JSON") + "\n";
        Response { status: "200 OK", content_type: "application/json", body }
    }
    let page = match path {
        "/healthz" => ask(events, Event::Status).map(|_| Response::text("200 OK", "ok")),
        "/status" => ask(events, Event::Status).map(|status| json(&status)),
        "/metrics" => ask(events, Event::Status).map(|now| Response {
            status: "200 OK",
            content_type: status::METRICS_TYPE,
            body: status::metrics(now),
        }),
        "/pool" => ask(events, Event::PoolStatus).map(|pool| {
            pool.map_or(Response::text("404 Not Found", "this node is in no pool"), |pool| {
                json(&pool)
            })
        }),
        _ => Some(Response::text(
            "404 Not Found",
            "the pages are /metrics, /status, /healthz and /pool",
        )),
    };
    page.unwrap_or(Response::text("503 Service Unavailable", "the node does not respond"))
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

impl Node {
    /// What the engines count, with their settings.
    pub fn engine_status(&self) -> Status {
        let mut status = self.workers.status();
        status.version = env!("CARGO_PKG_VERSION").into();
        status.fib_entries = self.fib.len() as u64;
        let cache = &mut status.cache;
        (cache.scheme, cache.policy) =
            (self.config.scheme.kind.name.into(), self.config.policy.name().into());
        (cache.admit, cache.serve) = (self.cache.admit, self.cache.serve);
        match self.cache.capacity {
            Capacity::Packets(packets) => cache.capacity_packets = Some(packets),
            Capacity::Bytes(bytes) => cache.capacity_bytes = Some(bytes),
        }
        status
    }

    pub fn status(&self) -> Status {
        let mut status = self.engine_status();
        for (reason, count) in self.faces.drops() {
            *status.drops.entry(reason.name().into()).or_default() += count;
        }
        let pool = self.pool.as_ref().zip(self.config.pool.as_ref());
        Status {
            uptime_seconds: self.started.elapsed().as_secs_f64(),
            resident_bytes: system::resident_bytes().unwrap_or(0),
            workers: self.config.threads.count,
            io: self.faces.io().to_string(),
            listen: self.faces.channels().iter().map(ToString::to_string).collect(),
            management: self.management.outcomes(),
            carried: traffic(self.faces.carried()),
            faces: self.faces.list().iter().map(summary).collect(),
            pool: pool.map(|(pool, config)| pool.status(config, status.member_counters())),
            ..status
        }
    }
}
