//! The records of a libpcap file.

use std::time::Duration;

use super::{CaptureFile, Found, Interface, MAX_PACKET, Order, Packet};
use crate::Error;

/// What the magic number of a pcap file says.
#[derive(Clone, Copy)]
pub struct Pcap {
    order: Order,
    ticks_a_second: u32,
    record_header_len: usize,
}

impl Pcap {
    const HEADER_LEN: usize = 24;

    pub fn of(head: &[u8]) -> Option<Self> {
        Order::BOTH.into_iter().find_map(|order| {
            let (ticks_a_second, record_header_len) = match order.u32(head, 0) {
                0xa1b2_c3d4 => (1_000_000, 16),
                0xa1b2_3c4d => (1_000_000_000, 16),
                0xa1b2_cd34 => (1_000_000, 24),
                _ => return None,
            };
            Some(Self { order, ticks_a_second, record_header_len })
        })
    }
}

impl CaptureFile {
    pub(super) fn pcap_record(&mut self, pcap: Pcap) -> Result<Found, Error> {
        let Pcap { order, ticks_a_second, record_header_len } = pcap;
        let head = self.input.peek(Pcap::HEADER_LEN)?;
        // A file header: the first one, or that of a file that was appended.
        if let Some(pcap) = Pcap::of(head) {
            if head.len() < Pcap::HEADER_LEN {
                return Ok(Found::Short);
            }
            let (link_type, ticks_a_second) =
                (pcap.order.u32(head, 20) as u16, pcap.ticks_a_second.into());
            self.interfaces.clear();
            self.interfaces.push(Interface { link_type, ticks_a_second, offset_seconds: 0 });
            self.pcap = Some(pcap);
            self.input.window.advance(Pcap::HEADER_LEN);
            return Ok(Found::Other);
        }
        let (seconds, ticks) = (order.u32(head, 0), order.u32(head, 4));
        let (len, original_len) = (order.len(head, 8), order.len(head, 12));
        let record_len = record_header_len.saturating_add(len);
        let (Some(interface), true) = (self.interfaces.first(), head.len() >= record_header_len)
        else {
            return Ok(Found::Short);
        };
        if len == 0 || len > original_len.min(MAX_PACKET) {
            return Ok(Found::Lost);
        } else if self.input.peek(record_len)?.len() < record_len {
            return Ok(Found::Short);
        }
        self.input.window.advance(record_len);
        self.seconds = Some(seconds);
        let nanos = u64::from(ticks) * u64::from(1_000_000_000 / ticks_a_second);
        let time = Some(Duration::from_secs(seconds.into()) + Duration::from_nanos(nanos));
        let (link_type, span) = (interface.link_type, record_header_len..record_len);
        let snapped = original_len.saturating_sub(len);
        Ok(Found::Packet(Packet { link_type, time, snapped, span, record_len }))
    }

    /// A record has no mark, so its lengths and its time must make sense, and the next one's too.
    pub(super) fn is_at_pcap_record(&mut self, pcap: Pcap) -> Result<bool, Error> {
        let Pcap { order, ticks_a_second, record_header_len } = pcap;
        let head = self.input.peek(16)?;
        let (seconds, len) = (order.u32(head, 0), order.len(head, 8));
        let is_timely = |seconds: u32, near: u32| seconds.abs_diff(near) < 3600;
        let is_sound = (14..=MAX_PACKET).contains(&len)
            && (len..=MAX_PACKET).contains(&order.len(head, 12))
            && order.u32(head, 4) < ticks_a_second
            && self.seconds.is_none_or(|latest| is_timely(seconds, latest));
        if !is_sound {
            return Ok(false);
        }
        let end = record_header_len + len;
        Ok(self.input.peek(end + 16)?.get(end..).is_some_and(|next| {
            next.is_empty()
                || is_timely(order.u32(next, 0), seconds)
                    && (14..=MAX_PACKET).contains(&order.len(next, 8))
        }))
    }
}
