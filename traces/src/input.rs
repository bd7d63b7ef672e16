//! The bytes of a file or of standard input, decompressed, behind a window that can look ahead.

use std::fs::File;
use std::io::{self, BufRead, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::error::{Error, is_standard_stream};

/// Compressed input may grow to this many times its size, plus [`FREE_EXPANSION`].
const MAX_EXPANSION: u64 = 500;
const FREE_EXPANSION: u64 = 32 << 20;
/// A download is sometimes compressed twice, but never more.
const MAX_LAYERS: usize = 2;
const READ_SIZE: usize = 128 << 10;

/// How far reading has come, in bytes of the file as it is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    /// Bytes read.
    pub read: u64,
    /// The size of the file; a pipe has none.
    pub total: Option<u64>,
}

/// A buffer over a stream. It grows only to the largest look-ahead that is asked of it.
pub(crate) struct Window {
    source: Box<dyn Read + Send>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    offset: u64,
    ended: bool,
    cut_short: bool,
}

impl Window {
    fn new(source: impl Read + Send + 'static) -> Self {
        let source = Box::new(source);
        Self {
            source,
            buffer: Vec::new(),
            start: 0,
            end: 0,
            offset: 0,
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

/// The stored file, which tells how much of it a decompressor has used.
struct Metered {
    window: Window,
    used: Arc<AtomicU64>,
}

impl Read for Metered {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.window.read(out)?;
        self.used.store(self.window.offset, Relaxed);
        Ok(len)
    }
}

impl BufRead for Metered {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.window.fill_buf()
    }

    fn consume(&mut self, len: usize) {
        self.window.consume(len);
        self.used.store(self.window.offset, Relaxed);
    }
}

/// A decompressor that refuses to expand the stored file without bound.
struct Expansion {
    decoder: Box<dyn Read + Send>,
    method: &'static str,
    produced: u64,
    stored: Arc<AtomicU64>,
}

impl Read for Expansion {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let method = self.method;
        let len = self.decoder.read(out).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot decompress the {method} data: {error}"))
        })?;
        self.produced += len as u64;
        if self.produced > FREE_EXPANSION + self.stored.load(Relaxed).saturating_mul(MAX_EXPANSION)
        {
            return Err(io::Error::other(format!(
                "the {method} data expands more than {MAX_EXPANSION} times, like a decompression \
                 bomb; if it is genuine, decompress it first"
            )));
        }
        Ok(len)
    }
}

/// An open file, with its content ahead in `window`.
pub(crate) struct Input {
    pub window: Window,
    pub path: PathBuf,
    /// The compression and encoding that were undone, outermost first.
    pub layers: Vec<&'static str>,
    used: Arc<AtomicU64>,
    total: Option<u64>,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self, Error> {
        Self::unpack(path).map_err(|error| Error::new(path, error))
    }

    fn unpack(path: &Path) -> io::Result<Self> {
        let (window, total) = if is_standard_stream(path) {
            (Window::new(io::stdin()), None)
        } else {
            let file = File::open(path)?;
            let metadata = file.metadata()?;
            (Window::new(file), metadata.is_file().then_some(metadata.len()))
        };
        let used = Arc::default();
        let mut input = Self { window, path: path.into(), layers: Vec::new(), used, total };
        loop {
            let method = match input.window.peek(10)? {
                [0x1f, 0x8b, 8, 0..32, ..] => "gzip",
                [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => "zstd",
                head => return foreign(head).map_or(Ok(()), Err).map(|()| input),
            };
            if input.layers.len() == MAX_LAYERS {
                return Err(io::Error::other(
                    "it is compressed more than twice; decompress it first",
                ));
            }
            let stored = input.used.clone();
            input = input.layer(method, |packed| {
                let decoder: Box<dyn Read + Send> = match method {
                    "gzip" => Box::new(flate2::bufread::MultiGzDecoder::new(packed)),
                    _ => Box::new(zstd::Decoder::with_buffer(packed)?),
                };
                Ok(Expansion { decoder, method, produced: 0, stored })
            })?;
        }
    }

    /// Puts a decoder between the content so far and the window.
    pub fn layer<R: Read + Send + 'static>(
        mut self,
        name: &'static str,
        decoder: impl FnOnce(Box<dyn BufRead + Send>) -> io::Result<R>,
    ) -> io::Result<Self> {
        let inner: Box<dyn BufRead + Send> = if self.layers.is_empty() {
            Box::new(Metered { window: self.window, used: self.used.clone() })
        } else {
            Box::new(self.window)
        };
        self.window = Window::new(decoder(inner)?);
        self.layers.push(name);
        Ok(self)
    }

    /// [`Window::peek`], with an error that names the file.
    #[inline]
    pub fn peek(&mut self, len: usize) -> Result<&[u8], Error> {
        self.window.peek(len).map_err(|error| Error::new(&self.path, error))
    }

    pub fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::new(&self.path, cause)
    }

    pub fn progress(&self) -> Progress {
        let read =
            if self.layers.is_empty() { self.window.offset } else { self.used.load(Relaxed) };
        Progress { read, total: self.total }
    }
}

/// Names the containers that people mistake for readable ones.
fn foreign(head: &[u8]) -> Option<io::Error> {
    Some(io::Error::other(match head {
        [b'P', b'K', 3, 4, ..] => {
            "it is a zip archive or a spreadsheet; unzip it or save it as CSV"
        }
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => "xz is not read; decompress it with `xz -d`",
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => {
            "bzip2 is not read; decompress it with `bzip2 -d`"
        }
        [4, 0x22, 0x4d, 0x18, ..] => "lz4 is not read; decompress it with `lz4 -d`",
        [b'P', b'A', b'R', b'1', 0x15, ..] => "Parquet is not read; export it as CSV",
        _ => return None,
    }))
}
