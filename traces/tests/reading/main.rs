//! Every format, read from files that the tests write.

mod bad_input;
mod captures;
mod limits;
mod logs;
mod memory;
mod mutation;
mod packets;
mod prefixes;
mod real_data;
mod sensors;
mod streams;
mod workloads;

use std::io::Write;
use std::path::Path;
use std::time::Duration;

use poolcache_traces::{Error, Format, Options, Peer, Record, Skipped, Trace};
use tempfile::NamedTempFile;

/// A request's name, size, time and client.
type Request = (String, Option<u64>, Option<f64>, Option<String>);

/// All that a trace gave.
#[derive(Debug)]
struct Reading {
    format: Format,
    requests: Vec<Request>,
    frames: Vec<Vec<u8>>,
    hops: Vec<(Duration, Peer, Peer)>,
    skipped: Vec<Skipped>,
    warnings: Vec<String>,
}

impl Reading {
    fn of(path: &Path, options: &Options) -> Result<Self, Error> {
        let mut trace = Trace::open(path, options)?;
        let (mut requests, mut frames, mut hops) = (Vec::new(), Vec::new(), Vec::new());
        while let Some(record) = trace.next_record()? {
            match record {
                Record::Request(request) => {
                    let client = request.client.map(String::from);
                    requests.push((request.name.to_string(), request.size, request.time, client));
                }
                Record::Packet(packet) => {
                    frames.push(packet.frame.to_vec());
                    hops.push((packet.time, packet.from, packet.to));
                }
            }
        }
        let (skipped, warnings) = (trace.skipped(), trace.warnings().to_vec());
        Ok(Self { format: trace.format(), requests, frames, hops, skipped, warnings })
    }

    fn names(&self) -> Vec<&str> {
        self.requests.iter().map(|request| &*request.0).collect()
    }

    /// Each reason with its count and the number of its first line or packet.
    fn skips(&self) -> Vec<(&str, u64, u64)> {
        self.skipped.iter().map(|skip| (skip.reason, skip.count, skip.first.number)).collect()
    }
}

fn file(content: impl AsRef<[u8]>) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(content.as_ref()).unwrap();
    file
}

fn read_with(content: impl AsRef<[u8]>, options: &Options) -> Result<Reading, Error> {
    Reading::of(file(content).path(), options)
}

#[track_caller]
fn read(content: impl AsRef<[u8]>) -> Reading {
    read_with(content, &Options::default()).unwrap()
}

#[track_caller]
fn assert_refused(content: impl AsRef<[u8]>, options: &Options, cause: &str) {
    let message =
        read_with(content, options).map(|reading| reading.format).unwrap_err().to_string();
    assert!(message.contains(cause), "{message:?} does not say {cause:?}");
}

fn column(column: &str) -> Options {
    Options { name_column: Some(column.parse().unwrap()), ..Options::default() }
}

fn gzip(content: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(content.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn zstd(content: impl AsRef<[u8]>) -> Vec<u8> {
    zstd::encode_all(content.as_ref(), 1).unwrap()
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

fn oracle(ids: impl IntoIterator<Item = u64>) -> Vec<u8> {
    let record = |(time, id): (u32, u64)| {
        [&time.to_le_bytes()[..], &id.to_le_bytes(), &512_u32.to_le_bytes(), &[0xff; 8]].concat()
    };
    (7..).zip(ids).flat_map(record).collect()
}
