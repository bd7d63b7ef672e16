//! Splits one row of a table into cells.
//!
//! In a usual CSV reader one stray quote swallows the rows after it. This splitter works a line at
//! a time, so damage costs only one row, and has a line number.

use std::ops::Range;

/// The separator between cells.
#[derive(Clone, Copy, PartialEq)]
pub enum Delimiter {
    Byte(u8),
    /// Any run of spaces and tabs.
    Blanks,
    /// The line is one cell.
    None,
}

impl Delimiter {
    /// In the order of preference: the later ones are more often part of a cell.
    pub const ALL: [Self; 5] =
        [Self::Byte(b'\t'), Self::Byte(b';'), Self::Byte(b','), Self::Byte(b'|'), Self::Blanks];

    pub fn adjective(self) -> &'static str {
        match self {
            Self::Byte(b'\t') => "tab-separated",
            Self::Byte(b';') => "semicolon-separated",
            Self::Byte(b',') => "comma-separated",
            Self::Byte(_) => "bar-separated",
            Self::Blanks => "blank-separated",
            Self::None => "one-column",
        }
    }

    #[inline]
    fn matches(self, byte: u8) -> bool {
        match self {
            Self::Byte(delimiter) => byte == delimiter,
            Self::Blanks => matches!(byte, b' ' | b'\t'),
            Self::None => false,
        }
    }
}

/// A quoted cell that is still open at the end of the line.
pub struct OpenQuote;

/// The cells of the latest row, unquoted and trimmed.
#[derive(Clone, Default)]
pub struct Cells {
    text: Vec<u8>,
    spans: Vec<Range<usize>>,
}

impl Cells {
    pub fn split(&mut self, line: &[u8], delimiter: Delimiter) -> Result<(), OpenQuote> {
        let line = if delimiter == Delimiter::Blanks { line.trim_ascii() } else { line };
        self.spans.clear();
        self.text.clear();
        self.text.extend_from_slice(line);
        let is_padding = |&&byte: &&u8| match delimiter {
            Delimiter::Blanks => delimiter.matches(byte),
            _ => byte == b' ',
        };
        let mut start = 0;
        loop {
            start += line[start..].iter().take_while(is_padding).count();
            let quoted = match line.get(start) {
                Some(b'"') => self.unquote(line, start, delimiter)?,
                _ => None,
            };
            let end = quoted.unwrap_or_else(|| {
                let len = line[start..].iter().position(|&byte| delimiter.matches(byte));
                let end = len.map_or(line.len(), |len| start + len);
                self.spans.push(start..end);
                end
            });
            if end == line.len() {
                return Ok(());
            }
            start = end + 1;
        }
    }

    /// Adds the quoted cell at `start` and returns where it ends. Returns `None` if the cell goes
    /// on after its closing quote, and so is not a quoted cell.
    fn unquote(
        &mut self,
        line: &[u8],
        start: usize,
        delimiter: Delimiter,
    ) -> Result<Option<usize>, OpenQuote> {
        let first = self.text.len();
        let mut at = start + 1;
        loop {
            let quote = at + memchr::memchr(b'"', &line[at..]).ok_or(OpenQuote)?;
            self.text.extend_from_slice(&line[at..quote]);
            at = quote + 1;
            if line.get(at) != Some(&b'"') {
                break;
            }
            self.text.push(b'"');
            at += 1;
        }
        at +=
            line[at..].iter().take_while(|&&byte| byte == b' ' && !delimiter.matches(byte)).count();
        if line.get(at).is_some_and(|&byte| !delimiter.matches(byte)) {
            return Ok(None);
        }
        self.spans.push(first..self.text.len());
        Ok(Some(at))
    }

    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// The cell at `index`, which is empty if the row is shorter.
    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        self.spans.get(index).map_or(&[], |span| trim(&self.text[span.clone()]))
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|index| self.get(index))
    }
}

/// Takes off white space, with the no-break spaces that pasted text brings.
#[inline]
fn trim(mut cell: &[u8]) -> &[u8] {
    loop {
        match cell.trim_ascii() {
            [0xc2, 0xa0, rest @ ..] | [rest @ .., 0xc2, 0xa0] => cell = rest,
            trimmed => return trimmed,
        }
    }
}
