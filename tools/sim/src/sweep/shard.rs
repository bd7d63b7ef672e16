//! Divides a sweep's jobs into shards, which can run on different machines.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::Error;

/// One of several equal parts of a sweep, written `I/N`.
///
/// `I` may count from 0 or from 1: `0/N` is the same part as `N/N`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    number: usize,
    pub(super) of: usize,
}

impl Shard {
    pub(crate) fn has(self, job: usize) -> bool {
        job % self.of + 1 == self.number
    }

    /// A name for the file of its measurements.
    pub fn file_name(self) -> String {
        format!("shard-{}-of-{}.json", self.number, self.of)
    }
}

impl FromStr for Shard {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text.split_once('/').map(|(number, of)| (number.trim().parse(), of.trim().parse())) {
            Some((Ok(number), Ok(of))) if of > 0 && number <= of => {
                Ok(Self { number: if number == 0 { of } else { number }, of })
            }
            _ => Err(Error::new("write a shard as I/N, such as 3/8, with I at most N")),
        }
    }
}
