//! Reads the blocks of a pcapng file.

use std::time::Duration;

use super::record::{ByteOrder, MAX_PACKET, ReadResult, RecordedPacket};
use crate::Error;
use crate::input::Input;

/// A type and two copies of the length.
const MIN_BLOCK: usize = 12;
const MAX_BLOCK: usize = 16 << 20;
const MAX_INTERFACES: usize = 1 << 16;

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;

/// The byte order of the Section Header Block that `head` starts with, if it does.
fn section_order(head: &[u8]) -> Option<ByteOrder> {
    ByteOrder::BOTH
        .into_iter()
        .find(|order| order.u32(head, 0) == SECTION && order.u32(head, 8) == BYTE_ORDER_MAGIC)
}

#[derive(Clone, Copy)]
struct Interface {
    link_type: u16,
    ticks_per_second: u64,
    offset_seconds: i64,
}

impl Interface {
    /// Reads an Interface Description Block.
    fn new(order: ByteOrder, block: &[u8]) -> Self {
        const RESOLUTION: u16 = 9;
        const OFFSET: u16 = 14;
        let mut interface = Self {
            link_type: order.pair(block, 8).0,
            ticks_per_second: 1_000_000,
            offset_seconds: 0,
        };
        let mut options = block.get(16..block.len() - 4).unwrap_or_default();
        while let (code @ 1.., len) = order.pair(options, 0) {
            match (code, options.get(4..4 + usize::from(len))) {
                (RESOLUTION, Some(&[exponent])) => {
                    let base: u64 = if exponent < 0x80 { 10 } else { 2 };
                    interface.ticks_per_second = base.saturating_pow(u32::from(exponent & 0x7f));
                }
                (OFFSET, Some(value)) => {
                    let value = value.try_into().unwrap_or_default();
                    interface.offset_seconds = match order {
                        ByteOrder::Little => i64::from_le_bytes(value),
                        ByteOrder::Big => i64::from_be_bytes(value),
                    };
                }
                _ => {}
            }
            options = options.get(4 + usize::from(len).next_multiple_of(4)..).unwrap_or_default();
        }
        interface
    }

    fn time(self, ticks: u64) -> Duration {
        let seconds = (ticks / self.ticks_per_second).saturating_add_signed(self.offset_seconds);
        let nanos = u128::from(ticks % self.ticks_per_second) * 1_000_000_000
            / u128::from(self.ticks_per_second);
        Duration::new(seconds, nanos as u32)
    }
}

pub struct PcapngReader {
    /// The byte order and the interfaces of the current section.
    order: ByteOrder,
    interfaces: Vec<Interface>,
}

impl PcapngReader {
    /// A reader for the file that starts with `head`, if that is a pcapng file.
    pub fn of(head: &[u8]) -> Option<Self> {
        section_order(head).map(|_| Self { order: ByteOrder::Little, interfaces: Vec::new() })
    }

    pub fn read(&mut self, input: &mut Input) -> Result<ReadResult, Error> {
        let head = input.peek(MIN_BLOCK)?;
        let order = section_order(head).unwrap_or(self.order);
        let (kind, record_len) = (order.u32(head, 0), order.len(head, 4));
        if head.len() < MIN_BLOCK {
            return Ok(ReadResult::Truncated);
        } else if !(MIN_BLOCK..=MAX_BLOCK).contains(&record_len) || record_len % 4 != 0 {
            return Ok(ReadResult::NoRecord);
        }
        match input.peek(record_len)?.get(..record_len) {
            None => return Ok(ReadResult::Truncated),
            Some(block) if order.len(block, record_len - 4) != record_len => {
                return Ok(ReadResult::NoRecord);
            }
            Some(_) => {}
        }
        let block = input.window.advance(record_len);
        let (interface, start, len, original_len) = match kind {
            ENHANCED_PACKET => {
                (order.len(block, 8), 28, order.len(block, 20), order.len(block, 24))
            }
            OBSOLETE_PACKET => {
                (order.pair(block, 8).0.into(), 28, order.len(block, 20), order.len(block, 24))
            }
            SIMPLE_PACKET => {
                (0, 12, order.len(block, 8).min(record_len.saturating_sub(16)), order.len(block, 8))
            }
            SECTION => {
                self.order = order;
                self.interfaces.clear();
                return Ok(ReadResult::Other);
            }
            INTERFACE if self.interfaces.len() < MAX_INTERFACES => {
                self.interfaces.push(Interface::new(order, block));
                return Ok(ReadResult::Other);
            }
            _ => return Ok(ReadResult::Other),
        };
        let fits = len <= MAX_PACKET && start + len + 4 <= record_len;
        let Some(interface) = self.interfaces.get(interface).filter(|_| fits) else {
            return Ok(ReadResult::Unusable);
        };
        let ticks = u64::from(order.u32(block, 12)) << 32 | u64::from(order.u32(block, 16));
        let time = (kind != SIMPLE_PACKET).then(|| interface.time(ticks));
        let (link_type, span) = (interface.link_type, start..start + len);
        let snapped = original_len.saturating_sub(len);
        Ok(ReadResult::Packet(RecordedPacket { link_type, time, snapped, span, record_len }))
    }

    /// Whether a block starts here: it has a common type, and repeats its length at its end.
    pub fn is_at_record(&self, input: &mut Input) -> Result<bool, Error> {
        let head = input.peek(MIN_BLOCK)?;
        let (kind, len) = (self.order.u32(head, 0), self.order.len(head, 4));
        Ok(matches!(kind, SECTION | INTERFACE | ENHANCED_PACKET)
            && (20..=MAX_PACKET).contains(&len)
            && self.order.len(input.peek(len)?, len - 4) == len)
    }
}
