//! The blocks of a pcapng file.

use std::time::Duration;

use super::{CaptureFile, Found, Interface, MAGIC_LEN, MAX_PACKET, Order, Packet};
use crate::Error;

const MAX_BLOCK: usize = 16 << 20;
const MAX_INTERFACES: usize = 1 << 16;

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;

pub fn section_order(head: &[u8]) -> Option<Order> {
    Order::BOTH
        .into_iter()
        .find(|order| order.u32(head, 0) == SECTION && order.u32(head, 8) == BYTE_ORDER_MAGIC)
}

impl Interface {
    /// Reads an Interface Description Block.
    fn new(order: Order, block: &[u8]) -> Self {
        const RESOLUTION: u16 = 9;
        const OFFSET: u16 = 14;
        let mut interface = Self {
            link_type: order.pair(block, 8).0,
            ticks_a_second: 1_000_000,
            offset_seconds: 0,
        };
        let mut options = block.get(16..block.len() - 4).unwrap_or_default();
        while let (code @ 1.., len) = order.pair(options, 0) {
            match (code, options.get(4..4 + usize::from(len))) {
                (RESOLUTION, Some(&[exponent])) => {
                    let base: u64 = if exponent < 0x80 { 10 } else { 2 };
                    interface.ticks_a_second = base.saturating_pow(u32::from(exponent & 0x7f));
                }
                (OFFSET, Some(value)) => {
                    let value = value.try_into().unwrap_or_default();
                    interface.offset_seconds = match order {
                        Order::Little => i64::from_le_bytes(value),
                        Order::Big => i64::from_be_bytes(value),
                    };
                }
                _ => {}
            }
            options = options.get(4 + usize::from(len).next_multiple_of(4)..).unwrap_or_default();
        }
        interface
    }

    fn time(self, ticks: u64) -> Duration {
        let seconds = (ticks / self.ticks_a_second).saturating_add_signed(self.offset_seconds);
        let nanos = u128::from(ticks % self.ticks_a_second) * 1_000_000_000
            / u128::from(self.ticks_a_second);
        Duration::new(seconds, nanos as u32)
    }
}

impl CaptureFile {
    pub(super) fn block(&mut self) -> Result<Found, Error> {
        let head = self.input.peek(MAGIC_LEN)?;
        let order = section_order(head).unwrap_or(self.order);
        let (kind, record_len) = (order.u32(head, 0), order.len(head, 4));
        if head.len() < MAGIC_LEN {
            return Ok(Found::Short);
        } else if !(MAGIC_LEN..=MAX_BLOCK).contains(&record_len) || record_len % 4 != 0 {
            return Ok(Found::Lost);
        }
        match self.input.peek(record_len)?.get(..record_len) {
            None => return Ok(Found::Short),
            Some(block) if order.len(block, record_len - 4) != record_len => {
                return Ok(Found::Lost);
            }
            Some(_) => {}
        }
        let block = self.input.window.advance(record_len);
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
                return Ok(Found::Other);
            }
            INTERFACE if self.interfaces.len() < MAX_INTERFACES => {
                self.interfaces.push(Interface::new(order, block));
                return Ok(Found::Other);
            }
            _ => return Ok(Found::Other),
        };
        let fits = len <= MAX_PACKET && start + len + 4 <= record_len;
        let Some(interface) = self.interfaces.get(interface).filter(|_| fits) else {
            return Ok(Found::Unusable);
        };
        let ticks = u64::from(order.u32(block, 12)) << 32 | u64::from(order.u32(block, 16));
        let time = (kind != SIMPLE_PACKET).then(|| interface.time(ticks));
        let (link_type, span) = (interface.link_type, start..start + len);
        let snapped = original_len.saturating_sub(len);
        Ok(Found::Packet(Packet { link_type, time, snapped, span, record_len }))
    }

    /// A block of a usual kind, which repeats its length at its end.
    pub(super) fn is_at_block(&mut self) -> Result<bool, Error> {
        let head = self.input.peek(MAGIC_LEN)?;
        let (kind, len) = (self.order.u32(head, 0), self.order.len(head, 4));
        Ok(matches!(kind, SECTION | INTERFACE | ENHANCED_PACKET)
            && (20..=MAX_PACKET).contains(&len)
            && self.order.len(self.input.peek(len)?, len - 4) == len)
    }
}
