//! The bytes of a file or of standard input, decompressed, behind a window that can look ahead.

mod compression;
mod encoding;
mod source;
mod window;

use std::io::{self, BufRead, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use self::compression::{Codec, Decompressor, MAX_LAYERS};
pub(crate) use self::encoding::WideEncoding;
use self::source::Source;
use self::window::Window;
use crate::Error;

/// How far reading has come, in bytes of the file as it is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    /// Bytes read.
    pub read: u64,
    /// The size of the file; a pipe has none.
    pub total: Option<u64>,
}

/// Reads the stored file, and counts how much of it a decompressor has used.
struct CountingReader {
    window: Window,
    used: Arc<AtomicU64>,
}

impl Read for CountingReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.window.read(out)?;
        self.used.store(self.window.offset(), Relaxed);
        Ok(len)
    }
}

impl BufRead for CountingReader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.window.fill_buf()
    }

    fn consume(&mut self, len: usize) {
        self.window.consume(len);
        self.used.store(self.window.offset(), Relaxed);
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
    /// Once `stop` is set, reading fails.
    pub fn open(path: &Path, stop: Option<Arc<AtomicBool>>) -> Result<Self, Error> {
        let source = Source::open(path, stop);
        source.and_then(|source| Self::decompress(path, source)).map_err(|e| Error::new(path, e))
    }

    fn decompress(path: &Path, source: Source) -> io::Result<Self> {
        let (total, window, used) = (source.len, Window::new(source), Arc::default());
        let mut input = Self { window, path: path.into(), layers: Vec::new(), used, total };
        while let Some(codec) = Codec::of(input.window.peek(Codec::MAGIC_LEN)?)? {
            if input.layers.len() == MAX_LAYERS {
                let cause = "it is compressed more than twice; decompress it first";
                return Err(io::Error::other(cause));
            }
            let stored = input.used.clone();
            input = input
                .layer(codec.name(), |compressed| Decompressor::new(codec, compressed, stored))?;
        }
        Ok(input)
    }

    /// Puts a decoder between the content so far and the window.
    pub fn layer<R: Read + Send + 'static>(
        mut self,
        name: &'static str,
        decoder: impl FnOnce(Box<dyn BufRead + Send>) -> io::Result<R>,
    ) -> io::Result<Self> {
        let inner: Box<dyn BufRead + Send> = if self.layers.is_empty() {
            Box::new(CountingReader { window: self.window, used: self.used.clone() })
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

    /// Marks the start of the search for a record. Reading fails if the search goes on too far.
    #[inline]
    pub fn limit_search(&mut self) {
        self.window.limit_search();
    }

    pub fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::new(&self.path, cause)
    }

    pub fn progress(&self) -> Progress {
        let read =
            if self.layers.is_empty() { self.window.offset() } else { self.used.load(Relaxed) };
        Progress { read, total: self.total }
    }
}
