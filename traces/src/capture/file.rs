//! The pcap and pcapng containers, in either byte order.
//!
//! They are read here rather than by a crate in order to find the next packet after a damaged
//! length, and to allocate nothing for a packet.

use std::ops::Range;
use std::time::Duration;

use crate::error::{Ledger, Unit};
use crate::input::Input;
use crate::{Error, Format, Place};

/// The bytes that [`recognises`] needs.
pub const MAGIC_LEN: usize = 12;

/// Twice libpcap's largest snap length for network traffic.
const MAX_PACKET: usize = 512 << 10;
const MAX_BLOCK: usize = 16 << 20;
const MAX_INTERFACES: usize = 1 << 16;

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;

const DAMAGED_RECORD: &str = "damaged_record";

pub fn recognises(head: &[u8]) -> bool {
    Pcap::of(head).is_some() || section_order(head).is_some()
}

#[derive(Clone, Copy)]
enum Order {
    Little,
    Big,
}

impl Order {
    const BOTH: [Self; 2] = [Self::Little, Self::Big];

    /// The number at `at`, or 0 beyond the end.
    #[inline]
    fn u32(self, bytes: &[u8], at: usize) -> u32 {
        let word = bytes.get(at..).and_then(<[u8]>::first_chunk).copied().unwrap_or_default();
        match self {
            Self::Little => u32::from_le_bytes(word),
            Self::Big => u32::from_be_bytes(word),
        }
    }

    /// The two 16-bit numbers at `at`.
    fn pair(self, bytes: &[u8], at: usize) -> (u16, u16) {
        let word = self.u32(bytes, at);
        match self {
            Self::Little => (word as u16, (word >> 16) as u16),
            Self::Big => ((word >> 16) as u16, word as u16),
        }
    }

    fn len(self, bytes: &[u8], at: usize) -> usize {
        self.u32(bytes, at) as usize
    }
}

/// What the magic number of a pcap file says.
#[derive(Clone, Copy)]
struct Pcap {
    order: Order,
    ticks_a_second: u32,
    record_header_len: usize,
}

impl Pcap {
    const HEADER_LEN: usize = 24;

    fn of(head: &[u8]) -> Option<Self> {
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

fn section_order(head: &[u8]) -> Option<Order> {
    Order::BOTH
        .into_iter()
        .find(|order| order.u32(head, 0) == SECTION && order.u32(head, 8) == BYTE_ORDER_MAGIC)
}

#[derive(Clone, Copy)]
struct Interface {
    link_type: u16,
    ticks_a_second: u64,
    offset_seconds: i64,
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

/// A recorded packet, whose bytes [`CaptureFile::bytes`] gives until the next one is read.
pub struct Packet {
    pub link_type: u16,
    pub time: Option<Duration>,
    /// The bytes at the end of the packet that were not recorded.
    pub snapped: usize,
    /// Where the bytes lie in their record.
    span: Range<usize>,
    record_len: usize,
}

enum Found {
    Packet(Packet),
    /// Something else, which has been dealt with.
    Other,
    /// A record whose length is sound but whose content is not.
    Unusable,
    /// No record starts here.
    Lost,
    /// The file ends before the record does.
    Short,
}

pub struct CaptureFile {
    pub input: Input,
    pub place: Place,
    pcap: Option<Pcap>,
    order: Order,
    interfaces: Vec<Interface>,
    /// The seconds of the latest pcap record, which help to tell the next one from noise.
    seconds: Option<u32>,
}

impl CaptureFile {
    pub fn open(mut input: Input) -> Result<Self, Error> {
        if !recognises(input.peek(MAGIC_LEN)?) {
            return Err(input.error(
                "it is no pcap or pcapng capture; leave out --format to have it recognised",
            ));
        }
        let place = Place::start(Unit::Packet);
        Ok(Self {
            pcap: Pcap::of(input.window.ahead()),
            input,
            place,
            order: Order::Little,
            interfaces: Vec::new(),
            seconds: None,
        })
    }

    pub fn format(&self) -> Format {
        if self.pcap.is_some() { Format::Pcap } else { Format::Pcapng }
    }

    pub fn bytes(&self, packet: &Packet) -> &[u8] {
        &self.input.window.behind(packet.record_len)[packet.span.clone()]
    }

    pub fn next_packet(&mut self, ledger: &mut Ledger) -> Result<Option<Packet>, Error> {
        loop {
            let offset = self.input.window.offset();
            if self.input.peek(1)?.is_empty() && !self.input.window.is_cut_short() {
                return Ok(None);
            }
            let found = match self.pcap {
                Some(pcap) => self.pcap_record(pcap)?,
                None => self.block()?,
            };
            if !matches!(found, Found::Other) {
                self.place.step(offset);
            }
            match found {
                Found::Packet(packet) => return Ok(Some(packet)),
                Found::Other => {}
                Found::Unusable => ledger.skip(DAMAGED_RECORD, self.place),
                Found::Lost | Found::Short => {
                    // A length that reaches past the end is damage too, if a record follows.
                    if !self.find_next_record()? && matches!(found, Found::Short) {
                        ledger.truncated(self.place);
                        return Ok(None);
                    }
                    let (place, lost) = (self.place, self.input.window.offset() - offset);
                    ledger.skip(DAMAGED_RECORD, place);
                    ledger.warn(DAMAGED_RECORD, || {
                        format!("the file is damaged at {place}; {lost} bytes were passed over")
                    });
                }
            }
        }
    }

    fn pcap_record(&mut self, pcap: Pcap) -> Result<Found, Error> {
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

    fn block(&mut self) -> Result<Found, Error> {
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

    /// Moves a byte at a time to what can only be a record; false at the end of the file.
    #[cold]
    fn find_next_record(&mut self) -> Result<bool, Error> {
        while !self.input.peek(1)?.is_empty() {
            self.input.window.advance(1);
            let head = self.input.peek(16)?;
            let is_record = match self.pcap {
                Some(Pcap { order, ticks_a_second, record_header_len }) => {
                    let (seconds, len, original_len) =
                        (order.u32(head, 0), order.len(head, 8), order.len(head, 12));
                    let is_timely = |seconds: u32, near: u32| seconds.abs_diff(near) < 3600;
                    (14..=MAX_PACKET).contains(&len)
                        && (len..=MAX_PACKET).contains(&original_len)
                        && order.u32(head, 4) < ticks_a_second
                        && self.seconds.is_none_or(|latest| is_timely(seconds, latest))
                        && match self
                            .input
                            .peek(record_header_len + len + 16)?
                            .get(record_header_len + len..)
                        {
                            Some([]) => true,
                            Some(next) => {
                                is_timely(order.u32(next, 0), seconds)
                                    && (14..=MAX_PACKET).contains(&order.len(next, 8))
                            }
                            None => false,
                        }
                }
                None => {
                    let (kind, len) = (self.order.u32(head, 0), self.order.len(head, 4));
                    matches!(kind, SECTION | INTERFACE | ENHANCED_PACKET)
                        && (20..=MAX_PACKET).contains(&len)
                        && self.order.len(self.input.peek(len)?, len - 4) == len
                }
            };
            if is_record {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
