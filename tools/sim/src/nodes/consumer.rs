//! A consumer fetches objects, many at a time, and retransmits Interests that time out.

use std::collections::HashMap;

use poolcache_dataplane::Instant;
use poolcache_topology::NodeId;
use poolcache_wire::{InterestBuilder, Name, NameBuf, Nonce, Packet, types};
use rand::Rng as _;
use smallvec::{SmallVec, smallvec};

use super::NodeContext;
use crate::content;
use crate::observer::{AnswerSource, PacketTag, RequestId};
use crate::scenario::Workload;
use crate::seeds::Rng;
use crate::world::ConsumerPath;

/// The one Interest that a consumer has outstanding for a name, and the requests that wait for it.
struct OutstandingInterest {
    id: RequestId,
    name: SmallVec<[u8; 48]>,
    path: ConsumerPath,
    deadline: Instant,
    retries_left: u32,
    waiters: SmallVec<[Waiter; 1]>,
}

struct Waiter {
    since: Instant,
    /// The object that this is a segment of.
    download: Option<u64>,
}

/// An object of several segments.
struct Download {
    name: NameBuf,
    path: ConsumerPath,
    since: Instant,
    requested: u32,
    finished: u32,
    complete: bool,
}

pub(crate) struct Consumer<'a> {
    node: NodeId,
    workload: &'a Workload,
    timeout_ms: u64,
    rng: Rng,
    /// Keyed by the name's 64-bit hash, [`content::pattern`].
    pending: HashMap<u64, OutstandingInterest, ahash::RandomState>,
    downloads: HashMap<u64, Download, ahash::RandomState>,
    last_download: u64,
}

impl<'a> Consumer<'a> {
    pub fn new(node: NodeId, workload: &'a Workload, timeout_ms: u64, rng: Rng) -> Self {
        let (pending, downloads) = Default::default();
        Self { node, workload, timeout_ms, rng, pending, downloads, last_download: 0 }
    }

    /// Starts to fetch an object from the producer at the end of `path`.
    pub fn fetch(&mut self, name: Name<'_>, path: ConsumerPath, context: &mut NodeContext<'_>) {
        if self.workload.segments == 1 {
            return self.express_interest(name, path, None, context);
        }
        self.last_download += 1;
        let since = context.network.now();
        let download = Download {
            name: name.to_buf(),
            path,
            since,
            requested: 0,
            finished: 0,
            complete: true,
        };
        self.downloads.insert(self.last_download, download);
        for _ in 0..self.workload.window.min(self.workload.segments) {
            self.request_next_segment(self.last_download, context);
        }
    }

    fn request_next_segment(&mut self, id: u64, context: &mut NodeContext<'_>) {
        let segments = self.workload.segments;
        let Some(download) = self.downloads.get_mut(&id).filter(|d| d.requested < segments) else {
            return;
        };
        let (mut name, path) = (download.name.clone(), download.path);
        name.push_number(types::SEGMENT, download.requested.into());
        download.requested += 1;
        self.express_interest(name.as_name(), path, Some(id), context);
    }

    fn express_interest(
        &mut self,
        name: Name<'_>,
        path: ConsumerPath,
        download: Option<u64>,
        context: &mut NodeContext<'_>,
    ) {
        let key = u64::from_le_bytes(content::pattern(name));
        let waiter = Waiter { since: context.network.now(), download };
        if let Some(pending) = self.pending.get_mut(&key) {
            return pending.waiters.push(waiter);
        }
        let id = context.observer.open();
        let deadline = self.send(key, id, name, path, context);
        let (name, retries_left) = (SmallVec::from_slice(name.as_bytes()), self.workload.retries);
        self.pending.insert(
            key,
            OutstandingInterest {
                id,
                name,
                path,
                deadline,
                retries_left,
                waiters: smallvec![waiter],
            },
        );
    }

    /// Sends an Interest, and returns when it times out.
    fn send(
        &mut self,
        key: u64,
        id: RequestId,
        name: Name<'_>,
        path: ConsumerPath,
        context: &mut NodeContext<'_>,
    ) -> Instant {
        let nonce = Nonce(self.rng.random());
        let interest = InterestBuilder::new(name).nonce(nonce).lifetime_ms(self.timeout_ms);
        let tag = PacketTag::new(Some(id), self.node, AnswerSource::Producer);
        context.network.send(self.node, path.port, tag, |out| interest.encode(out));
        let deadline = context.network.now().plus_ms(self.timeout_ms);
        context.network.set_timer(self.node, deadline, key);
        deadline
    }

    pub fn receive(&mut self, frame: &[u8], tag: PacketTag, context: &mut NodeContext<'_>) {
        match Packet::parse(frame) {
            Ok((_, Packet::Data(data))) => {
                context.observer.loads[self.node.index()].data += 1;
                let pattern = content::pattern(data.name());
                let Some(pending) = self.pending.remove(&u64::from_le_bytes(pattern)) else {
                    return;
                };
                let (words, rest) = data.content().as_chunks();
                let is_correct = match &mut context.sensors {
                    Some(sensors) => sensors.check_reading(&data, tag, context.network.now()),
                    None => words.iter().all(|word| *word == pattern) && pattern.starts_with(rest),
                };
                context.observer.counts.wrong += u64::from(!is_correct);
                self.finish_request(pending, Some(tag), context);
            }
            // An immediate retransmission would get the same Nack, so it is left to the timer.
            Ok((header, _)) => context.observer.counts.nacks += u64::from(header.nack.is_some()),
            Err(_) => context.observer.counts.wrong += 1,
        }
    }

    pub fn on_timer(&mut self, key: u64, context: &mut NodeContext<'_>) {
        let now = context.network.now();
        if self.pending.get(&key).is_none_or(|pending| pending.deadline > now) {
            return;
        }
        let Some(mut pending) = self.pending.remove(&key) else { return };
        let Some(name) = Name::parse(&pending.name).ok().filter(|_| pending.retries_left > 0)
        else {
            return self.finish_request(pending, None, context);
        };
        context.observer.counts.retransmissions += u64::from(now >= context.observer.warm_up_end);
        pending.retries_left -= 1;
        pending.deadline = self.send(key, pending.id, name, pending.path, context);
        self.pending.insert(key, pending);
    }

    fn finish_request(
        &mut self,
        pending: OutstandingInterest,
        data: Option<PacketTag>,
        context: &mut NodeContext<'_>,
    ) {
        let now = context.network.now();
        let mut answer = context.observer.close(pending.id, data);
        for Waiter { since, download } in pending.waiters {
            if since >= context.observer.warm_up_end {
                context.observer.record(
                    self.node,
                    pending.path.hops,
                    answer.map(|tag| (tag, now - since)),
                );
            }
            // The remaining waiters count as aggregated at the first router, as they would have
            // been with Interests of their own.
            let (from, source) = (pending.path.router, AnswerSource::Aggregated);
            answer = answer.map(|tag| PacketTag { from, source, hops: 1, ..tag });
            if let Some(download) = download {
                self.finish_segment(download, answer.is_some(), context);
            }
        }
    }

    fn finish_segment(&mut self, id: u64, answered: bool, context: &mut NodeContext<'_>) {
        let Some(download) = self.downloads.get_mut(&id) else { return };
        download.finished += 1;
        download.complete &= answered;
        if download.finished < self.workload.segments {
            return self.request_next_segment(id, context);
        }
        if download.complete && download.since >= context.observer.warm_up_end {
            let objects = &mut context.observer.counts.objects;
            objects.count += 1;
            objects.latency_ms += (context.network.now() - download.since).as_secs_f64() * 1e3;
        }
        self.downloads.remove(&id);
    }
}
