//! Recognises and undoes compression, within bounds.

use std::io::{self, BufRead, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Compressed input may grow to this many times its size, plus [`EXPANSION_ALLOWANCE`].
const MAX_EXPANSION: u64 = 500;
const EXPANSION_ALLOWANCE: u64 = 32 << 20;
/// The allowance if the output is itself compressed. It is smaller because compressed data hardly
/// shrinks again, and millions of empty gzip members are slow to read.
const NESTED_EXPANSION_ALLOWANCE: u64 = 1 << 20;
/// A download is sometimes compressed twice, but never more.
pub const MAX_LAYERS: usize = 2;

#[derive(Clone, Copy)]
pub enum Codec {
    Gzip,
    Zstd,
}

impl Codec {
    /// The bytes that [`Self::of`] needs.
    pub const MAGIC_LEN: usize = 10;

    /// `None` if the data is not compressed, and an error for an unsupported compression or
    /// archive.
    pub fn of(head: &[u8]) -> io::Result<Option<Self>> {
        match head {
            [0x1f, 0x8b, 8, 0..32, ..] => Ok(Some(Self::Gzip)),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                Ok(Some(Self::Zstd))
            }
            _ => unsupported_format(head).map_or(Ok(None), Err),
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
pub struct Decompressor {
    decoder: Box<dyn Read + Send>,
    codec: Codec,
    produced: u64,
    allowance: u64,
    stored: Arc<AtomicU64>,
}

impl Decompressor {
    /// `stored` says how many bytes of the file have been used.
    pub fn new(
        codec: Codec,
        compressed: Box<dyn BufRead + Send>,
        stored: Arc<AtomicU64>,
    ) -> io::Result<Self> {
        let decoder: Box<dyn Read + Send> = match codec {
            Codec::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(compressed)),
            Codec::Zstd => Box::new(zstd::Decoder::with_buffer(compressed)?),
        };
        Ok(Self { decoder, codec, produced: 0, allowance: EXPANSION_ALLOWANCE, stored })
    }
}

impl Read for Decompressor {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let codec = self.codec.name();
        let len = self.decoder.read(out).map_err(|error| {
            let hint = match error.to_string().contains("too much memory") {
                true => "; its window is above 128 MiB, so pipe it through `zstd -dc --long=31`",
                false => "",
            };
            let cause = format!("cannot decompress the {codec} data: {error}{hint}");
            io::Error::new(error.kind(), cause)
        })?;
        if self.produced == 0 && matches!(Codec::of(&out[..len]), Ok(Some(_))) {
            self.allowance = NESTED_EXPANSION_ALLOWANCE;
        }
        self.produced += len as u64;
        if self.produced > self.allowance + self.stored.load(Relaxed).saturating_mul(MAX_EXPANSION)
        {
            return Err(io::Error::other(format!(
                "the {codec} data expands more than {MAX_EXPANSION} times, like a decompression \
                 bomb; if it is genuine, decompress it first"
            )));
        }
        Ok(len)
    }
}

/// The error for an archive or a compression that users may expect to be supported.
fn unsupported_format(head: &[u8]) -> Option<io::Error> {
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
