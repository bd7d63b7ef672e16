//! A buffer that lets readers look ahead in a stream.

use std::io::{self, BufRead, ErrorKind, Read};

const READ_SIZE: usize = 128 << 10;

/// The most bytes between two records. A spreadsheet's million empty rows fit.
const MAX_SEARCH: u64 = 64 << 20;

/// A buffer over a stream. It grows only to the largest look-ahead that is asked of it.
pub struct Window {
    source: Box<dyn Read + Send>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    offset: u64,
    /// Where the search for a record began, if one is limited.
    search_from: Option<u64>,
    ended: bool,
    cut_short: bool,
}

impl Window {
    pub fn new(source: impl Read + Send + 'static) -> Self {
        let source = Box::new(source);
        Self {
            source,
            buffer: Vec::new(),
            start: 0,
            end: 0,
            offset: 0,
            search_from: None,
            ended: false,
            cut_short: false,
        }
    }

    /// The bytes ahead: at least `len`, unless the stream ends first.
    #[inline]
    pub fn peek(&mut self, len: usize) -> io::Result<&[u8]> {
        if self.end - self.start < len && !self.ended {
            self.refill(len)?;
        }
        Ok(self.ahead())
    }

    #[cold]
    fn refill(&mut self, len: usize) -> io::Result<()> {
        if let Some(from) = self.search_from.filter(|from| self.offset - from > MAX_SEARCH) {
            return Err(io::Error::other(format!(
                "from offset {from} on, more than {} MiB are blank or unusable; cut that part out",
                MAX_SEARCH >> 20
            )));
        }
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        if self.buffer.len() < len + READ_SIZE {
            self.buffer.resize((len + READ_SIZE).next_multiple_of(READ_SIZE), 0);
        }
        while self.end < len && !self.ended {
            match self.source.read(&mut self.buffer[self.end..]) {
                Ok(0) => self.ended = true,
                Ok(read) => self.end += read,
                Err(error) => match error.kind() {
                    ErrorKind::Interrupted => {}
                    ErrorKind::UnexpectedEof => (self.ended, self.cut_short) = (true, true),
                    _ => return Err(error),
                },
            }
        }
        Ok(())
    }

    /// The bytes ahead that are already in the buffer.
    #[inline]
    pub fn ahead(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// Moves past `len` bytes that were peeked at, and returns them.
    #[inline]
    pub fn advance(&mut self, len: usize) -> &[u8] {
        self.start += len;
        self.offset += len as u64;
        &self.buffer[self.start - len..self.start]
    }

    /// The last `len` bytes that were moved past. They last until the next peek.
    #[inline]
    pub fn behind(&self, len: usize) -> &[u8] {
        &self.buffer[self.start - len..self.start]
    }

    /// Makes reading fail once it is [`MAX_SEARCH`] bytes beyond this place.
    #[inline]
    pub fn limit_search(&mut self) {
        self.search_from = Some(self.offset);
    }

    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Whether a compressed stream stopped before its end mark.
    pub fn is_cut_short(&self) -> bool {
        self.cut_short
    }
}

impl Read for Window {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.len().min(out.len());
        out[..len].copy_from_slice(self.advance(len));
        Ok(len)
    }
}

impl BufRead for Window {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.peek(1)?.is_empty() && self.cut_short {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        Ok(self.ahead())
    }

    fn consume(&mut self, len: usize) {
        self.advance(len);
    }
}
