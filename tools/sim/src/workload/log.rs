//! A request log, held in memory so that every run can play it.

use std::hash::BuildHasher;
use std::num::NonZeroU64;
use std::path::Path;

use hashbrown::HashTable;
use poolcache_dataplane::Instant;
use poolcache_traces::{Options, Record, Trace};
use poolcache_wire::Name;
use xxhash_rust::xxh3::Xxh3;

use crate::Error;
use crate::scenario::Workload;
use crate::world::World;

const NO_CLIENT: u32 = u32::MAX;
/// The longest time from a log's first request to its last: a century.
const MAX_SECONDS: f64 = 3.2e9;

struct LogEntry {
    /// Seconds as logged; NaN where there are none.
    time: f64,
    name: u32,
    client: u32,
}

/// Stores each distinct byte string once, and numbers it.
#[derive(Default)]
struct Interner {
    bytes: Vec<u8>,
    ends: Vec<usize>,
    numbers: HashTable<(u64, u32)>,
    hasher: ahash::RandomState,
}

impl Interner {
    fn get(&self, number: usize) -> &[u8] {
        &self.bytes[number.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[number]]
    }

    fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.ends.len()).map(|number| self.get(number))
    }

    fn intern(&mut self, text: &[u8]) -> u32 {
        let hash = BuildHasher::hash_one(&self.hasher, text);
        if let Some(known) = self.numbers.find(hash, |known| self.get(known.1 as usize) == text) {
            return known.1;
        }
        let number = self.ends.len() as u32;
        self.bytes.extend_from_slice(text);
        self.ends.push(self.bytes.len());
        self.numbers.insert_unique(hash, (hash, number), |known| known.0);
        number
    }

    fn memory(&self) -> usize {
        self.bytes.capacity() + 8 * self.ends.capacity() + self.numbers.allocation_size()
    }
}

#[derive(Default)]
pub(crate) struct RequestLog {
    entries: Vec<LogEntry>,
    names: Interner,
    clients: Interner,
    /// The time of the first request, if the log has times.
    start: Option<f64>,
    notes: Vec<String>,
}

impl RequestLog {
    /// Reads a log, unless it takes more than `memory` bytes.
    pub fn read(path: &Path, workload: &Workload, memory: u64) -> Result<Self, Error> {
        let options = Options {
            format: workload.format.as_deref().map(str::parse).transpose().map_err(Error::new)?,
            name_column: workload
                .name_column
                .as_deref()
                .map(str::parse)
                .transpose()
                .map_err(Error::new)?,
            segment: workload.segment_bytes.and_then(NonZeroU64::new),
            ..Options::default()
        };
        let mut trace = Trace::open(path, &options)?;
        if trace.is_capture() {
            return Err(Error::in_file(
                path,
                "this is a packet capture; sim takes a request log, and replay takes captures",
            ));
        }
        // Without a warm-up, nothing beyond the limit can be played.
        let wanted = if workload.warmup > 0.0 { u64::MAX } else { workload.request_limit() };
        let mut log = Self::default();
        while (log.entries.len() as u64) < wanted
            && let Some(Record::Request(request)) = trace.next_record()?
        {
            log.entries.push(LogEntry {
                time: request.time.filter(|time| time.is_finite()).unwrap_or(f64::NAN),
                name: log.names.intern(request.name.as_bytes()),
                client: request
                    .client
                    .map_or(NO_CLIENT, |client| log.clients.intern(client.as_ref())),
            });
            // A growing vector holds its old and its new allocation at once, hence the third.
            if log.memory() > memory / 3 || log.entries.len() == NO_CLIENT as usize {
                return Err(Error::in_file(
                    path,
                    format!(
                        "the log does not fit in memory beyond {} requests; play fewer with --requests",
                        log.entries.len()
                    ),
                ));
            }
        }
        let (requests, names) = (log.entries.len(), log.name_count());
        log.notes.push(format!(
            "The log ({}) has {requests} requests for {names} names.",
            trace.description()
        ));
        for skipped in trace.skipped() {
            let (count, reason, first) = (skipped.count, skipped.reason, skipped.first);
            log.notes.push(format!(
                "Rows of the log skipped as {reason}: {count}, the first at {first}."
            ));
        }
        log.notes.extend(trace.warnings().iter().map(|warning| format!("The log: {warning}.")));
        log.order_by_time().map_err(|why| Error::in_file(path, why))?;
        Ok(log)
    }

    fn order_by_time(&mut self) -> Result<(), String> {
        let Some(mut previous) =
            self.entries.iter().map(|entry| entry.time).find(|time| !time.is_nan())
        else {
            self.notes
                .push("The log has no times: requests arrive at the workload's rate.".to_owned());
            return Ok(());
        };
        let (mut missing, mut early) = (0, 0);
        for entry in &mut self.entries {
            if entry.time.is_nan() {
                (entry.time, missing) = (previous, missing + 1);
            }
            early += usize::from(entry.time < previous);
            previous = entry.time;
        }
        if missing > 0 {
            self.notes
                .push(format!("Requests without a time, played with the one before: {missing}."));
        }
        if early > 0 {
            self.entries.sort_by(|a, b| a.time.total_cmp(&b.time));
            self.notes.push(format!("Requests out of order, sorted by their time: {early}."));
        }
        self.start = Some(self.entries[0].time);
        let span = self.entries[self.entries.len() - 1].time - self.entries[0].time;
        if span > MAX_SECONDS {
            return Err(format!(
                "its times span {span:.0} seconds, over a century; give them in seconds"
            ));
        }
        Ok(())
    }

    pub fn memory(&self) -> u64 {
        (self.entries.capacity() * size_of::<LogEntry>()
            + self.names.memory()
            + self.clients.memory()) as u64
    }

    pub fn request_count(&self) -> usize {
        self.entries.len()
    }

    pub fn name_count(&self) -> usize {
        self.names.ends.len()
    }

    /// The most requests that begin within `seconds` of each other, if the log has times.
    pub fn peak(&self, seconds: f64) -> Option<usize> {
        self.start?;
        let mut first = 0;
        let within = |(last, entry): (usize, &LogEntry)| {
            while self.entries[first].time < entry.time - seconds {
                first += 1;
            }
            last - first + 1
        };
        self.entries.iter().enumerate().map(within).max()
    }

    /// A hash of the requests, to tell whether two shards used the same log.
    pub fn digest(&self) -> u64 {
        let mut digest = Xxh3::new();
        self.names.iter().chain(self.clients.iter()).for_each(|text| digest.update(text));
        for LogEntry { time, name, client } in &self.entries {
            let entry =
                u128::from(time.to_bits()) << 64 | u128::from(*name) << 32 | u128::from(*client);
            digest.update(&entry.to_le_bytes());
        }
        digest.digest()
    }

    /// A request's time, client and name.
    pub(super) fn get(&self, index: usize) -> Option<(Option<Instant>, Option<usize>, Name<'_>)> {
        let entry = self.entries.get(index)?;
        let at = self
            .start
            .map(|start| Instant::from_nanos(((entry.time - start) * 1e9).round() as u64));
        let client = (entry.client != NO_CLIENT).then_some(entry.client as usize);
        Some((at, client, Name::parse(self.names.get(entry.name as usize)).ok()?))
    }

    /// For each client, an index into the world's consumers: the consumer of the same name, or else
    /// the next one round-robin.
    pub(super) fn assign_clients(&self, world: &World) -> Vec<usize> {
        let mut turns = (0..world.consumers.len()).cycle();
        let index = |client| world.consumer_named(client).or_else(|| turns.next());
        self.clients.iter().filter_map(index).collect()
    }

    /// Notes for the report: how the log was read, and how it was mapped to consumers and
    /// producers.
    pub fn notes(&self, world: &World) -> Vec<String> {
        let mut notes = self.notes.clone();
        let unknown_clients =
            self.clients.iter().filter(|&c| world.consumer_named(c).is_none()).count();
        if unknown_clients > 0 {
            notes.push(format!(
                "Clients that name no consumer, dealt to the consumers in turn: {unknown_clients}."
            ));
        }
        let anonymous = self.entries.iter().filter(|entry| entry.client == NO_CLIENT).count();
        if anonymous > 0 {
            notes.push(format!(
                "Requests without a client, each from a random consumer: {anonymous}."
            ));
        }
        let names = self.names.iter().filter_map(|name| Name::parse(name).ok());
        let unmatched = names.filter(|&name| world.origins.longest_match(name).is_none()).count();
        if unmatched > 0 {
            notes.push(format!(
                "Names under no producer's prefix, spread over the producers: {unmatched}."
            ));
        }
        notes
    }
}
