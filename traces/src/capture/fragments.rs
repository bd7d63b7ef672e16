//! Reassembles fragmented IP datagrams, in any order and in bounded memory.

use std::net::IpAddr;
use std::time::Duration;

use etherparse::IpNumber;

use super::ip::{Datagram, Fragment};
use super::output::PacketContext;
use super::reasons::{DAMAGED_HEADER, NOT_NDN};
use crate::Place;
use crate::diagnostics::Reason;

const MAX_PENDING: usize = 256;
const MAX_DATAGRAM: usize = 1 << 16;
/// Linux's reassembly timeout. After it the id may belong to another datagram.
const TIMEOUT: Duration = Duration::from_secs(30);
/// Fragments start on multiples of this.
const BLOCK: usize = 8;

const INCOMPLETE: Reason = "incomplete_ip_datagram";

struct PartialDatagram {
    key: ([IpAddr; 2], IpNumber, u32),
    since: Duration,
    first: Place,
    len: Option<usize>,
    buffers: Buffers,
}

#[derive(Default)]
struct Buffers {
    bytes: Vec<u8>,
    has_block: Vec<bool>,
}

#[derive(Default)]
pub struct Fragments {
    /// Oldest first.
    pending: Vec<PartialDatagram>,
    spare: Vec<Buffers>,
}

impl Fragments {
    /// The whole payload, if this fragment completes it.
    pub fn add(
        &mut self,
        datagram: Datagram<'_>,
        fragment: Fragment,
        out: &mut PacketContext<'_>,
    ) -> Result<Option<&[u8]>, Reason> {
        let (start, end) = (fragment.offset, fragment.offset + datagram.payload.len());
        if !matches!(datagram.protocol, IpNumber::UDP | IpNumber::TCP) {
            return Err(NOT_NDN);
        } else if datagram.is_partial || end > MAX_DATAGRAM || !fragment.is_last && end % BLOCK != 0
        {
            return Err(DAMAGED_HEADER);
        }
        let index = self.find_or_start((datagram.endpoints, datagram.protocol, fragment.id), out);
        let PartialDatagram { len, buffers: Buffers { bytes, has_block }, .. } =
            &mut self.pending[index];
        if bytes.len() < end {
            bytes.resize(end, 0);
            has_block.resize(end.div_ceil(BLOCK), false);
        }
        bytes[start..end].copy_from_slice(datagram.payload);
        has_block[start / BLOCK..end.div_ceil(BLOCK)].fill(true);
        if fragment.is_last {
            *len = Some(end);
        }
        let Some(len) = len.filter(|len| !has_block[..len.div_ceil(BLOCK)].contains(&false)) else {
            return Ok(None);
        };
        self.spare.push(self.pending.remove(index).buffers);
        Ok(self.spare.last().map(|buffers| &buffers.bytes[..len]))
    }

    fn find_or_start(
        &mut self,
        key: ([IpAddr; 2], IpNumber, u32),
        out: &mut PacketContext<'_>,
    ) -> usize {
        while self.pending.first().is_some_and(|oldest| out.now - oldest.since > TIMEOUT) {
            self.abandon_oldest(out);
        }
        self.pending.iter().rposition(|pending| pending.key == key).unwrap_or_else(|| {
            if self.pending.len() == MAX_PENDING {
                self.abandon_oldest(out);
            }
            let mut buffers = self.spare.pop().unwrap_or_default();
            buffers.bytes.clear();
            buffers.has_block.clear();
            self.pending.push(PartialDatagram {
                key,
                since: out.now,
                first: out.place,
                len: None,
                buffers,
            });
            self.pending.len() - 1
        })
    }

    fn abandon_oldest(&mut self, out: &mut PacketContext<'_>) {
        let oldest = self.pending.remove(0);
        out.diagnostics.skip(INCOMPLETE, oldest.first);
        self.spare.push(oldest.buffers);
    }

    pub fn finish(&mut self, out: &mut PacketContext<'_>) {
        while !self.pending.is_empty() {
            self.abandon_oldest(out);
        }
    }
}
