//! The pcap and pcapng containers, in either byte order.
//!
//! They are read here rather than by a crate in order to find the next packet after a damaged
//! length, and to allocate nothing for a packet.

mod pcap;
mod pcapng;
mod record;

use self::pcap::PcapReader;
use self::pcapng::PcapngReader;
use self::record::{ReadResult, RecordedPacket};
use crate::diagnostics::Diagnostics;
use crate::error::Unit;
use crate::input::Input;
use crate::{Error, Format, Place};

/// The bytes that [`recognises`] needs.
pub const MAGIC_LEN: usize = 12;

const DAMAGED_RECORD: &str = "damaged_record";

pub fn recognises(head: &[u8]) -> bool {
    Container::of(head).is_some()
}

enum Container {
    Pcap(PcapReader),
    Pcapng(PcapngReader),
}

impl Container {
    fn of(head: &[u8]) -> Option<Self> {
        PcapReader::of(head).map(Self::Pcap).or_else(|| PcapngReader::of(head).map(Self::Pcapng))
    }
}

pub struct CaptureFile {
    pub input: Input,
    pub place: Place,
    container: Container,
}

impl CaptureFile {
    pub fn open(mut input: Input) -> Result<Self, Error> {
        let Some(container) = Container::of(input.peek(MAGIC_LEN)?) else {
            return Err(input.error(
                "it is no pcap or pcapng capture; leave out --format to have it recognised",
            ));
        };
        input.limit_search();
        Ok(Self { input, place: Place::start(Unit::Packet), container })
    }

    pub fn format(&self) -> Format {
        match self.container {
            Container::Pcap(_) => Format::Pcap,
            Container::Pcapng(_) => Format::Pcapng,
        }
    }

    /// The bytes of the packet that was read last.
    pub fn bytes(&self, packet: &RecordedPacket) -> &[u8] {
        &self.input.window.behind(packet.record_len)[packet.span.clone()]
    }

    pub fn next_packet(
        &mut self,
        diagnostics: &mut Diagnostics,
    ) -> Result<Option<RecordedPacket>, Error> {
        loop {
            let offset = self.input.window.offset();
            if self.input.peek(1)?.is_empty() && !self.input.window.is_cut_short() {
                return Ok(None);
            }
            let found = match &mut self.container {
                Container::Pcap(reader) => reader.read(&mut self.input)?,
                Container::Pcapng(reader) => reader.read(&mut self.input)?,
            };
            if !matches!(found, ReadResult::Other) {
                self.place.step(offset);
            }
            match found {
                ReadResult::Packet(packet) => {
                    self.input.limit_search();
                    return Ok(Some(packet));
                }
                ReadResult::Other => {}
                ReadResult::Unusable => diagnostics.skip(DAMAGED_RECORD, self.place),
                ReadResult::NoRecord | ReadResult::Truncated => {
                    // A length that reaches past the end is damage too, if a record follows.
                    if !self.find_next_record()? && matches!(found, ReadResult::Truncated) {
                        diagnostics.truncated(self.place);
                        return Ok(None);
                    }
                    let (place, lost) = (self.place, self.input.window.offset() - offset);
                    diagnostics.skip(DAMAGED_RECORD, place);
                    diagnostics.warn(DAMAGED_RECORD, || {
                        format!("the file is damaged at {place}; {lost} bytes were passed over")
                    });
                }
            }
        }
    }

    /// Skips bytes until the next thing that is almost certainly a record. Returns false at the end
    /// of the file.
    #[cold]
    fn find_next_record(&mut self) -> Result<bool, Error> {
        while !self.input.peek(1)?.is_empty() {
            self.input.window.advance(1);
            let is_record = match &mut self.container {
                Container::Pcap(reader) => reader.is_at_record(&mut self.input)?,
                Container::Pcapng(reader) => reader.is_at_record(&mut self.input)?,
            };
            if is_record {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
