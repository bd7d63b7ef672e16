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

struct Row {
    /// Seconds as logged; NaN where there are none.
    time: f64,
    name: u32,
    client: u32,
}

/// Byte strings, each kept once and known by its number.
#[derive(Default)]
struct Strings {
    bytes: Vec<u8>,
    ends: Vec<usize>,
    numbers: HashTable<(u64, u32)>,
    hasher: ahash::RandomState,
}

impl Strings {
    fn get(&self, number: usize) -> &[u8] {
        &self.bytes[number.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[number]]
    }

    fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.ends.len()).map(|number| self.get(number))
    }

    fn number(&mut self, text: &[u8]) -> u32 {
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
pub(crate) struct Log {
    rows: Vec<Row>,
    names: Strings,
    clients: Strings,
    /// The time of the first request, if the log has times.
    start: Option<f64>,
    notes: Vec<String>,
}

impl Log {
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
        while (log.rows.len() as u64) < wanted
            && let Some(Record::Request(request)) = trace.next_record()?
        {
            log.rows.push(Row {
                time: request.time.filter(|time| time.is_finite()).unwrap_or(f64::NAN),
                name: log.names.number(request.name.as_bytes()),
                client: request
                    .client
                    .map_or(NO_CLIENT, |client| log.clients.number(client.as_ref())),
            });
            // A vector that grows needs its old and its new place at once.
            if log.memory() > memory / 3 || log.rows.len() == NO_CLIENT as usize {
                return Err(Error::in_file(
                    path,
                    format!(
                        "the log does not fit in memory beyond {} requests; play fewer with --requests",
                        log.rows.len()
                    ),
                ));
            }
        }
        let (requests, names) = (log.rows.len(), log.name_count());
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
        let Some(mut previous) = self.rows.iter().map(|row| row.time).find(|time| !time.is_nan())
        else {
            self.notes
                .push("The log has no times: requests arrive at the workload's rate.".to_owned());
            return Ok(());
        };
        let (mut missing, mut early) = (0, 0);
        for row in &mut self.rows {
            if row.time.is_nan() {
                (row.time, missing) = (previous, missing + 1);
            }
            early += usize::from(row.time < previous);
            previous = row.time;
        }
        if missing > 0 {
            self.notes
                .push(format!("Requests without a time, played with the one before: {missing}."));
        }
        if early > 0 {
            self.rows.sort_by(|a, b| a.time.total_cmp(&b.time));
            self.notes.push(format!("Requests out of order, sorted by their time: {early}."));
        }
        self.start = Some(self.rows[0].time);
        let span = self.rows[self.rows.len() - 1].time - self.rows[0].time;
        if span > MAX_SECONDS {
            return Err(format!(
                "its times span {span:.0} seconds, over a century; give them in seconds"
            ));
        }
        Ok(())
    }

    pub fn memory(&self) -> u64 {
        (self.rows.capacity() * size_of::<Row>() + self.names.memory() + self.clients.memory())
            as u64
    }

    pub fn request_count(&self) -> usize {
        self.rows.len()
    }

    pub fn name_count(&self) -> usize {
        self.names.ends.len()
    }

    /// The most requests that begin within `seconds` of each other, if the log has times.
    pub fn peak(&self, seconds: f64) -> Option<usize> {
        self.start?;
        let mut first = 0;
        let within = |(last, row): (usize, &Row)| {
            while self.rows[first].time < row.time - seconds {
                first += 1;
            }
            last - first + 1
        };
        self.rows.iter().enumerate().map(within).max()
    }

    /// Differs between logs that play differently.
    pub fn digest(&self) -> u64 {
        let mut digest = Xxh3::new();
        self.names.iter().chain(self.clients.iter()).for_each(|text| digest.update(text));
        for Row { time, name, client } in &self.rows {
            let row =
                u128::from(time.to_bits()) << 64 | u128::from(*name) << 32 | u128::from(*client);
            digest.update(&row.to_le_bytes());
        }
        digest.digest()
    }

    /// A request's time, client and name.
    pub(super) fn get(&self, place: usize) -> Option<(Option<Instant>, Option<usize>, Name<'_>)> {
        let row = self.rows.get(place)?;
        let at =
            self.start.map(|start| Instant::from_nanos(((row.time - start) * 1e9).round() as u64));
        let client = (row.client != NO_CLIENT).then_some(row.client as usize);
        Some((at, client, Name::parse(self.names.get(row.name as usize)).ok()?))
    }

    /// For each client, its place among the world's consumers: the one of its name, or the next in turn.
    pub(super) fn place_clients(&self, world: &World) -> Vec<usize> {
        let mut turns = (0..world.consumers.len()).cycle();
        let place = |client| world.consumer_named(client).or_else(|| turns.next());
        self.clients.iter().filter_map(place).collect()
    }

    /// How the log was read, and how it is laid over the world.
    pub fn notes(&self, world: &World) -> Vec<String> {
        let mut notes = self.notes.clone();
        let strangers = self.clients.iter().filter(|&c| world.consumer_named(c).is_none()).count();
        if strangers > 0 {
            notes.push(format!(
                "Clients that name no consumer, dealt to the consumers in turn: {strangers}."
            ));
        }
        let anonymous = self.rows.iter().filter(|row| row.client == NO_CLIENT).count();
        if anonymous > 0 {
            notes.push(format!(
                "Requests without a client, each from a random consumer: {anonymous}."
            ));
        }
        let names = self.names.iter().filter_map(|name| Name::parse(name).ok());
        let homeless = names.filter(|&name| world.origin_of(name).is_none()).count();
        if homeless > 0 {
            notes.push(format!(
                "Names under no producer's prefix, spread over the producers: {homeless}."
            ));
        }
        notes
    }
}
