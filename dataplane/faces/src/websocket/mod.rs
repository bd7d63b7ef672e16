//! WebSocket (RFC 6455) as a layer over a stream. Payloads are unmasked where they were read, and
//! are then cut into NDN frames like any stream, so messages may be fragmented at will.

mod handshake;

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use ahash::RandomState;
use arrayvec::ArrayVec;
use socket2::Socket;

use self::handshake::RequestStatus;

const CONTINUATION: u8 = 0;
const BINARY: u8 = 2;
const CLOSE: u8 = 8;
const PING: u8 = 9;
const PONG: u8 = 10;
const FINAL: u8 = 0x80;
const MASKED: u8 = 0x80;
const MAX_CONTROL: usize = 125;

/// Why a WebSocket is over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    Closed,
    Violation(&'static str),
}

/// The frame that is being read.
#[derive(Debug)]
struct IncomingFrame {
    opcode: u8,
    left: u64,
    /// Turned so that its first byte is for the next byte of payload.
    mask: [u8; 4],
}

#[derive(Debug, Default)]
pub(crate) struct WebSocket {
    /// The request so far, while a server waits for its end.
    request: Option<Vec<u8>>,
    /// A client's source of masks: a keyed hash and a counter.
    masks: Option<(RandomState, u64)>,
    head: ArrayVec<u8, 14>,
    incoming: Option<IncomingFrame>,
    control: ArrayVec<u8, MAX_CONTROL>,
}

impl WebSocket {
    /// The most bytes that [`wrap`](Self::wrap) adds.
    pub const OVERHEAD: usize = 8;

    pub fn server() -> Self {
        Self { request: Some(Vec::new()), ..Self::default() }
    }

    pub fn client(socket: &Socket, server: SocketAddr, timeout: Duration) -> io::Result<Self> {
        let random = RandomState::new();
        handshake::request_upgrade(
            socket,
            server,
            std::array::from_fn(|i| random.hash_one(!i) as u8),
            timeout,
        )?;
        Ok(Self { masks: Some((random, 0)), ..Self::default() })
    }

    pub fn is_open(&self) -> bool {
        self.request.is_none()
    }

    /// Whether what it sends is masked, as a client's is.
    pub fn masks(&self) -> bool {
        self.masks.is_some()
    }

    /// Appends a message of the `len` bytes, fewer than 65,536, that `fill` appends. Unless it
    /// [masks](Self::masks), the last of them may be appended afterwards.
    pub fn wrap(&mut self, len: usize, out: &mut Vec<u8>, fill: impl FnOnce(&mut Vec<u8>)) {
        self.put(BINARY, len, out, fill);
    }

    fn put(&mut self, opcode: u8, len: usize, out: &mut Vec<u8>, fill: impl FnOnce(&mut Vec<u8>)) {
        let mask = self.masks.as_mut().map(|(random, count)| {
            *count += 1;
            (random.hash_one(*count) as u32).to_ne_bytes()
        });
        out.extend([FINAL | opcode, mask.map_or(0, |_| MASKED) | len.min(126) as u8]);
        if len >= 126 {
            out.extend((len as u16).to_be_bytes());
        }
        out.extend(mask.iter().flatten());
        let start = out.len();
        fill(out);
        apply_mask(mask.unwrap_or_default(), &mut out[start..]);
    }

    /// Takes the next `bytes` of the stream, moves the payload in them to their front, and returns
    /// its length. What must be sent in answer, less than a kilobyte, is appended to `reply`.
    pub fn unwrap(&mut self, bytes: &mut [u8], reply: &mut Vec<u8>) -> (usize, Option<End>) {
        let mut at = match self.open(bytes, reply) {
            Ok(at) => at,
            Err(end) => return (0, Some(end)),
        };
        let (mut kept, replied) = (0, reply.len());
        loop {
            let Some(frame) = &mut self.incoming else {
                let Some(&byte) = bytes.get(at) else { return (kept, None) };
                at += 1;
                if let Err(end) = self.read_head(byte) {
                    return (kept, Some(end));
                }
                continue;
            };
            let len = frame.left.min((bytes.len() - at) as u64) as usize;
            apply_mask(frame.mask, &mut bytes[at..at + len]);
            frame.mask.rotate_left(len % 4);
            frame.left -= len as u64;
            if frame.opcode < CLOSE {
                bytes.copy_within(at..at + len, kept);
                kept += len;
            } else {
                self.control.extend(bytes[at..at + len].iter().copied());
            }
            at += len;
            if frame.left > 0 {
                return (kept, None);
            }
            let opcode = frame.opcode;
            self.incoming = None;
            if opcode >= CLOSE {
                let control = self.control.take();
                let echo =
                    if opcode == PING { &control } else { control.get(..2).unwrap_or_default() };
                if opcode == PING {
                    // Only the last of several pings needs an answer.
                    reply.truncate(replied);
                    self.put(PONG, echo.len(), reply, |out| out.extend(echo));
                } else if opcode == CLOSE {
                    self.put(CLOSE, echo.len(), reply, |out| out.extend(echo));
                    return (kept, Some(End::Closed));
                }
            }
        }
    }

    /// How many of `bytes` belong to the opening request.
    fn open(&mut self, bytes: &[u8], reply: &mut Vec<u8>) -> Result<usize, End> {
        let Some(request) = &mut self.request else { return Ok(0) };
        let earlier = request.len();
        request.extend_from_slice(bytes);
        match handshake::parse_request(request) {
            RequestStatus::Incomplete => Ok(bytes.len()),
            RequestStatus::Accepted(len, response) => {
                reply.extend(response.as_bytes());
                self.request = None;
                Ok(len - earlier)
            }
            RequestStatus::Refused => {
                reply.extend(handshake::REFUSAL);
                Err(End::Violation("the peer did not ask for a WebSocket"))
            }
        }
    }

    fn read_head(&mut self, byte: u8) -> Result<(), End> {
        self.head.push(byte);
        let [first, second, ref rest @ ..] = self.head[..] else { return Ok(()) };
        let is_masked = second & MASKED != 0;
        let (short, extension) = match second & !MASKED {
            126 => (0, 2),
            127 => (0, 8),
            len => (len, 0),
        };
        if rest.len() < extension + 4 * usize::from(is_masked) {
            return Ok(());
        }
        let left = rest[..extension]
            .iter()
            .fold(short.into(), |len: u64, &byte| len << 8 | u64::from(byte));
        let opcode = first & !FINAL;
        let is_valid = match opcode {
            CONTINUATION..=BINARY => true,
            CLOSE..=PONG => first & FINAL != 0 && left <= MAX_CONTROL as u64,
            _ => false,
        };
        // Clients mask, and servers do not.
        if !is_valid || is_masked == self.masks.is_some() {
            return Err(End::Violation("the peer broke the WebSocket protocol"));
        }
        self.incoming = Some(IncomingFrame {
            opcode,
            left,
            mask: rest[extension..].try_into().unwrap_or_default(),
        });
        self.head.clear();
        Ok(())
    }
}

fn apply_mask(mask: [u8; 4], bytes: &mut [u8]) {
    if mask == [0; 4] {
        return;
    }
    let (words, rest) = bytes.as_chunks_mut::<4>();
    for word in words {
        *word = (u32::from_ne_bytes(*word) ^ u32::from_ne_bytes(mask)).to_ne_bytes();
    }
    rest.iter_mut().zip(mask).for_each(|(byte, mask)| *byte ^= mask);
}
