//! Recognises and undoes compression, within bounds.

use std::io::{self, BufRead, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Compressed input may grow to this many times its size, plus [`FREE_EXPANSION`].
const MAX_EXPANSION: u64 = 500;
const FREE_EXPANSION: u64 = 32 << 20;
/// What is compressed already hardly shrinks again, and millions of empty members are slow to read.
const FREE_NESTED_EXPANSION: u64 = 1 << 20;
/// A download is sometimes compressed twice, but never more.
pub const MAX_LAYERS: usize = 2;

#[derive(Clone, Copy)]
pub enum Method {
    Gzip,
    Zstd,
}

impl Method {
    /// The bytes that [`Self::of`] needs.
    pub const MAGIC_LEN: usize = 10;

    /// `None` for what is not packed, and an error for what is packed in a way that is not read.
    pub fn of(head: &[u8]) -> io::Result<Option<Self>> {
        match head {
            [0x1f, 0x8b, 8, 0..32, ..] => Ok(Some(Self::Gzip)),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                Ok(Some(Self::Zstd))
            }
            _ => foreign(head).map_or(Ok(None), Err),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
        }
    }
}

/// A decompressor that refuses to expand the stored file without bound.
pub struct Expansion {
    decoder: Box<dyn Read + Send>,
    method: Method,
    produced: u64,
    free: u64,
    stored: Arc<AtomicU64>,
}

impl Expansion {
    /// `stored` says how many bytes of the file have been used.
    pub fn new(
        method: Method,
        packed: Box<dyn BufRead + Send>,
        stored: Arc<AtomicU64>,
    ) -> io::Result<Self> {
        let decoder: Box<dyn Read + Send> = match method {
            Method::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(packed)),
            Method::Zstd => Box::new(zstd::Decoder::with_buffer(packed)?),
        };
        Ok(Self { decoder, method, produced: 0, free: FREE_EXPANSION, stored })
    }
}

impl Read for Expansion {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let method = self.method.name();
        let len = self.decoder.read(out).map_err(|error| {
            let cure = match error.to_string().contains("too much memory") {
                true => "; its window is above 128 MiB, so pipe it through `zstd -dc --long=31`",
                false => "",
            };
            let cause = format!("cannot decompress the {method} data: {error}{cure}");
            io::Error::new(error.kind(), cause)
        })?;
        if self.produced == 0 && matches!(Method::of(&out[..len]), Ok(Some(_))) {
            self.free = FREE_NESTED_EXPANSION;
        }
        self.produced += len as u64;
        if self.produced > self.free + self.stored.load(Relaxed).saturating_mul(MAX_EXPANSION) {
            return Err(io::Error::other(format!(
                "the {method} data expands more than {MAX_EXPANSION} times, like a decompression \
                 bomb; if it is genuine, decompress it first"
            )));
        }
        Ok(len)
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
        [0x1f, 0x9d, ..] => "compress (.Z) is not read; decompress it with `gzip -d`",
        [b'7', b'z', 0xbc, 0xaf, ..] | [b'R', b'a', b'r', b'!', 0x1a, ..] => {
            "it is a 7z or RAR archive; unpack it first"
        }
        [0xd0, 0xcf, 0x11, 0xe0, ..] => "it is a spreadsheet or an Office file; save it as CSV",
        [b'P', b'A', b'R', b'1', 0x15, ..] => "Parquet is not read; export it as CSV",
        _ => return None,
    }))
}
