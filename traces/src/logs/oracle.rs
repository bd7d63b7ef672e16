//! libCacheSim's oracleGeneral: little-endian records of a 32-bit time, a 64-bit object id, a
//! 32-bit size and the 64-bit index of the object's next request.

use super::row::{CurrentRequest, Outcome, Row};
use crate::diagnostics::Diagnostics;
use crate::error::{Error, Place, Unit};
use crate::input::Input;

const RECORD_LEN: usize = 24;

struct OracleRecord {
    time: u32,
    id: u64,
    size: u32,
    next_request: i64,
}

impl OracleRecord {
    fn new(record: &[u8; RECORD_LEN]) -> Self {
        fn field<const N: usize>(record: &[u8; RECORD_LEN], at: usize) -> [u8; N] {
            std::array::from_fn(|index| record[at + index])
        }
        Self {
            time: u32::from_le_bytes(field(record, 0)),
            id: u64::from_le_bytes(field(record, 4)),
            size: u32::from_le_bytes(field(record, 12)),
            next_request: i64::from_le_bytes(field(record, 16)),
        }
    }

    /// `next_request` is negative or the largest number if the object is never requested again.
    /// Otherwise it is an index into the trace.
    fn is_plausible(&self) -> bool {
        let is_zeroed = self.id == 0 && self.size == 0 && self.next_request == 0;
        !is_zeroed && matches!(self.next_request, -2..0x100_0000_0000 | i64::MAX)
    }
}

/// The format has no magic number, so the first records must make sense, with time going forward.
pub fn recognises(head: &[u8]) -> bool {
    let entries: Vec<_> = head.as_chunks().0.iter().take(1000).map(OracleRecord::new).collect();
    let plausible = entries.iter().filter(|entry| entry.is_plausible() && entry.size > 0).count();
    let backwards = entries.windows(2).filter(|pair| pair[1].time < pair[0].time).count();
    plausible * 4 > entries.len() * 3 && backwards * 4 <= entries.len()
}

pub struct Oracle {
    pub input: Input,
    pub place: Place,
}

impl Oracle {
    pub fn new(input: Input) -> Self {
        Self { input, place: Place::start(Unit::Record) }
    }

    pub fn read(
        &mut self,
        current: &mut CurrentRequest,
        diagnostics: &mut Diagnostics,
    ) -> Result<Outcome, Error> {
        let offset = self.input.window.offset();
        let ahead = self.input.peek(RECORD_LEN)?;
        let Some(entry) = ahead.first_chunk().map(OracleRecord::new) else {
            if !ahead.is_empty() || self.input.window.is_cut_short() {
                self.place.step(offset);
                diagnostics.truncated(self.place);
            }
            return Ok(Outcome::End);
        };
        self.input.window.advance(RECORD_LEN);
        self.place.step(offset);
        if !entry.is_plausible() {
            return Ok(Outcome::Skip("damaged_record"));
        }
        let (size, time) = (Some(entry.size.into()), Some(entry.time.into()));
        Ok(current.set(Ok(Row {
            key: itoa::Buffer::new().format(entry.id).as_bytes(),
            size,
            time,
            client: b"",
        })))
    }
}
