//! A consumer fetches objects, many at a time, and asks again when no answer comes.

use std::collections::HashMap;

use poolcache_dataplane::Instant;
use poolcache_topology::NodeId;
use poolcache_wire::{InterestBuilder, Name, NameBuf, Nonce, Packet, types};
use rand::Rng as _;
use smallvec::{SmallVec, smallvec};

use crate::observer::{RequestId, Source, Tag};
use crate::run::Context;
use crate::scenario::Workload;
use crate::seeds::Rng;
use crate::world::routes::Way;

/// Those who wait for one name. A consumer has one Interest out for all of them.
struct Pending {
    id: RequestId,
    name: SmallVec<[u8; 48]>,
    way: Way,
    deadline: Instant,
    retries_left: u32,
    waiting: SmallVec<[Waiting; 1]>,
}

struct Waiting {
    since: Instant,
    /// The object that this is a segment of.
    download: Option<u64>,
}

/// An object of several segments.
struct Download {
    name: NameBuf,
    way: Way,
    since: Instant,
    asked: u32,
    ended: u32,
    complete: bool,
}

pub(crate) struct Consumer<'a> {
    node: NodeId,
    workload: &'a Workload,
    timeout_ms: u64,
    rng: Rng,
    /// By the pattern of the name, which is a 64-bit hash of it.
    pending: HashMap<u64, Pending, ahash::RandomState>,
    downloads: HashMap<u64, Download, ahash::RandomState>,
    last_download: u64,
}

impl<'a> Consumer<'a> {
    pub fn new(node: NodeId, workload: &'a Workload, timeout_ms: u64, rng: Rng) -> Self {
        let (pending, downloads) = Default::default();
        Self { node, workload, timeout_ms, rng, pending, downloads, last_download: 0 }
    }

    /// Starts to fetch an object whose producer lies along `way`.
    pub fn fetch(&mut self, name: Name<'_>, way: Way, context: &mut Context<'_>) {
        if self.workload.segments == 1 {
            return self.ask(name, way, None, context);
        }
        self.last_download += 1;
        let since = context.network.now();
        let download =
            Download { name: name.to_buf(), way, since, asked: 0, ended: 0, complete: true };
        self.downloads.insert(self.last_download, download);
        for _ in 0..self.workload.window.min(self.workload.segments) {
            self.ask_next_segment(self.last_download, context);
        }
    }

    fn ask_next_segment(&mut self, id: u64, context: &mut Context<'_>) {
        let segments = self.workload.segments;
        let Some(download) = self.downloads.get_mut(&id).filter(|d| d.asked < segments) else {
            return;
        };
        let (mut name, way) = (download.name.clone(), download.way);
        name.push_number(types::SEGMENT, download.asked.into());
        download.asked += 1;
        self.ask(name.as_name(), way, Some(id), context);
    }

    fn ask(&mut self, name: Name<'_>, way: Way, download: Option<u64>, context: &mut Context<'_>) {
        let key = u64::from_le_bytes(super::pattern(name));
        let waiting = Waiting { since: context.network.now(), download };
        if let Some(pending) = self.pending.get_mut(&key) {
            return pending.waiting.push(waiting);
        }
        let id = context.tally.open();
        let deadline = self.send(key, id, name, way, context);
        let (name, retries_left) = (SmallVec::from_slice(name.as_bytes()), self.workload.retries);
        self.pending.insert(
            key,
            Pending { id, name, way, deadline, retries_left, waiting: smallvec![waiting] },
        );
    }

    /// Sends an Interest, and returns when it times out.
    fn send(
        &mut self,
        key: u64,
        id: RequestId,
        name: Name<'_>,
        way: Way,
        context: &mut Context<'_>,
    ) -> Instant {
        let nonce = Nonce(self.rng.random());
        let interest = InterestBuilder::new(name).nonce(nonce).lifetime_ms(self.timeout_ms);
        let tag = Tag::new(Some(id), self.node, Source::Producer);
        context.network.send(self.node, way.port, tag, |out| interest.encode(out));
        let deadline = context.network.now().plus_ms(self.timeout_ms);
        context.network.set_timer(self.node, deadline, key);
        deadline
    }

    pub fn receive(&mut self, frame: &[u8], tag: Tag, context: &mut Context<'_>) {
        match Packet::parse(frame) {
            Ok((_, Packet::Data(data))) => {
                context.tally.loads[self.node.index()].data += 1;
                let pattern = super::pattern(data.name());
                let Some(pending) = self.pending.remove(&u64::from_le_bytes(pattern)) else {
                    return;
                };
                let (words, rest) = data.content().as_chunks();
                let right = match &mut context.sensors {
                    Some(sensors) => sensors.judge(&data, tag, context.network.now()),
                    None => words.iter().all(|word| *word == pattern) && pattern.starts_with(rest),
                };
                context.tally.counts.wrong += u64::from(!right);
                self.end(pending, Some(tag), context);
            }
            // Asking again at once would meet the same refusal, so the timer does it.
            Ok((header, _)) => context.tally.counts.nacks += u64::from(header.nack.is_some()),
            Err(_) => context.tally.counts.wrong += 1,
        }
    }

    pub fn wake(&mut self, key: u64, context: &mut Context<'_>) {
        let now = context.network.now();
        if self.pending.get(&key).is_none_or(|pending| pending.deadline > now) {
            return;
        }
        let Some(mut pending) = self.pending.remove(&key) else { return };
        let Some(name) = Name::parse(&pending.name).ok().filter(|_| pending.retries_left > 0)
        else {
            return self.end(pending, None, context);
        };
        context.tally.counts.retransmissions += u64::from(now >= context.tally.counts_from);
        pending.retries_left -= 1;
        pending.deadline = self.send(key, pending.id, name, pending.way, context);
        self.pending.insert(key, pending);
    }

    fn end(&mut self, pending: Pending, data: Option<Tag>, context: &mut Context<'_>) {
        let now = context.network.now();
        let mut answer = context.tally.close(pending.id, data);
        for Waiting { since, download } in pending.waiting {
            if since >= context.tally.counts_from {
                context.tally.record(
                    self.node,
                    pending.way.hops,
                    answer.map(|tag| (tag, now - since)),
                );
            }
            // Had the others sent Interests of their own, those would have joined at the first router.
            let (from, source) = (pending.way.router, Source::Joined);
            answer = answer.map(|tag| Tag { from, source, hops: 1, ..tag });
            if let Some(download) = download {
                self.end_segment(download, answer.is_some(), context);
            }
        }
    }

    fn end_segment(&mut self, id: u64, answered: bool, context: &mut Context<'_>) {
        let Some(download) = self.downloads.get_mut(&id) else { return };
        download.ended += 1;
        download.complete &= answered;
        if download.ended < self.workload.segments {
            return self.ask_next_segment(id, context);
        }
        if download.complete && download.since >= context.tally.counts_from {
            let objects = &mut context.tally.counts.objects;
            objects.count += 1;
            objects.latency_ms += (context.network.now() - download.since).as_secs_f64() * 1e3;
        }
        self.downloads.remove(&id);
    }
}
