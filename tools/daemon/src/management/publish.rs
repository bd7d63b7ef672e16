//! Turns replies, datasets and face events into Data packets, and keeps for a while those that are
//! fetched later: a dataset's further segments, and recent events.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use poolcache_wire::management::{ControlResponse, FaceEventNotification, Record, Scope};
use poolcache_wire::{DataBuilder, Interest, MAX_PACKET, Name, NameBuf, types};

const FRESHNESS_MS: u64 = 1000;
const CONTENT_TYPE_NACK: u64 = 3;
/// The content of one segment. The rest of a packet is for the name, signature and link header.
const SEGMENT_BYTES: usize = 7600;
/// The longest name of a dataset request whose segments still fit a packet.
pub const MAX_DATASET_NAME: usize = 900;
const KEEP_DATASET: Duration = Duration::from_secs(10);
const MAX_DATASETS: usize = 256;
const MAX_DATASET_BYTES: usize = 32 << 20;
const MAX_EVENTS: usize = 1024;
/// A dataset is served again for this many times as long as it took to build, so that asking for a
/// large one in a loop takes a small part of a core.
const REUSE_FACTOR: u32 = 10;
/// A smaller dataset is cheap to build, so it is never served out of date.
const REUSE_FROM_BYTES: usize = 8 * SEGMENT_BYTES;

/// The Data that answers a command; `None` if it does not fit a packet.
pub fn reply(name: Name<'_>, response: &ControlResponse) -> Option<Vec<u8>> {
    with_response(DataBuilder::new(name), response)
}

/// The Data that refuses a request for a dataset.
pub fn refusal(name: Name<'_>, response: &ControlResponse) -> Option<Vec<u8>> {
    with_response(DataBuilder::new(name).content_type(CONTENT_TYPE_NACK), response)
}

fn with_response(data: DataBuilder<'_>, response: &ControlResponse) -> Option<Vec<u8>> {
    let packet = data.content(&response.to_vec()).freshness_ms(FRESHNESS_MS).to_vec();
    (packet.len() <= MAX_PACKET).then_some(packet)
}

struct DatasetVersion {
    request: NameBuf,
    number: u64,
    content: Vec<u8>,
    built: Instant,
    reuse_until: Instant,
}

impl DatasetVersion {
    fn segment(&self, index: u64) -> Option<Vec<u8>> {
        let last = self.content.len().saturating_sub(1) / SEGMENT_BYTES;
        let index = usize::try_from(index).ok().filter(|&index| index <= last)?;
        let content = self.content.chunks(SEGMENT_BYTES).nth(index).unwrap_or_default();
        let mut name = self.request.clone();
        name.push_number(types::VERSION, self.number).push_number(types::SEGMENT, index as u64);
        let data = DataBuilder::new(name.as_name()).content(content).freshness_ms(FRESHNESS_MS);
        let (_, segment) = name.as_name().split_last()?;
        Some(if index == last { data.final_block(segment) } else { data }.to_vec())
    }
}

/// Recent versions of the datasets.
#[derive(Default)]
pub struct DatasetCache {
    versions: VecDeque<DatasetVersion>,
    last_number: u64,
}

impl DatasetCache {
    /// The request, version and segment in `name`, if it asks for part of an existing version.
    pub fn parse_segment_name(name: Name<'_>) -> Option<(Name<'_>, u64, u64)> {
        let (rest, last) = name.split_last()?;
        if let Some(version) = last.number(types::VERSION) {
            return Some((rest, version, 0));
        }
        let (request, version) = rest.split_last()?;
        Some((request, version.number(types::VERSION)?, last.number(types::SEGMENT)?))
    }

    /// A segment of a version that is still kept.
    pub fn segment(&self, request: Name<'_>, version: u64, index: u64) -> Option<Vec<u8>> {
        let wanted = |v: &&DatasetVersion| v.number == version && v.request.as_name() == request;
        self.versions.iter().rfind(wanted)?.segment(index)
    }

    /// The first segment of a version too costly and too recent to build again.
    pub fn recent(&self, request: Name<'_>, now: Instant) -> Option<Vec<u8>> {
        let wanted = |v: &&DatasetVersion| now < v.reuse_until && v.request.as_name() == request;
        self.versions.iter().rfind(wanted)?.segment(0)
    }

    /// Makes the next request for any dataset build it anew.
    pub fn invalidate(&mut self) {
        self.versions.iter_mut().for_each(|version| version.reuse_until = version.built);
    }

    /// Keeps a new version, whose building began at `began`, and gives its first segment.
    pub fn publish(&mut self, request: Name<'_>, content: Vec<u8>, began: Instant) -> Vec<u8> {
        let built = Instant::now();
        self.last_number = crate::unix_ms().max(self.last_number + 1);
        let factor = if content.len() < REUSE_FROM_BYTES { 0 } else { REUSE_FACTOR };
        let reuse_until = built + (built - began) * factor;
        let version = DatasetVersion {
            request: request.to_buf(),
            number: self.last_number,
            content,
            built,
            reuse_until,
        };
        let first = version.segment(0).expect("even an empty dataset has one segment");
        let mut bytes = self.versions.iter().map(|v| v.content.len()).sum::<usize>();
        while let Some(oldest) = self.versions.front()
            && (built - oldest.built > KEEP_DATASET
                || bytes > MAX_DATASET_BYTES
                || self.versions.len() >= MAX_DATASETS)
        {
            bytes -= oldest.content.len();
            self.versions.pop_front();
        }
        // A dataset of one segment is not kept, so a flood of those cannot evict one that is being
        // fetched.
        if version.content.len() > SEGMENT_BYTES {
            self.versions.push_back(version);
        }
        first
    }
}

/// The stream `faces/events`.
#[derive(Default)]
pub struct EventStream {
    recent: VecDeque<(Instant, Vec<u8>)>,
    next: u64,
    subscribed: bool,
}

impl EventStream {
    /// Numbers and keeps an event. Gives its Data if an Interest may be waiting for it.
    pub fn post(&mut self, event: &FaceEventNotification, now: Instant) -> Option<Vec<u8>> {
        let mut name = Scope::Localhost.name("faces", "events");
        name.push_number(types::SEQUENCE_NUM, self.next);
        self.next += 1;
        let data = DataBuilder::new(name.as_name()).freshness_ms(FRESHNESS_MS);
        let data = data.content(&event.to_vec()).to_vec();
        if self.recent.len() == MAX_EVENTS {
            self.recent.pop_front();
        }
        self.recent.push_back((now, data.clone()));
        self.subscribed.then_some(data)
    }

    /// The event that `interest` names or, if it names none, the oldest that is still fresh.
    pub fn find(&mut self, interest: &Interest<'_>, now: Instant) -> Option<Vec<u8>> {
        self.subscribed = true;
        let found = match interest.name().get(4) {
            Some(sequence) => {
                let first = self.next - self.recent.len() as u64;
                let index = sequence.number(types::SEQUENCE_NUM)?.checked_sub(first)?;
                self.recent.get(usize::try_from(index).ok()?)
            }
            None => {
                self.recent.iter().find(|(at, _)| now < *at + Duration::from_millis(FRESHNESS_MS))
            }
        };
        found.map(|(_, data)| data.clone())
    }
}
