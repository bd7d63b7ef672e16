//! Puts TCP segments back in order, without their retransmissions, in bounded memory.

use std::collections::VecDeque;
use std::net::SocketAddr;

use ahash::AHashMap;
use etherparse::TcpHeaderSlice;

use super::framing::{self, Framer};
use super::output::{Address, Output};
use super::{NOT_NDN, Reason, websocket};
use crate::Place;

/// NDN and NDN over WebSocket. On other ports a stream is told by its content.
const PORTS: [u16; 2] = [6363, 9696];

/// Directions of connections. When there are more, the half that was silent longest is closed.
const MAX_STREAMS: usize = 8192;
/// Segments of one stream that wait for an earlier one, and their bytes over all streams.
const MAX_HELD_SEGMENTS: usize = 1024;
const MAX_HELD_BYTES: usize = 32 << 20;
/// A segment further than this from the expected one belongs to a new connection, or is damaged.
const MAX_WINDOW: u32 = 1 << 26;

const GAP: Reason = "missing_tcp_segment";
const UNFINISHED: Reason = "unfinished_ndn_frame";

/// How far `sequence` is ahead of `base`, on the circle of sequence numbers.
fn ahead(sequence: u32, base: u32) -> i32 {
    sequence.wrapping_sub(base) as i32
}

struct Held {
    sequence: u32,
    bytes: Vec<u8>,
    place: Place,
}

impl Held {
    /// A flood of tiny segments takes more memory than their bytes.
    fn memory(&self) -> usize {
        size_of::<Self>() + self.bytes.len()
    }
}

struct Stream {
    framer: Framer,
    /// The sequence number of the SYN, if it was seen.
    opening: Option<u32>,
    next: u32,
    /// In order of sequence.
    held: VecDeque<Held>,
    latest: Place,
}

impl Stream {
    fn new(ends: [SocketAddr; 2], opening: Option<u32>, next: u32, latest: Place) -> Self {
        let framer = Framer::new(ends.map(Address::Tcp), opening.is_some());
        Self { framer, opening, next, held: VecDeque::new(), latest }
    }

    fn receive(
        &mut self,
        sequence: u32,
        bytes: &[u8],
        held_bytes: &mut usize,
        out: &mut Output<'_>,
    ) {
        self.latest = out.place;
        if ahead(sequence, self.next) <= 0 {
            self.deliver(sequence, bytes, out);
            return self.release(held_bytes, out);
        }
        let index = self.held.partition_point(|held| ahead(held.sequence, sequence) <= 0);
        self.held.insert(index, Held { sequence, bytes: bytes.to_vec(), place: out.place });
        *held_bytes += self.held[index].memory();
        if self.held.len() > MAX_HELD_SEGMENTS || *held_bytes > MAX_HELD_BYTES {
            self.skip_gap(held_bytes, out);
        }
    }

    /// Passes on the new part of a segment that starts at or before `next`.
    fn deliver(&mut self, sequence: u32, bytes: &[u8], out: &mut Output<'_>) {
        let new = bytes.get(self.next.wrapping_sub(sequence) as usize..).unwrap_or_default();
        self.next = self.next.wrapping_add(new.len() as u32);
        self.framer.push(new, out);
    }

    fn release(&mut self, held_bytes: &mut usize, out: &mut Output<'_>) {
        while let Some(held) = self.held.pop_front_if(|held| ahead(held.sequence, self.next) <= 0) {
            *held_bytes -= held.memory();
            self.deliver(held.sequence, &held.bytes, out);
        }
    }

    /// Stops waiting for the bytes before the first held segment.
    fn skip_gap(&mut self, held_bytes: &mut usize, out: &mut Output<'_>) {
        let Some(first) = self.held.front() else { return };
        out.ledger.skip(GAP, first.place);
        self.next = first.sequence;
        self.framer.interrupt(out);
        self.release(held_bytes, out);
    }

    fn close(mut self, held_bytes: &mut usize, out: &mut Output<'_>) {
        while !self.held.is_empty() {
            self.skip_gap(held_bytes, out);
        }
        if self.framer.interrupt(out) {
            out.ledger.skip(UNFINISHED, self.latest);
        }
    }
}

#[derive(Default)]
pub struct Streams {
    streams: AHashMap<[SocketAddr; 2], Stream>,
    held_bytes: usize,
}

impl Streams {
    pub fn receive(
        &mut self,
        ends: [SocketAddr; 2],
        header: &TcpHeaderSlice<'_>,
        payload: &[u8],
        out: &mut Output<'_>,
    ) -> Result<(), Reason> {
        let has_port = ends.iter().any(|end| PORTS.contains(&end.port()));
        let has_reverse = self.acknowledge([ends[1], ends[0]], header, out);
        let opening = header.syn().then(|| header.sequence_number());
        let sequence = header.sequence_number().wrapping_add(header.syn().into());
        if let Some(stream) = self.streams.get_mut(&ends) {
            let is_same = match opening {
                Some(_) => opening == stream.opening,
                None => {
                    payload.is_empty() || ahead(sequence, stream.next).unsigned_abs() < MAX_WINDOW
                }
            };
            if is_same {
                if !payload.is_empty() {
                    stream.receive(sequence, payload, &mut self.held_bytes, out);
                }
                return Ok(());
            }
            self.close(ends, out);
        }
        let is_ndn = has_port
            || has_reverse
            || framing::starts_frame(payload) == Some(true)
            || websocket::is_upgrade(payload);
        if !is_ndn {
            return Err(NOT_NDN);
        }
        if opening.is_some() || !payload.is_empty() {
            if self.streams.len() == MAX_STREAMS {
                self.close_oldest(MAX_STREAMS / 2, out);
            }
            let mut stream = Stream::new(ends, opening, sequence, out.place);
            stream.receive(sequence, payload, &mut self.held_bytes, out);
            self.streams.insert(ends, stream);
        }
        Ok(())
    }

    /// Steps over the unrecorded end of a segment, so that it is not counted again as a gap.
    pub fn pass_snapped(&mut self, ends: [SocketAddr; 2], from: u32, out: &mut Output<'_>) {
        if let Some(stream) = self.streams.get_mut(&ends).filter(|stream| stream.next == from) {
            stream.framer.interrupt(out);
            stream.next = from.wrapping_add(out.snapped as u32);
            stream.release(&mut self.held_bytes, out);
        }
    }

    /// What the receiver has acknowledged will not be sent again, so a gap before it is one that
    /// the capture missed. Returns whether the stream is known.
    fn acknowledge(
        &mut self,
        ends: [SocketAddr; 2],
        header: &TcpHeaderSlice<'_>,
        out: &mut Output<'_>,
    ) -> bool {
        let Some(stream) = self.streams.get_mut(&ends) else { return false };
        let acknowledged = header.acknowledgment_number();
        while header.ack()
            && stream.held.front().is_some_and(|held| ahead(acknowledged, held.sequence) >= 0)
        {
            stream.skip_gap(&mut self.held_bytes, out);
        }
        true
    }

    fn close(&mut self, ends: [SocketAddr; 2], out: &mut Output<'_>) {
        if let Some(stream) = self.streams.remove(&ends) {
            stream.close(&mut self.held_bytes, out);
        }
    }

    fn close_oldest(&mut self, count: usize, out: &mut Output<'_>) {
        let mut by_age: Vec<_> =
            self.streams.iter().map(|(&ends, stream)| (stream.latest.number, ends)).collect();
        by_age.sort_unstable();
        by_age.into_iter().take(count).for_each(|(_, ends)| self.close(ends, out));
    }

    pub fn finish(&mut self, out: &mut Output<'_>) {
        self.close_oldest(usize::MAX, out);
    }
}
