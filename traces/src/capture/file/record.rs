//! What the pcap and pcapng readers share: byte orders, and the result of reading one record.

use std::ops::Range;
use std::time::Duration;

/// Twice libpcap's largest snap length for network traffic.
pub const MAX_PACKET: usize = 512 << 10;

#[derive(Clone, Copy)]
pub enum ByteOrder {
    Little,
    Big,
}

impl ByteOrder {
    pub const BOTH: [Self; 2] = [Self::Little, Self::Big];

    /// The number at `at`, or 0 beyond the end.
    #[inline]
    pub fn u32(self, bytes: &[u8], at: usize) -> u32 {
        let word = bytes.get(at..).and_then(<[u8]>::first_chunk).copied().unwrap_or_default();
        match self {
            Self::Little => u32::from_le_bytes(word),
            Self::Big => u32::from_be_bytes(word),
        }
    }

    /// The two 16-bit numbers at `at`.
    pub fn pair(self, bytes: &[u8], at: usize) -> (u16, u16) {
        let word = self.u32(bytes, at);
        match self {
            Self::Little => (word as u16, (word >> 16) as u16),
            Self::Big => ((word >> 16) as u16, word as u16),
        }
    }

    pub fn len(self, bytes: &[u8], at: usize) -> usize {
        self.u32(bytes, at) as usize
    }
}

/// A recorded packet. Its bytes stay in the input's window until the next record is read.
pub struct RecordedPacket {
    pub link_type: u16,
    pub time: Option<Duration>,
    /// The bytes at the end of the packet that were not recorded.
    pub snapped: usize,
    /// Where the bytes lie in their record.
    pub span: Range<usize>,
    pub record_len: usize,
}

pub enum ReadResult {
    Packet(RecordedPacket),
    /// A header or another record without a packet. It has been consumed.
    Other,
    /// A record with a valid length and invalid content. It has been consumed.
    Unusable,
    /// No record starts here.
    NoRecord,
    /// The file ends before the record does.
    Truncated,
}
