//! Text files as people save them: gzip or zstd, UTF-8, UTF-16 or UTF-32, with or without a
//! byte-order mark, with any line ending. The path `-` is standard input.

use std::io::{ErrorKind, Read};
use std::path::Path;

use crate::error::{Error, Place, Unit};
use crate::input::{Input, WideEncoding};

/// The longest line, in bytes.
pub(crate) const MAX_LINE: usize = 64 << 10;

/// How much of a file is looked at to tell its format.
pub(crate) const SAMPLE_BYTES: usize = 2 * MAX_LINE;

const BOM: &[u8] = "\u{feff}".as_bytes();
const TRUNCATED: &str = "the file is truncated";
const NOT_UTF8: &str = "the text is not UTF-8; save it as UTF-8 or UTF-16";

/// Reads a whole text file of at most `limit` bytes, after decompression. Line endings stay.
pub fn read_to_string(path: &Path, limit: usize) -> Result<String, Error> {
    let mut input = Lines::open(path)?.input;
    let mut bytes = Vec::new();
    let read = (&mut input.window).take((limit as u64).saturating_add(1)).read_to_end(&mut bytes);
    read.map_err(|error| match error.kind() {
        ErrorKind::UnexpectedEof => input.error(TRUNCATED),
        _ => input.error(error),
    })?;
    if bytes.len() > limit {
        return Err(input.error(format!("the text is longer than the limit of {limit} bytes")));
    }
    String::from_utf8(bytes).map_err(|error| {
        let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        let number = 1 + memchr::memchr_iter(b'\n', valid).count() as u64;
        input.error(NOT_UTF8).at(Place { unit: Unit::Line, number, offset: valid.len() as u64 })
    })
}

/// The lines of a text file, in bounded memory.
pub(crate) struct Lines {
    pub input: Input,
    newline: u8,
    place: Place,
    /// The length of the current line, with its ending.
    len: usize,
}

/// The result of [`Lines::step`].
#[derive(PartialEq)]
pub(crate) enum Step {
    Line,
    End,
    Truncated,
}

impl Lines {
    /// Opens a file and recognises its compression and encoding.
    pub fn open(path: &Path) -> Result<Self, Error> {
        Self::from_input(Input::open(path, None)?)
    }

    pub fn from_input(mut input: Input) -> Result<Self, Error> {
        if let Some(encoding) = WideEncoding::of(input.peek(SAMPLE_BYTES)?) {
            let path = input.path.clone();
            let layered = input.layer(encoding.name(), |source| Ok(encoding.decode(source)));
            input = layered.map_err(|error| Error::new(&path, error))?;
        }
        while input.peek(SAMPLE_BYTES)?.starts_with(BOM) {
            input.window.advance(BOM.len());
        }
        let sample = input.window.ahead();
        let count = |byte| memchr::memchr_iter(byte, sample).count();
        let newline = if count(b'\r') > 2 * count(b'\n') { b'\r' } else { b'\n' };
        Ok(Self { input, newline, place: Place::start(Unit::Line), len: 0 })
    }

    /// The next line without its ending, in whatever 8-bit encoding the file has.
    pub fn next_bytes(&mut self) -> Result<Option<&[u8]>, Error> {
        match self.step()? {
            Step::Line => Ok(Some(self.current())),
            Step::End => Ok(None),
            Step::Truncated => Err(self.error(TRUNCATED)),
        }
    }

    /// The next line without its ending. A line that is not UTF-8 is an error.
    pub fn next_line(&mut self) -> Result<Option<&str>, Error> {
        if self.next_bytes()?.is_none() {
            return Ok(None);
        }
        str::from_utf8(self.current()).map(Some).map_err(|_| self.error(NOT_UTF8))
    }

    /// The place of the line last returned.
    pub fn place(&self) -> Place {
        self.place
    }

    /// An error about the line last returned.
    pub fn error(&self, cause: impl std::fmt::Display) -> Error {
        self.input.error(cause).at(self.place)
    }

    #[inline]
    pub fn step(&mut self) -> Result<Step, Error> {
        let offset = self.input.window.offset();
        let mut searched = 0;
        self.len = 0;
        let len = loop {
            let ahead = self.input.peek(searched + 1)?;
            if let Some(at) = memchr::memchr(self.newline, &ahead[searched..]) {
                break searched + at + 1;
            }
            if ahead.len() > MAX_LINE + 2 {
                break ahead.len();
            }
            if ahead.len() == searched {
                if self.input.window.is_cut_short() {
                    self.place.step(offset);
                    return Ok(Step::Truncated);
                } else if searched == 0 {
                    return Ok(Step::End);
                }
                break searched;
            }
            searched = ahead.len();
        };
        self.place.step(offset);
        self.input.window.advance(len);
        self.len = len;
        if len > MAX_LINE && self.current().len() > MAX_LINE {
            return Err(
                self.error(format!("the line is longer than the limit of {MAX_LINE} bytes"))
            );
        }
        Ok(Step::Line)
    }

    /// The line that [`Self::step`] found.
    #[inline]
    pub fn current(&self) -> &[u8] {
        strip_line_marks(self.input.window.behind(self.len))
    }

    /// The whole lines within the next `len` bytes, without moving on. [`Self::current`] is empty
    /// afterwards.
    pub fn preview(&mut self, len: usize) -> Result<impl Iterator<Item = &[u8]>, Error> {
        self.len = 0;
        let newline = self.newline;
        let is_whole = self.input.peek(len)?.len() < len && !self.input.window.is_cut_short();
        let ahead = self.input.window.ahead();
        let lines = ahead[..ahead.len().min(len)].split_inclusive(move |&byte| byte == newline);
        Ok(lines.filter(move |line| is_whole || line.ends_with(&[newline])).map(strip_line_marks))
    }
}

/// A line without its ending, a DOS end-of-file mark, or the byte-order mark of a joined file.
#[inline]
fn strip_line_marks(mut line: &[u8]) -> &[u8] {
    while let [rest @ .., b'\n' | b'\r' | 0x1a] = line {
        line = rest;
    }
    line.strip_prefix(BOM).unwrap_or(line)
}
