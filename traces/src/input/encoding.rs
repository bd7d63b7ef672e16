//! Recognises UTF-16 and UTF-32, and turns them into UTF-8.

use std::io::{self, BufRead, ErrorKind, Read};

/// UTF-16 or UTF-32.
#[derive(Clone, Copy)]
pub struct WideEncoding {
    width: usize,
    big_endian: bool,
}

impl WideEncoding {
    pub fn of(head: &[u8]) -> Option<Self> {
        let encodings = [(4, false), (4, true), (2, false), (2, true)];
        encodings.into_iter().map(|(width, big_endian)| Self { width, big_endian }).find(|wide| {
            let units = head.chunks_exact(wide.width).take(256).map(|unit| wide.unit(unit));
            let is_ascii = |unit: &u32| matches!(unit, 9..=13 | 32..127);
            // Without a byte-order mark, only text that is mostly ASCII can be told from other
            // bytes.
            let has_bom = units.clone().next() == Some(0xfeff);
            let is_mostly_ascii = units.clone().filter(is_ascii).count() * 4 > units.len() * 3;
            (has_bom || is_mostly_ascii) && !units.take(12).any(|unit| unit == 0)
        })
    }

    pub fn name(self) -> &'static str {
        if self.width == 2 { "UTF-16" } else { "UTF-32" }
    }

    /// The text of `source` as UTF-8.
    pub fn decode(self, source: Box<dyn BufRead + Send>) -> impl Read + Send {
        Transcoder { source, encoding: self }
    }

    fn unit(self, bytes: &[u8]) -> u32 {
        let push = |unit: u32, &byte: &u8| unit << 8 | u32::from(byte);
        if self.big_endian { bytes.iter().fold(0, push) } else { bytes.iter().rfold(0, push) }
    }
}

/// Turns wide text into UTF-8.
struct Transcoder {
    source: Box<dyn BufRead + Send>,
    encoding: WideEncoding,
}

impl Transcoder {
    fn unit(&mut self) -> io::Result<u32> {
        let bytes = &mut [0; 4][..self.encoding.width];
        self.source.read_exact(bytes)?;
        Ok(self.encoding.unit(bytes))
    }

    fn character(&mut self) -> io::Result<Option<char>> {
        if self.source.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let character = match self.unit()? {
            high @ 0xd800..0xdc00 => {
                char::decode_utf16([high as u16, self.unit()? as u16]).next().and_then(Result::ok)
            }
            unit => char::from_u32(unit),
        };
        Ok(Some(character.unwrap_or(char::REPLACEMENT_CHARACTER)))
    }
}

impl Read for Transcoder {
    /// The window always offers far more room than one character needs.
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let mut len = 0;
        while len + 4 <= out.len() {
            match self.character() {
                Ok(Some(character)) => len += character.encode_utf8(&mut out[len..]).len(),
                Ok(None) => break,
                Err(error) if error.kind() == ErrorKind::UnexpectedEof && len > 0 => {
                    // Return the complete characters now. A source of one byte makes the next call
                    // fail with the same error.
                    self.source = Box::new(&[0][..]);
                    break;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(len)
    }
}
