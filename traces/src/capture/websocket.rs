//! NDN over WebSocket (RFC 6455): one frame in each binary message.

use memchr::memmem;
use poolcache_wire::{MAX_FRAME, frame_len};

use super::output::{Address, PacketContext};
use super::reasons::{DAMAGED_FRAME, NOT_NDN};

const MAX_HANDSHAKE: usize = 16 << 10;

const FINAL: u8 = 0x80;
const COMPRESSED: u8 = 0x40;
const CONTINUATION: u8 = 0;
const TEXT: u8 = 1;
const BINARY: u8 = 2;
const CLOSE: u8 = 8;
const PONG: u8 = 10;

/// Whether `bytes` starts an HTTP request or its switch of protocols; `None` if it is too short to tell.
pub fn starts_handshake(bytes: &[u8]) -> Option<bool> {
    let starts: [&[u8]; 2] = [b"GET /", b"HTTP/1.1 101"];
    if starts.iter().any(|start| bytes.starts_with(start)) {
        return Some(true);
    }
    (!starts.iter().any(|start| start.starts_with(bytes))).then_some(false)
}

/// Whether a segment opens a WebSocket, as opposed to other HTTP.
pub fn is_upgrade(bytes: &[u8]) -> bool {
    starts_handshake(bytes) == Some(true)
        && bytes.windows(9).any(|word| word.eq_ignore_ascii_case(b"websocket"))
}

/// The length of the HTTP head that `bytes` starts with, once it is all there.
pub fn handshake_len(bytes: &[u8]) -> Result<Option<usize>, ()> {
    match memmem::find(&bytes[..bytes.len().min(MAX_HANDSHAKE)], b"\r\n\r\n") {
        None if bytes.len() >= MAX_HANDSHAKE => Err(()),
        end => Ok(end.map(|end| end + 4)),
    }
}

struct FrameHeader {
    flags: u8,
    mask: [u8; 4],
    len: usize,
    payload_len: usize,
}

impl FrameHeader {
    fn parse(bytes: &[u8]) -> Option<Self> {
        let [flags, second, ref rest @ ..] = *bytes else { return None };
        let (payload_len, len) = match second & 0x7f {
            126 => (u16::from_be_bytes(*rest.first_chunk()?).into(), 4),
            127 => (u64::from_be_bytes(*rest.first_chunk()?).try_into().unwrap_or(usize::MAX), 10),
            short => (short.into(), 2),
        };
        let (mask, len) =
            if second < 0x80 { ([0; 4], len) } else { (*bytes[len..].first_chunk()?, len + 4) };
        Some(Self { flags, mask, len, payload_len })
    }

    fn unmask<'a>(&self, payload: &'a [u8]) -> impl Iterator<Item = u8> + use<'a> {
        let mask = self.mask;
        payload.iter().enumerate().map(move |(index, byte)| byte ^ mask[index % 4])
    }
}

/// Whether `bytes` starts with a message exactly as long as the NDN frame in it, or with a closing
/// message; `None` if it is too short to tell.
pub fn starts_message(bytes: &[u8]) -> Option<bool> {
    let flags = *bytes.first()?;
    if flags != FINAL | BINARY && flags != FINAL | CLOSE {
        return Some(false);
    }
    let header = FrameHeader::parse(bytes)?;
    if flags == FINAL | CLOSE {
        return Some(header.payload_len == 2 && bytes.len() == header.len + 2);
    } else if header.payload_len < 4 {
        return Some(false);
    }
    let mut head = [0; 4];
    head.iter_mut()
        .zip(header.unmask(bytes.get(header.len..header.len + 4)?))
        .for_each(|(to, byte)| *to = byte);
    Some(frame_len(&head) == Ok(Some(header.payload_len)))
}

/// One direction of a WebSocket.
#[derive(Default)]
pub struct WebSocket {
    message: Vec<u8>,
    /// The flags of the first part of the message.
    flags: u8,
}

impl WebSocket {
    pub fn is_mid_message(&self) -> bool {
        !self.message.is_empty()
    }

    /// Takes one WebSocket frame and returns its length, or `None` until it is whole. An error
    /// means that the stream has lost its framing.
    pub fn take(
        &mut self,
        bytes: &[u8],
        endpoints: [Address; 2],
        out: &mut PacketContext<'_>,
    ) -> Result<Option<usize>, ()> {
        let Some(header) = FrameHeader::parse(bytes) else { return Ok(None) };
        if header.payload_len > MAX_FRAME {
            return Err(());
        }
        let len = header.len + header.payload_len;
        let Some(payload) = bytes.get(header.len..len) else { return Ok(None) };
        match header.flags & !(FINAL | COMPRESSED) {
            TEXT | BINARY if !self.is_mid_message() => self.flags = header.flags & !FINAL,
            CONTINUATION
                if self.is_mid_message() && self.message.len() + payload.len() <= MAX_FRAME => {}
            CLOSE..=PONG => return Ok(Some(len)),
            _ => return Err(()),
        }
        self.message.extend(header.unmask(payload));
        if header.flags & FINAL != 0 {
            match self.flags {
                BINARY if frame_len(&self.message) == Ok(Some(self.message.len())) => {
                    out.frame(&self.message, endpoints)
                }
                BINARY => out.skip(DAMAGED_FRAME),
                TEXT => out.skip(NOT_NDN),
                _ => out.skip("compressed_websocket_message"),
            }
            self.message.clear();
        }
        Ok(Some(len))
    }
}
