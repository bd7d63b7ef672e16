//! Reads the records of a libpcap file.

use std::time::Duration;

use super::record::{ByteOrder, MAX_PACKET, ReadResult, RecordedPacket};
use crate::Error;
use crate::input::Input;

/// What the magic number of a pcap file says.
#[derive(Clone, Copy)]
struct Variant {
    order: ByteOrder,
    ticks_per_second: u32,
    record_header_len: usize,
}

impl Variant {
    const HEADER_LEN: usize = 24;

    fn of(head: &[u8]) -> Option<Self> {
        ByteOrder::BOTH.into_iter().find_map(|order| {
            let (ticks_per_second, record_header_len) = match order.u32(head, 0) {
                0xa1b2_c3d4 => (1_000_000, 16),
                0xa1b2_3c4d => (1_000_000_000, 16),
                0xa1b2_cd34 => (1_000_000, 24),
                _ => return None,
            };
            Some(Self { order, ticks_per_second, record_header_len })
        })
    }
}

pub struct PcapReader {
    variant: Variant,
    /// `None` until the file header has been read.
    link_type: Option<u16>,
    /// The seconds of the latest record, which help to tell the next record from damage.
    seconds: Option<u32>,
}

impl PcapReader {
    /// A reader for the file that starts with `head`, if that is a pcap file.
    pub fn of(head: &[u8]) -> Option<Self> {
        Some(Self { variant: Variant::of(head)?, link_type: None, seconds: None })
    }

    pub fn read(&mut self, input: &mut Input) -> Result<ReadResult, Error> {
        let Variant { order, ticks_per_second, record_header_len } = self.variant;
        let head = input.peek(Variant::HEADER_LEN)?;
        // A file header: the first one, or that of a file that was appended.
        if let Some(variant) = Variant::of(head) {
            if head.len() < Variant::HEADER_LEN {
                return Ok(ReadResult::Truncated);
            }
            (self.variant, self.link_type) = (variant, Some(variant.order.u32(head, 20) as u16));
            input.window.advance(Variant::HEADER_LEN);
            return Ok(ReadResult::Other);
        }
        let (seconds, ticks) = (order.u32(head, 0), order.u32(head, 4));
        let (len, original_len) = (order.len(head, 8), order.len(head, 12));
        let record_len = record_header_len.saturating_add(len);
        let (Some(link_type), true) = (self.link_type, head.len() >= record_header_len) else {
            return Ok(ReadResult::Truncated);
        };
        if len == 0 || len > original_len.min(MAX_PACKET) {
            return Ok(ReadResult::NoRecord);
        } else if input.peek(record_len)?.len() < record_len {
            return Ok(ReadResult::Truncated);
        }
        input.window.advance(record_len);
        self.seconds = Some(seconds);
        let nanos = u64::from(ticks) * u64::from(1_000_000_000 / ticks_per_second);
        let time = Some(Duration::from_secs(seconds.into()) + Duration::from_nanos(nanos));
        let span = record_header_len..record_len;
        let snapped = original_len.saturating_sub(len);
        Ok(ReadResult::Packet(RecordedPacket { link_type, time, snapped, span, record_len }))
    }

    /// Whether a record starts here. Records have no magic number, so the lengths and the time must
    /// be plausible, in this record and in the next.
    pub fn is_at_record(&self, input: &mut Input) -> Result<bool, Error> {
        let Variant { order, ticks_per_second, record_header_len } = self.variant;
        let head = input.peek(16)?;
        let (seconds, len) = (order.u32(head, 0), order.len(head, 8));
        let is_near = |seconds: u32, near: u32| seconds.abs_diff(near) < 3600;
        let is_plausible = (14..=MAX_PACKET).contains(&len)
            && (len..=MAX_PACKET).contains(&order.len(head, 12))
            && order.u32(head, 4) < ticks_per_second
            && self.seconds.is_none_or(|latest| is_near(seconds, latest));
        if !is_plausible {
            return Ok(false);
        }
        let end = record_header_len + len;
        Ok(input.peek(end + 16)?.get(end..).is_some_and(|next| {
            next.is_empty()
                || is_near(order.u32(next, 0), seconds)
                    && (14..=MAX_PACKET).contains(&order.len(next, 8))
        }))
    }
}
