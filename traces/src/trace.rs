//! One reader for every kind of trace.

use std::path::Path;

use crate::capture::{self, Capture};
use crate::diagnostics::Diagnostics;
use crate::input::Input;
use crate::logs::Log;
use crate::{Captured, Error, Format, Options, Place, Progress, Request, Skipped};

/// One item of a trace. A trace holds only requests or only packets.
#[derive(Clone, Copy, Debug)]
pub enum Record<'a> {
    /// A row of a request log.
    Request(Request<'a>),
    /// An NDN frame from a capture.
    Packet(Captured<'a>),
}

enum Reader {
    Log(Box<Log>),
    Capture(Box<Capture>),
}

enum State {
    /// The reader holds the first record, which has not been handed out.
    Primed,
    Reading,
    Ended,
}

/// A request log or a capture, read from start to end.
pub struct Trace {
    reader: Reader,
    diagnostics: Diagnostics,
    state: State,
}

impl Trace {
    /// Opens a file, or standard input for `-`. It fails unless there is a usable record.
    pub fn open(path: &Path, options: &Options) -> Result<Self, Error> {
        let mut input = Input::open(path, options.stop.clone())?;
        let head = input.peek(capture::MAGIC_LEN)?;
        let is_capture = options.format.map_or(capture::recognises(head), Format::is_capture);
        if head.is_empty() {
            let cut_short = input.window.is_cut_short();
            return Err(input.error(if cut_short {
                "the file is truncated before its first record"
            } else {
                "the file is empty"
            }));
        }
        let mut diagnostics = Diagnostics::default();
        let reader = if !is_capture {
            Reader::Log(Box::new(Log::open(input, options, &mut diagnostics)?))
        } else if options.name_column.is_some() || options.segment.is_some() {
            return Err(input
                .error("--name-column and --segment are for request logs, and this is a capture"));
        } else {
            Reader::Capture(Box::new(Capture::open(input)?))
        };
        let mut trace = Self { reader, diagnostics, state: State::Primed };
        if trace.advance()? { Ok(trace) } else { Err(trace.nothing_usable()) }
    }

    /// The next record, or `None` at the end. Unusable input is passed over and counted in
    /// [`Self::skipped`]. After an error there are no more records.
    #[inline]
    pub fn next_record(&mut self) -> Result<Option<Record<'_>>, Error> {
        let found = match std::mem::replace(&mut self.state, State::Ended) {
            State::Primed => true,
            State::Reading => self.advance()?,
            State::Ended => false,
        };
        if !found {
            return Ok(None);
        }
        self.state = State::Reading;
        Ok(Some(match &self.reader {
            Reader::Log(log) => Record::Request(log.request()),
            Reader::Capture(capture) => Record::Packet(capture.packet()),
        }))
    }

    fn advance(&mut self) -> Result<bool, Error> {
        match &mut self.reader {
            Reader::Log(log) => log.advance(&mut self.diagnostics),
            Reader::Capture(capture) => capture.advance(&mut self.diagnostics),
        }
    }

    fn nothing_usable(&self) -> Error {
        let wanted = if self.is_capture() { "NDN packet" } else { "usable request" };
        let mut cause = format!("no {wanted} was found (read as {})", self.description());
        let skips = self.diagnostics.skipped.iter().map(Skipped::to_string);
        for remark in skips.chain(self.diagnostics.warnings.iter().cloned()) {
            cause += &format!("; {remark}");
        }
        self.input().error(cause)
    }

    fn input(&self) -> &Input {
        match &self.reader {
            Reader::Log(log) => log.input(),
            Reader::Capture(capture) => capture.input(),
        }
    }

    /// Whether the records are packets rather than requests.
    pub fn is_capture(&self) -> bool {
        self.format().is_capture()
    }

    /// The format that is being read.
    pub fn format(&self) -> Format {
        match &self.reader {
            Reader::Log(log) => log.format(),
            Reader::Capture(capture) => capture.format(),
        }
    }

    /// How the file is read, for people: `comma-separated table, key in column 5 ("lbn"), gzip`.
    pub fn description(&self) -> String {
        let format = match &self.reader {
            Reader::Log(log) => log.description(),
            Reader::Capture(capture) => format!("{} capture", capture.format()),
        };
        self.input().layers.iter().rfold(format, |text, layer| text + ", " + layer)
    }

    /// How much of the file has been read.
    pub fn progress(&self) -> Progress {
        self.input().progress()
    }

    /// What has been passed over so far, by reason, in order of first appearance.
    pub fn skipped(&self) -> Vec<Skipped> {
        self.diagnostics.skipped.clone()
    }

    /// What the user should know about the file, such as that it is truncated. Complete at the end.
    pub fn warnings(&self) -> &[String] {
        &self.diagnostics.warnings
    }

    /// Where the latest record is. A reassembled frame is at the packet that completed it.
    pub fn place(&self) -> Place {
        match &self.reader {
            Reader::Log(log) => log.place(),
            Reader::Capture(capture) => capture.place(),
        }
    }
}
