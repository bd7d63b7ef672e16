//! Puts TCP segments back in order, without their retransmissions, in bounded memory.

use std::collections::VecDeque;
use std::net::SocketAddr;

use ahash::AHashMap;
use etherparse::TcpHeaderSlice;

use super::framing::{self, Framer};
use super::output::{Address, PacketContext};
use super::reasons::NOT_NDN;
use super::websocket;
use crate::Place;
use crate::diagnostics::Reason;

/// The ports of NDN and of NDN over WebSocket. On other ports a stream is recognised by its
/// content.
const PORTS: [u16; 2] = [6363, 9696];

/// The most streams, where a stream is one direction of a connection. At this limit, the half that
/// has been idle longest is closed.
const MAX_STREAMS: usize = 8192;
/// The most out-of-order segments of one stream, and the most bytes of them over all streams.
const MAX_QUEUED_SEGMENTS: usize = 1024;
const MAX_QUEUED_BYTES: usize = 32 << 20;
/// A segment further than this from the expected one belongs to a new connection, or is damaged.
const MAX_WINDOW: u32 = 1 << 26;

const GAP: Reason = "missing_tcp_segment";
const UNFINISHED: Reason = "unfinished_ndn_frame";

/// How far `sequence` is ahead of `base`, modulo 2^32.
fn ahead(sequence: u32, base: u32) -> i32 {
    sequence.wrapping_sub(base) as i32
}

struct QueuedSegment {
    sequence: u32,
    bytes: Vec<u8>,
    place: Place,
}

impl QueuedSegment {
    /// Includes the overhead, which is most of the memory of a tiny segment.
    fn memory(&self) -> usize {
        size_of::<Self>() + self.bytes.len()
    }
}

struct Stream {
    framer: Framer,
    /// The sequence number of the SYN, if it was seen.
    syn_sequence: Option<u32>,
    next: u32,
    /// In order of sequence.
    out_of_order: VecDeque<QueuedSegment>,
    latest: Place,
}

impl Stream {
    fn new(
        endpoints: [SocketAddr; 2],
        syn_sequence: Option<u32>,
        next: u32,
        latest: Place,
    ) -> Self {
        let framer = Framer::new(endpoints.map(Address::Tcp), syn_sequence.is_some());
        Self { framer, syn_sequence, next, out_of_order: VecDeque::new(), latest }
    }

    fn receive(
        &mut self,
        sequence: u32,
        bytes: &[u8],
        queued_bytes: &mut usize,
        out: &mut PacketContext<'_>,
    ) {
        self.latest = out.place;
        if ahead(sequence, self.next) <= 0 {
            self.deliver(sequence, bytes, out);
            return self.deliver_queued(queued_bytes, out);
        }
        let index =
            self.out_of_order.partition_point(|segment| ahead(segment.sequence, sequence) <= 0);
        self.out_of_order
            .insert(index, QueuedSegment { sequence, bytes: bytes.to_vec(), place: out.place });
        *queued_bytes += self.out_of_order[index].memory();
        if self.out_of_order.len() > MAX_QUEUED_SEGMENTS || *queued_bytes > MAX_QUEUED_BYTES {
            self.skip_gap(queued_bytes, out);
        }
    }

    /// Passes on the new part of a segment that starts at or before `next`.
    fn deliver(&mut self, sequence: u32, bytes: &[u8], out: &mut PacketContext<'_>) {
        let new = bytes.get(self.next.wrapping_sub(sequence) as usize..).unwrap_or_default();
        self.next = self.next.wrapping_add(new.len() as u32);
        self.framer.push(new, out);
    }

    fn deliver_queued(&mut self, queued_bytes: &mut usize, out: &mut PacketContext<'_>) {
        while let Some(segment) =
            self.out_of_order.pop_front_if(|segment| ahead(segment.sequence, self.next) <= 0)
        {
            *queued_bytes -= segment.memory();
            self.deliver(segment.sequence, &segment.bytes, out);
        }
    }

    /// Stops waiting for the bytes before the first held segment.
    fn skip_gap(&mut self, queued_bytes: &mut usize, out: &mut PacketContext<'_>) {
        let Some(first) = self.out_of_order.front() else { return };
        out.diagnostics.skip(GAP, first.place);
        self.next = first.sequence;
        self.framer.interrupt(out);
        self.deliver_queued(queued_bytes, out);
    }

    fn close(mut self, queued_bytes: &mut usize, out: &mut PacketContext<'_>) {
        while !self.out_of_order.is_empty() {
            self.skip_gap(queued_bytes, out);
        }
        if self.framer.interrupt(out) {
            out.diagnostics.skip(UNFINISHED, self.latest);
        }
    }
}

#[derive(Default)]
pub struct TcpStreams {
    streams: AHashMap<[SocketAddr; 2], Stream>,
    queued_bytes: usize,
}

impl TcpStreams {
    pub fn receive(
        &mut self,
        endpoints: [SocketAddr; 2],
        header: &TcpHeaderSlice<'_>,
        payload: &[u8],
        out: &mut PacketContext<'_>,
    ) -> Result<(), Reason> {
        let has_port = endpoints.iter().any(|end| PORTS.contains(&end.port()));
        let has_reverse = self.acknowledge([endpoints[1], endpoints[0]], header, out);
        let syn_sequence = header.syn().then(|| header.sequence_number());
        let sequence = header.sequence_number().wrapping_add(header.syn().into());
        if let Some(stream) = self.streams.get_mut(&endpoints) {
            let is_same = match syn_sequence {
                Some(_) => syn_sequence == stream.syn_sequence,
                None => {
                    payload.is_empty() || ahead(sequence, stream.next).unsigned_abs() < MAX_WINDOW
                }
            };
            if is_same {
                if !payload.is_empty() {
                    stream.receive(sequence, payload, &mut self.queued_bytes, out);
                }
                return Ok(());
            }
            self.close(endpoints, out);
        }
        let is_ndn = has_port
            || has_reverse
            || framing::starts_frame(payload) == Some(true)
            || websocket::is_upgrade(payload);
        if !is_ndn {
            return Err(NOT_NDN);
        }
        if syn_sequence.is_some() || !payload.is_empty() {
            if self.streams.len() == MAX_STREAMS {
                self.close_oldest(MAX_STREAMS / 2, out);
            }
            let mut stream = Stream::new(endpoints, syn_sequence, sequence, out.place);
            stream.receive(sequence, payload, &mut self.queued_bytes, out);
            self.streams.insert(endpoints, stream);
        }
        Ok(())
    }

    /// Skips the end of a segment that the snap length cut off, so that it is not counted again as
    /// a gap.
    pub fn skip_snapped(
        &mut self,
        endpoints: [SocketAddr; 2],
        from: u32,
        out: &mut PacketContext<'_>,
    ) {
        if let Some(stream) = self.streams.get_mut(&endpoints).filter(|stream| stream.next == from)
        {
            stream.framer.interrupt(out);
            stream.next = from.wrapping_add(out.snapped as u32);
            stream.deliver_queued(&mut self.queued_bytes, out);
        }
    }

    /// Skips the gaps that `header` acknowledges: those bytes will not be sent again, so the
    /// capture missed them. Returns whether the stream is known.
    fn acknowledge(
        &mut self,
        endpoints: [SocketAddr; 2],
        header: &TcpHeaderSlice<'_>,
        out: &mut PacketContext<'_>,
    ) -> bool {
        let Some(stream) = self.streams.get_mut(&endpoints) else { return false };
        let acknowledged = header.acknowledgment_number();
        while header.ack()
            && stream
                .out_of_order
                .front()
                .is_some_and(|segment| ahead(acknowledged, segment.sequence) >= 0)
        {
            stream.skip_gap(&mut self.queued_bytes, out);
        }
        true
    }

    fn close(&mut self, endpoints: [SocketAddr; 2], out: &mut PacketContext<'_>) {
        if let Some(stream) = self.streams.remove(&endpoints) {
            stream.close(&mut self.queued_bytes, out);
        }
    }

    fn close_oldest(&mut self, count: usize, out: &mut PacketContext<'_>) {
        let mut by_age: Vec<_> = self
            .streams
            .iter()
            .map(|(&endpoints, stream)| (stream.latest.number, endpoints))
            .collect();
        by_age.sort_unstable();
        by_age.into_iter().take(count).for_each(|(_, endpoints)| self.close(endpoints, out));
    }

    pub fn finish(&mut self, out: &mut PacketContext<'_>) {
        self.close_oldest(usize::MAX, out);
    }
}
