//! NDNLPv2 fragmentation and reassembly.

use std::time::Duration;

use crate::{Error, Fragment, LinkHeader, MAX_PACKET, tlv, types};

/// The smallest MTU that leaves room for a payload under the largest link header.
pub const MIN_MTU: usize = 192;

/// The most bytes of a fragment that are neither payload nor the packet's own link fields: the
/// two outer types and lengths, the sequence number, the index and the count.
const OVERHEAD: usize = 4 + 4 + 10 + 3 + 3;

/// Cuts packets to a link's MTU. It numbers the fragments, so each sender on a link needs its own.
#[derive(Debug, Default)]
pub struct Fragmenter {
    sequence: u64,
    fields: Vec<u8>,
    head: Vec<u8>,
}

impl Fragmenter {
    /// Starts at `sequence`. Senders that share one address must start far apart.
    pub fn new(sequence: u64) -> Self {
        Self { sequence, ..Self::default() }
    }

    /// Calls `send` for each frame of `packet`; there is only one if the packet fits. A frame comes
    /// in two parts: its head, and a slice of `packet`, which is not copied. An MTU under
    /// [`MIN_MTU`] is raised to that.
    pub fn split<'p>(
        &mut self,
        header: &LinkHeader<'_>,
        packet: &'p [u8],
        mtu: usize,
        mut send: impl FnMut(&[u8], &'p [u8]),
    ) {
        let mtu = mtu.max(MIN_MTU);
        if header.frame_len(packet.len()) <= mtu {
            self.head.clear();
            header.encode_head(packet.len(), &mut self.head);
            return send(&self.head, packet);
        }
        let max_payload = mtu - OVERHEAD;
        let (first, rest) =
            packet.split_at(max_payload.saturating_sub(header.fields_len()).min(packet.len()));
        let count = 1 + rest.len().div_ceil(max_payload);
        for (index, payload) in std::iter::once(first).chain(rest.chunks(max_payload)).enumerate() {
            let Self { sequence, fields, head } = self;
            fields.clear();
            tlv::put(fields, types::SEQUENCE, &sequence.to_be_bytes());
            tlv::put_uint(fields, types::FRAG_INDEX, index as u64);
            tlv::put_uint(fields, types::FRAG_COUNT, count as u64);
            if index == 0 {
                header.encode_fields(fields);
            }
            tlv::put_head(fields, types::FRAGMENT, payload.len());
            head.clear();
            tlv::put_head(head, types::LP_PACKET, fields.len() + payload.len());
            head.extend_from_slice(fields);
            *sequence = sequence.wrapping_add(1);
            send(head, payload);
        }
    }
}

/// The bounds of a [`Reassembler`].
#[derive(Clone, Copy, Debug)]
pub struct ReassemblyLimits {
    /// The most unfinished packets, of all senders together. Beyond that, the sender with the most
    /// loses its oldest.
    pub packets: usize,
    /// How long an unfinished packet waits for its next fragment.
    pub timeout: Duration,
}

impl Default for ReassemblyLimits {
    fn default() -> Self {
        Self { packets: 256, timeout: Duration::from_millis(500) }
    }
}

/// The fragments of one packet, in order of arrival.
#[derive(Debug, Default)]
struct FragmentBuffer {
    /// The first fragment's link fields, encoded.
    fields: Vec<u8>,
    bytes: Vec<u8>,
    /// For each index, where its payload is in `bytes`.
    ranges: Vec<Option<(u16, u16)>>,
    missing: u16,
}

#[derive(Debug)]
struct PartialPacket<S> {
    sender: S,
    first_sequence: u64,
    deadline: Duration,
    buffer: FragmentBuffer,
}

/// Reassembles packets from fragments, in bounded memory. `S` identifies a sender.
#[derive(Debug)]
pub struct Reassembler<S> {
    limits: ReassemblyLimits,
    /// Oldest first.
    partials: Vec<PartialPacket<S>>,
    /// The buffers of finished packets, kept so that steady traffic allocates nothing.
    free_buffers: Vec<FragmentBuffer>,
    senders: Vec<S>,
    abandoned: u64,
}

impl<S: Copy + Ord> Reassembler<S> {
    /// An empty reassembler.
    pub fn new(limits: ReassemblyLimits) -> Self {
        Self {
            limits,
            partials: Vec::new(),
            free_buffers: Vec::new(),
            senders: Vec::new(),
            abandoned: 0,
        }
    }

    /// Takes a fragment at time `now`, counted from any fixed moment. If that completes a packet,
    /// appends it to `frame` with its link header and returns true. A repeated fragment is an error.
    pub fn push(
        &mut self,
        sender: S,
        fragment: &Fragment<'_>,
        now: Duration,
        frame: &mut Vec<u8>,
    ) -> Result<bool, Error> {
        // Checked first, so that an oversized fragment cannot evict another packet.
        if fragment.payload.len() > MAX_PACKET {
            return Err(Error::TooLarge);
        }
        let is_same_packet = |p: &PartialPacket<S>| {
            p.first_sequence == fragment.first_sequence && p.sender == sender && p.deadline > now
        };
        let at = match self.partials.iter().rposition(is_same_packet) {
            Some(at) => at,
            None => self.begin(sender, fragment, now),
        };
        let PartialPacket { deadline, buffer, .. } = &mut self.partials[at];
        let index = usize::from(fragment.index);
        if buffer.ranges.len() != usize::from(fragment.count) || buffer.ranges[index].is_some() {
            return Err(Error::InvalidFragment);
        }
        if buffer.bytes.len() + fragment.payload.len() > MAX_PACKET {
            return Err(Error::TooLarge);
        }
        *deadline = now.saturating_add(self.limits.timeout);
        buffer.ranges[index] = Some((buffer.bytes.len() as u16, fragment.payload.len() as u16));
        buffer.bytes.extend_from_slice(fragment.payload);
        if index == 0 {
            fragment.header.encode_fields(&mut buffer.fields);
        }
        buffer.missing -= 1;
        if buffer.missing > 0 {
            return Ok(false);
        }
        let len = buffer.fields.len() + tlv::element_len(types::FRAGMENT, buffer.bytes.len());
        tlv::put_head(frame, types::LP_PACKET, len);
        frame.extend_from_slice(&buffer.fields);
        tlv::put_head(frame, types::FRAGMENT, buffer.bytes.len());
        for &(start, len) in buffer.ranges.iter().flatten() {
            frame.extend_from_slice(&buffer.bytes[start.into()..][..len.into()]);
        }
        self.free_buffers.push(self.partials.remove(at).buffer);
        Ok(true)
    }

    fn begin(&mut self, sender: S, fragment: &Fragment<'_>, now: Duration) -> usize {
        if self.partials.len() >= self.limits.packets {
            self.expire(now);
        }
        if self.partials.len() >= self.limits.packets {
            self.evict_one();
        }
        let mut buffer = self.free_buffers.pop().unwrap_or_default();
        buffer.fields.clear();
        buffer.bytes.clear();
        buffer.ranges.clear();
        buffer.ranges.resize(fragment.count.into(), None);
        buffer.missing = fragment.count;
        let first_sequence = fragment.first_sequence;
        self.partials.push(PartialPacket { sender, first_sequence, deadline: now, buffer });
        self.partials.len() - 1
    }

    /// Drops the oldest unfinished packet of the sender that has the most, so that a flood
    /// displaces only its own packets.
    fn evict_one(&mut self) {
        self.senders.clear();
        self.senders.extend(self.partials.iter().map(|partial| partial.sender));
        self.senders.sort_unstable();
        let heaviest = self.senders.chunk_by(|a, b| a == b).max_by_key(|run| run.len());
        let heaviest = heaviest.filter(|run| run.len() > 1).map(|run| run[0]);
        let is_victim =
            |partial: &PartialPacket<S>| heaviest.is_none_or(|sender| sender == partial.sender);
        if let Some(at) = self.partials.iter().position(is_victim) {
            self.free_buffers.push(self.partials.remove(at).buffer);
            self.abandoned += 1;
        }
    }

    /// Abandons the packets that have waited too long.
    pub fn expire(&mut self, now: Duration) {
        for partial in self.partials.extract_if(.., |partial| partial.deadline <= now) {
            self.free_buffers.push(partial.buffer);
            self.abandoned += 1;
        }
    }

    /// Whether no packet is unfinished.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.partials.is_empty()
    }

    /// How many packets were abandoned unfinished since the last call.
    pub fn take_abandoned(&mut self) -> u64 {
        std::mem::take(&mut self.abandoned)
    }
}
