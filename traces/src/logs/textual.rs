//! Request logs made of lines: tells the formats apart and feeds each its lines.

use super::row::{CurrentRequest, Outcome, Row, is_binary, is_comment};
use super::table::{Cells, Delimiter, Table};
use super::weblog;
use crate::diagnostics::Diagnostics;
use crate::error::excerpt;
use crate::input::Input;
use crate::text::{Lines, MAX_LINE, SAMPLE_BYTES, Step};
use crate::{Error, Format, Options};

/// How many lines are used to recognise the format.
const SAMPLE_LINES: usize = 200;

enum Syntax {
    Keys(Cells),
    WebLog,
    Table(Box<Table>),
}

pub struct TextLog {
    pub lines: Lines,
    syntax: Syntax,
}

impl TextLog {
    pub fn open(
        input: Input,
        options: &Options,
        diagnostics: &mut Diagnostics,
    ) -> Result<Self, Error> {
        let mut lines = Lines::from_input(input)?;
        let is_tar = lines.input.window.ahead().get(257..262) == Some(b"ustar");
        let sample: Vec<_> = lines
            .preview(SAMPLE_BYTES)?
            .filter(|line| !is_blank(line))
            .take(SAMPLE_LINES)
            .collect();
        let recognised = if is_tar && sample.first().is_some_and(|line| line.contains(&0)) {
            Err("it is a tar archive; unpack it first".into())
        } else {
            recognise(&sample, options, diagnostics)
        };
        let (syntax, mut preamble) = match recognised {
            Ok(found) => found,
            Err(cause) => return Err(unrecognised_error(lines, cause)),
        };
        while preamble > 0 && lines.step()? == Step::Line {
            preamble -= usize::from(!is_blank(lines.current()));
        }
        Ok(Self { lines, syntax })
    }

    pub fn read(
        &mut self,
        current: &mut CurrentRequest,
        diagnostics: &mut Diagnostics,
    ) -> Result<Outcome, Error> {
        loop {
            match self.lines.step()? {
                Step::Line if is_blank(self.lines.current()) => {}
                Step::Line => break,
                Step::End => return Ok(Outcome::End),
                Step::Truncated => {
                    diagnostics.truncated(self.lines.place());
                    return Ok(Outcome::End);
                }
            }
        }
        let line = self.lines.current();
        if is_comment(line) {
            return Ok(Outcome::Skip("comment"));
        }
        Ok(match &mut self.syntax {
            Syntax::WebLog => {
                let row = weblog::parse(line);
                if matches!(row, Ok(Row { time: None, .. })) {
                    let place = self.lines.place();
                    diagnostics.warn("time", || {
                        format!(
                            "{place}: cannot read the time; such requests count, without a time"
                        )
                    });
                }
                current.set(row)
            }
            Syntax::Keys(cells) => {
                let is_quoted = cells.split(line, Delimiter::None).is_ok();
                let key = if is_quoted { cells.get(0) } else { line.trim_ascii() };
                current.set(Ok(Row { key, ..Row::default() }))
            }
            Syntax::Table(table) => current.set(table.read(&mut self.lines, diagnostics)?),
        })
    }

    pub fn has_sizes(&self) -> bool {
        match &self.syntax {
            Syntax::Keys(_) => false,
            Syntax::WebLog => true,
            Syntax::Table(table) => table.has_sizes(),
        }
    }

    pub fn format(&self) -> Format {
        match self.syntax {
            Syntax::Keys(_) => Format::Keys,
            Syntax::WebLog => Format::WebLog,
            Syntax::Table(_) => Format::Table,
        }
    }

    pub fn description(&self) -> String {
        match &self.syntax {
            Syntax::Keys(_) => "one key a line".into(),
            Syntax::WebLog => "web log".into(),
            Syntax::Table(table) => table.description(),
        }
    }
}

/// Whether a line has no content. A spreadsheet saves an empty row as its separators.
#[inline]
fn is_blank(line: &[u8]) -> bool {
    line.iter().all(|byte| matches!(byte, b' ' | b'\t' | b'\r' | 0xc | b',' | b';' | b'|' | b'"'))
}

/// The syntax, and how many lines of the sample come before the first row.
fn recognise(
    sample: &[&[u8]],
    options: &Options,
    diagnostics: &mut Diagnostics,
) -> Result<(Syntax, usize), String> {
    let Some(first) = sample.first() else {
        return Err(format!(
            "there is no request in the first {} KiB, only blank lines",
            SAMPLE_BYTES >> 10
        ));
    };
    let count = |test: fn(&[u8]) -> bool| sample.iter().filter(|line| test(line)).count();
    let keys = Syntax::Keys(Cells::default());
    match options.format {
        Some(Format::Keys) => return Ok((keys, 0)),
        Some(Format::WebLog) => return Ok((Syntax::WebLog, 0)),
        Some(_) => {}
        None if count(is_binary) * 2 >= sample.len() => {
            return Err(BINARY.into());
        }
        None if count(|line| weblog::parse(line).is_ok()) * 4 >= sample.len() => {
            return Ok((Syntax::WebLog, 0));
        }
        None => {
            if let Some(kind) = markup(first.trim_ascii()) {
                return Err(format!(
                    "it starts with {}, like {kind}, which is no trace format; convert it to CSV, \
                     or give --format keys if each line is a key",
                    excerpt(first)
                ));
            }
        }
    }
    Ok(match Table::recognise(sample, options, diagnostics)? {
        (Some(table), preamble) => (Syntax::Table(Box::new(table)), preamble),
        (None, preamble) => (keys, preamble),
    })
}

const BINARY: &str = "it is neither text, nor a pcap or pcapng capture, nor oracleGeneral records; \
                      if it is one of them, name it with --format";

fn markup(line: &[u8]) -> Option<&'static str> {
    match line {
        [b'{' | b'['] | [b'{', b'"' | b' ', ..] | [b'[', b'{' | b'"', ..] => Some("JSON"),
        [b'<', b'?' | b'!', ..] | [b'<', .., b'>'] => Some("XML or HTML"),
        _ if line.starts_with(b"version https://git-lfs") => Some("a Git LFS pointer"),
        _ => None,
    }
}

/// The error for an unrecognised file. If its first line cannot be read, that is reported in place
/// of `cause`.
fn unrecognised_error(mut lines: Lines, cause: String) -> Error {
    let ahead = lines.input.window.ahead();
    if ahead.len() > MAX_LINE
        && ahead[..MAX_LINE].iter().filter(|&&byte| byte == 0).count() > MAX_LINE / 2
    {
        return lines.input.error(BINARY);
    }
    while lines.place().offset < SAMPLE_BYTES as u64 {
        match lines.next_bytes() {
            Ok(Some(line)) if is_blank(line) => {}
            Ok(_) => break,
            Err(error) => return error,
        }
    }
    lines.input.error(cause)
}
