//! Request logs. Each format yields rows; this module turns rows into named requests.

mod key;
mod oracle;
pub(crate) mod sensors;
mod table;
mod textual;
pub(crate) mod values;
mod weblog;

use std::num::NonZeroU64;

use poolcache_wire::{Name, NameBuf, tlv, types};

use self::oracle::Oracle;
use self::textual::TextLog;
use crate::error::Ledger;
use crate::input::{Input, Wide};
use crate::text::SAMPLE;
use crate::{Error, Format, Options, Place};

/// The longest name of a request or a prefix, in encoded bytes.
pub const MAX_NAME: usize = 4096;

/// The most segments that one logged object becomes.
const MAX_SEGMENTS: u64 = 1 << 20;

/// A log is given up when it starts with this many unusable rows.
const MAX_LEADING_SKIPS: u64 = 100_000;

/// One request of a log.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Request<'a> {
    /// The name of the logged key, with a segment component if objects are segmented.
    pub name: Name<'a>,
    /// The bytes of the object, or of this segment of it.
    pub size: Option<u64>,
    /// Seconds, as logged; a date counts from 1970.
    pub time: Option<f64>,
    /// Who asked.
    pub client: Option<&'a str>,
}

/// The label under which a row is skipped.
type Reason = &'static str;

/// What a format found in one row.
#[derive(Default)]
struct Row<'a> {
    key: &'a [u8],
    size: Option<u64>,
    time: Option<f64>,
    client: &'a [u8],
}

enum Outcome {
    Request,
    Skip(Reason),
    End,
}

/// The latest request, in buffers that are used again.
#[derive(Default)]
struct Current {
    name: NameBuf,
    size: Option<u64>,
    time: Option<f64>,
    client: String,
}

impl Current {
    #[inline]
    fn set(&mut self, row: Result<Row<'_>, Reason>) -> Outcome {
        let row = match row {
            Err(reason) => return Outcome::Skip(reason),
            Ok(row) if row.key.is_empty() => return Outcome::Skip("empty_key"),
            Ok(row) if is_binary(row.key) => return Outcome::Skip("control_bytes"),
            Ok(row) => row,
        };
        key::to_name(row.key, &mut self.name);
        (self.size, self.time) = (row.size, row.time);
        self.client.clear();
        match str::from_utf8(row.client) {
            Ok("" | "-") => {}
            Ok(client) => self.client.push_str(client),
            // Read as Latin-1, which keeps different clients different.
            Err(_) => self.client.extend(row.client.iter().copied().map(char::from)),
        }
        Outcome::Request
    }
}

/// Whether there is a control byte other than white space. No early exit, so that it vectorises.
fn is_binary(text: &[u8]) -> bool {
    text.iter().fold(false, |found, byte| found | matches!(byte, 0..9 | 14..32))
}

/// The walk through the segments of the current object.
struct Segments {
    size: u64,
    name: NameBuf,
    index: u64,
    count: u64,
}

impl Segments {
    fn select(&mut self, index: u64, object: &NameBuf) {
        self.index = index;
        self.name.clear().append(object.as_name()).push_number(types::SEGMENT, index);
    }
}

enum Source {
    Text(Box<TextLog>),
    Oracle(Box<Oracle>),
}

pub(crate) struct Log {
    source: Source,
    current: Current,
    segments: Option<Segments>,
    has_request: bool,
}

impl Log {
    pub fn open(mut input: Input, options: &Options, ledger: &mut Ledger) -> Result<Self, Error> {
        let head = input.peek(SAMPLE)?;
        let is_oracle = match options.format {
            Some(format) => format == Format::OracleGeneral,
            None => oracle::recognises(head) && Wide::of(head).is_none(),
        };
        let source = if is_oracle {
            Source::Oracle(Box::new(Oracle::new(input)))
        } else {
            Source::Text(Box::new(TextLog::open(input, options, ledger)?))
        };
        let segments = options.segment.map(NonZeroU64::get);
        let segments =
            segments.map(|size| Segments { size, name: NameBuf::new(), index: 0, count: 0 });
        let log = Self { source, current: Current::default(), segments, has_request: false };
        let misfit = match &log.source {
            Source::Text(text) if options.segment.is_some() && !text.has_sizes() => {
                "--segment needs sizes, such as a column named size or bytes"
            }
            _ if options.name_column.is_some() && log.format() != Format::Table => {
                "--name-column is for tables"
            }
            _ => return Ok(log),
        };
        Err(log.input().error(format!("{misfit}, and this is read as: {}", log.description())))
    }

    /// Finds the next request; false at the end.
    pub fn advance(&mut self, ledger: &mut Ledger) -> Result<bool, Error> {
        if let Some(segments) = &mut self.segments
            && segments.index + 1 < segments.count
        {
            segments.select(segments.index + 1, &self.current.name);
            return Ok(true);
        }
        match &mut self.source {
            Source::Text(text) => text.lines.input.expect_record(),
            Source::Oracle(oracle) => oracle.input.expect_record(),
        }
        loop {
            let outcome = match &mut self.source {
                Source::Text(text) => text.read(&mut self.current, ledger)?,
                Source::Oracle(oracle) => oracle.read(&mut self.current, ledger)?,
            };
            let admitted = match outcome {
                Outcome::End => return Ok(false),
                Outcome::Skip(reason) => Err(reason),
                Outcome::Request => self.admit(),
            };
            let Err(reason) = admitted else {
                self.has_request = true;
                return Ok(true);
            };
            ledger.skip(reason, self.place());
            if !self.has_request && ledger.total() >= MAX_LEADING_SKIPS {
                return Ok(false);
            }
        }
    }

    /// Checks the limits on the current request and starts on its segments.
    fn admit(&mut self) -> Result<(), Reason> {
        let mut len = self.current.name.as_name().as_bytes().len();
        if let Some(segments) = &mut self.segments {
            segments.count = self.current.size.unwrap_or(0).div_ceil(segments.size).max(1);
            if segments.count > MAX_SEGMENTS {
                return Err("too_many_segments");
            }
            segments.select(0, &self.current.name);
            len += tlv::element_len(types::SEGMENT, tlv::uint_len(segments.count - 1));
        }
        if len > MAX_NAME { Err("name_too_long") } else { Ok(()) }
    }

    #[inline]
    pub fn request(&self) -> Request<'_> {
        let Current { name, size, time, client } = &self.current;
        let (name, size) = match &self.segments {
            None => (name, *size),
            Some(part) => {
                (&part.name, size.map(|size| part.size.min(size - part.index * part.size)))
            }
        };
        let client = Some(client.as_str()).filter(|client| !client.is_empty());
        Request { name: name.as_name(), size, time: *time, client }
    }

    pub fn input(&self) -> &Input {
        match &self.source {
            Source::Text(text) => &text.lines.input,
            Source::Oracle(oracle) => &oracle.input,
        }
    }

    pub fn place(&self) -> Place {
        match &self.source {
            Source::Text(text) => text.lines.place(),
            Source::Oracle(oracle) => oracle.place,
        }
    }

    pub fn format(&self) -> Format {
        match &self.source {
            Source::Text(text) => text.format(),
            Source::Oracle(_) => Format::OracleGeneral,
        }
    }

    pub fn description(&self) -> String {
        match &self.source {
            Source::Text(text) => text.description(),
            Source::Oracle(_) => "oracleGeneral records".into(),
        }
    }
}
