//! Request logs. Each format yields rows; this module turns rows into named requests.

mod key;
mod oracle;
mod row;
pub(crate) mod sensors;
mod table;
mod textual;
pub(crate) mod values;
mod weblog;

use std::num::NonZeroU64;

use poolcache_wire::{Name, NameBuf, tlv, types};

use self::oracle::Oracle;
use self::row::{CurrentRequest, Outcome};
use self::textual::TextLog;
use crate::diagnostics::{Diagnostics, Reason};
use crate::input::{Input, WideEncoding};
use crate::text::SAMPLE_BYTES;
use crate::{Error, Format, Options, Place};

/// The longest name of a request or a prefix, in encoded bytes.
pub const MAX_NAME: usize = 4096;

/// The most segments that one logged object becomes.
const MAX_SEGMENTS: u64 = 1 << 20;

/// Reading stops if a log starts with this many unusable rows.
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
    /// The client that made the request.
    pub client: Option<&'a str>,
}

/// The position in the segments of the current object.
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

enum FormatReader {
    Text(Box<TextLog>),
    Oracle(Box<Oracle>),
}

pub(crate) struct Log {
    reader: FormatReader,
    current: CurrentRequest,
    segments: Option<Segments>,
    has_request: bool,
}

impl Log {
    pub fn open(
        mut input: Input,
        options: &Options,
        diagnostics: &mut Diagnostics,
    ) -> Result<Self, Error> {
        let head = input.peek(SAMPLE_BYTES)?;
        let is_oracle = match options.format {
            Some(format) => format == Format::OracleGeneral,
            None => oracle::recognises(head) && WideEncoding::of(head).is_none(),
        };
        let reader = if is_oracle {
            FormatReader::Oracle(Box::new(Oracle::new(input)))
        } else {
            FormatReader::Text(Box::new(TextLog::open(input, options, diagnostics)?))
        };
        let segments = options.segment.map(NonZeroU64::get);
        let segments =
            segments.map(|size| Segments { size, name: NameBuf::new(), index: 0, count: 0 });
        let log = Self { reader, current: CurrentRequest::default(), segments, has_request: false };
        let mismatch = match &log.reader {
            FormatReader::Text(text) if options.segment.is_some() && !text.has_sizes() => {
                "--segment needs sizes, such as a column named size or bytes"
            }
            _ if options.name_column.is_some() && log.format() != Format::Table => {
                "--name-column is for tables"
            }
            _ => return Ok(log),
        };
        Err(log.input().error(format!("{mismatch}, and this is read as: {}", log.description())))
    }

    /// Finds the next request; false at the end.
    pub fn advance(&mut self, diagnostics: &mut Diagnostics) -> Result<bool, Error> {
        if let Some(segments) = &mut self.segments
            && segments.index + 1 < segments.count
        {
            segments.select(segments.index + 1, &self.current.name);
            return Ok(true);
        }
        match &mut self.reader {
            FormatReader::Text(text) => text.lines.input.limit_search(),
            FormatReader::Oracle(oracle) => oracle.input.limit_search(),
        }
        loop {
            let outcome = match &mut self.reader {
                FormatReader::Text(text) => text.read(&mut self.current, diagnostics)?,
                FormatReader::Oracle(oracle) => oracle.read(&mut self.current, diagnostics)?,
            };
            let checked = match outcome {
                Outcome::End => return Ok(false),
                Outcome::Skip(reason) => Err(reason),
                Outcome::Request => self.check_and_segment(),
            };
            let Err(reason) = checked else {
                self.has_request = true;
                return Ok(true);
            };
            diagnostics.skip(reason, self.place());
            if !self.has_request && diagnostics.total() >= MAX_LEADING_SKIPS {
                return Ok(false);
            }
        }
    }

    /// Checks the limits on the current request and starts on its segments.
    fn check_and_segment(&mut self) -> Result<(), Reason> {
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
        let CurrentRequest { name, size, time, client } = &self.current;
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
        match &self.reader {
            FormatReader::Text(text) => &text.lines.input,
            FormatReader::Oracle(oracle) => &oracle.input,
        }
    }

    pub fn place(&self) -> Place {
        match &self.reader {
            FormatReader::Text(text) => text.lines.place(),
            FormatReader::Oracle(oracle) => oracle.place,
        }
    }

    pub fn format(&self) -> Format {
        match &self.reader {
            FormatReader::Text(text) => text.format(),
            FormatReader::Oracle(_) => Format::OracleGeneral,
        }
    }

    pub fn description(&self) -> String {
        match &self.reader {
            FormatReader::Text(text) => text.description(),
            FormatReader::Oracle(_) => "oracleGeneral records".into(),
        }
    }
}
