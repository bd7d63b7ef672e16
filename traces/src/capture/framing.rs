//! Cuts datagrams and byte streams into NDN frames, and finds the next frame after a loss.

use poolcache_wire::{MAX_FRAME, frame_len, tlv, types};

use super::output::{Address, PacketContext};
use super::reasons::DAMAGED_FRAME;
use super::websocket::{self, WebSocket};
use crate::diagnostics::Reason;

/// NDNLPv1, which Ethernet faces used until 2015.
mod v1 {
    pub const DATA: u32 = 80;
    pub const FRAG_COUNT: u32 = 83;
    pub const PAYLOAD: u32 = 84;
}

/// Takes a frame off the front of a datagram, out of any NDNLPv1 wrapping.
pub fn take_frame<'a>(bytes: &mut &'a [u8]) -> Result<&'a [u8], Reason> {
    let take = |bytes: &mut &'a [u8]| bytes.split_off(..frame_len(bytes).ok()??);
    if bytes.first().is_none_or(|&typ| u32::from(typ) != v1::DATA) {
        return take(bytes).ok_or(DAMAGED_FRAME);
    }
    let fields = tlv::take(bytes).map_err(|_| DAMAGED_FRAME)?.value;
    if tlv::find(fields, v1::FRAG_COUNT).is_some_and(|count| tlv::uint(count) != Ok(1)) {
        return Err("ndnlpv1_fragment");
    }
    tlv::find(fields, v1::PAYLOAD).and_then(|mut payload| take(&mut payload)).ok_or(DAMAGED_FRAME)
}

/// Whether `bytes` almost certainly starts with an NDN frame. `None` if the start looks like one,
/// but the frame is not complete yet.
pub fn starts_frame(bytes: &[u8]) -> Option<bool> {
    let Ok(len) = frame_len(bytes) else { return Some(false) };
    let len = len?;
    let is_link = u32::from(bytes[0]) == types::LP_PACKET;
    let head_len = match bytes[1] {
        0..253 => 2,
        253 => 4,
        _ => return Some(false),
    };
    let starts_well = match bytes[head_len..] {
        [] | [253] => return None,
        [80..=100, ..] | [253, 3, ..] => is_link,
        [first, ..] => !is_link && u32::from(first) == types::NAME,
    };
    if !starts_well {
        return Some(false);
    }
    let mut fields = tlv::elements(bytes.get(head_len..len)?);
    let is_valid = |field: tlv::Element<'_>| match field.typ {
        types::NAME => tlv::elements(field.value).all(|component| component.is_ok()),
        types::SEQUENCE => field.value.len() <= 8,
        _ => true,
    };
    Some(len > head_len && fields.all(|field| field.is_ok_and(is_valid)))
}

/// What a stream carries.
enum Protocol {
    /// Not known, since nothing has been recognised yet or since bytes were lost.
    Unknown,
    Ndn,
    /// The HTTP exchange that opens a WebSocket.
    Handshake,
    WebSocket(WebSocket),
}

/// Turns one direction of a connection into frames.
pub struct Framer {
    endpoints: [Address; 2],
    protocol: Protocol,
    /// Bytes of a frame that is not whole yet.
    rest: Vec<u8>,
    /// Whether the current run of unusable bytes has been counted as skipped.
    is_counted: bool,
}

impl Framer {
    /// `from_start` says that the first byte is that of the connection, so no search is needed.
    pub fn new(endpoints: [Address; 2], from_start: bool) -> Self {
        let protocol = if from_start { Protocol::Ndn } else { Protocol::Unknown };
        Self { endpoints, protocol, rest: Vec::new(), is_counted: false }
    }

    pub fn push(&mut self, bytes: &[u8], out: &mut PacketContext<'_>) {
        let mut rest = std::mem::take(&mut self.rest);
        // In pieces, so that no stream keeps a buffer as large as an offloaded segment.
        for piece in bytes.chunks(MAX_FRAME) {
            rest.extend_from_slice(piece);
            let left = self.split_frames(&rest, false, out).len();
            rest.drain(..rest.len() - left);
        }
        self.rest = rest;
    }

    /// Ends the stream here, because of a gap or a close. Returns whether that leaves a frame
    /// unfinished.
    pub fn interrupt(&mut self, out: &mut PacketContext<'_>) -> bool {
        let mut rest = std::mem::take(&mut self.rest);
        // Bytes that a search was still waiting on count as the unfinished frame, and not also as
        // damage.
        let was_waiting = !rest.is_empty() && !std::mem::replace(&mut self.is_counted, true);
        let is_unfinished = !self.split_frames(&rest, true, out).is_empty()
            || was_waiting
            || matches!(&self.protocol, Protocol::WebSocket(socket) if socket.is_mid_message());
        rest.clear();
        (self.rest, self.protocol, self.is_counted) = (rest, Protocol::Unknown, true);
        is_unfinished
    }

    /// Outputs every whole frame, and returns the bytes of the incomplete rest.
    fn split_frames<'a>(
        &mut self,
        mut bytes: &'a [u8],
        is_final: bool,
        out: &mut PacketContext<'_>,
    ) -> &'a [u8] {
        while !bytes.is_empty() {
            let used = match &mut self.protocol {
                Protocol::Ndn => frame_len(bytes).map_err(drop).map(|len| {
                    len.filter(|&len| len <= bytes.len())
                        .inspect(|&len| out.frame(&bytes[..len], self.endpoints))
                }),
                Protocol::WebSocket(socket) => socket.take(bytes, self.endpoints, out),
                Protocol::Handshake => {
                    let len = websocket::handshake_len(bytes);
                    if let Ok(Some(_)) = len {
                        self.protocol = Protocol::WebSocket(WebSocket::default());
                    }
                    len
                }
                Protocol::Unknown => Ok(self.resynchronise(bytes, is_final, out)),
            };
            match used {
                Ok(Some(len)) => bytes = &bytes[len..],
                Ok(None) => break,
                Err(()) if matches!(self.protocol, Protocol::Handshake) => {
                    (self.protocol, bytes) = (Protocol::Unknown, &bytes[1..]);
                }
                Err(()) => self.protocol = Protocol::Unknown,
            }
        }
        bytes
    }

    /// Recognises the protocol that `bytes` starts with, or skips one byte. Returns the bytes
    /// skipped, or `None` if it needs more to decide.
    fn resynchronise(
        &mut self,
        bytes: &[u8],
        is_final: bool,
        out: &mut PacketContext<'_>,
    ) -> Option<usize> {
        let verdicts = [
            starts_frame(bytes),
            websocket::starts_message(bytes),
            websocket::starts_handshake(bytes),
        ];
        self.protocol = match verdicts {
            [Some(true), _, _] => Protocol::Ndn,
            [_, Some(true), _] => Protocol::WebSocket(WebSocket::default()),
            [_, _, Some(true)] => Protocol::Handshake,
            _ if verdicts.contains(&None) && !is_final => return None,
            _ => {
                if !std::mem::replace(&mut self.is_counted, true) {
                    out.skip(DAMAGED_FRAME);
                }
                return Some(1);
            }
        };
        self.is_counted = false;
        Some(0)
    }
}
