//! The pcap and pcapng containers, in either byte order.
//!
//! They are read here rather than by a crate in order to find the next packet after a damaged
//! length, and to allocate nothing for a packet.

mod pcap;
mod pcapng;

use std::ops::Range;
use std::time::Duration;

use self::pcap::Pcap;
use self::pcapng::section_order;
use crate::error::{Ledger, Unit};
use crate::input::Input;
use crate::{Error, Format, Place};

/// The bytes that [`recognises`] needs.
pub const MAGIC_LEN: usize = 12;

/// Twice libpcap's largest snap length for network traffic.
const MAX_PACKET: usize = 512 << 10;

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

#[derive(Clone, Copy)]
struct Interface {
    link_type: u16,
    ticks_a_second: u64,
    offset_seconds: i64,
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
        input.expect_record();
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
                Found::Packet(packet) => {
                    self.input.expect_record();
                    return Ok(Some(packet));
                }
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

    /// Moves a byte at a time to what can only be a record; false at the end of the file.
    #[cold]
    fn find_next_record(&mut self) -> Result<bool, Error> {
        while !self.input.peek(1)?.is_empty() {
            self.input.window.advance(1);
            let is_record = match self.pcap {
                Some(pcap) => self.is_at_pcap_record(pcap)?,
                None => self.is_at_block()?,
            };
            if is_record {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
