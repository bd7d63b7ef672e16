//! The options that override what is recognised from the content of a trace.

use std::fmt::{self, Display, Formatter};
use std::num::{NonZeroU64, NonZeroUsize};
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::InvalidOption;

/// How to read a trace. The default recognises everything from the content.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The format. Compression and encoding are recognised either way.
    pub format: Option<Format>,
    /// The key column of a table.
    pub name_column: Option<Column>,
    /// Fetch each object in segments of this many bytes, by its logged size.
    pub segment: Option<NonZeroU64>,
    /// Once this is set, reading soon fails, also where it waits for a pipe or finds nothing usable.
    pub stop: Option<Arc<AtomicBool>>,
}

/// The kinds of trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// A libpcap capture.
    Pcap,
    /// A pcapng capture.
    Pcapng,
    /// A web server's log in the Common or Combined format.
    WebLog,
    /// Columns between commas, tabs, semicolons, bars or blanks.
    Table,
    /// One key a line.
    Keys,
    /// libCacheSim's binary oracleGeneral records.
    OracleGeneral,
}

impl Format {
    /// Every format.
    pub const ALL: [Self; 6] =
        [Self::Pcap, Self::Pcapng, Self::WebLog, Self::Table, Self::Keys, Self::OracleGeneral];

    /// The name of the format, then its other spellings.
    fn spellings(self) -> &'static [&'static str] {
        match self {
            Self::Pcap => &["pcap", "capture"],
            Self::Pcapng => &["pcapng"],
            Self::WebLog => &["weblog", "web-log", "log", "clf", "common", "combined"],
            Self::Table => &["table", "csv", "tsv"],
            Self::Keys => &["keys", "txt", "text", "lines"],
            Self::OracleGeneral => &["oracle-general", "oraclegeneral", "oracle"],
        }
    }

    /// The name that [`FromStr`] reads.
    pub fn name(self) -> &'static str {
        self.spellings()[0]
    }

    /// Whether the format holds packets rather than requests.
    pub fn is_capture(self) -> bool {
        matches!(self, Self::Pcap | Self::Pcapng)
    }
}

impl Display for Format {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Format {
    type Err = InvalidOption;

    fn from_str(text: &str) -> Result<Self, InvalidOption> {
        let wanted = text.to_ascii_lowercase();
        Self::ALL.into_iter().find(|format| format.spellings().contains(&&*wanted)).ok_or_else(
            || {
                let names = Self::ALL.map(Self::name).join(", ");
                InvalidOption(format!("unknown format {text:?}; the formats are {names}"))
            },
        )
    }
}

/// A column of a table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Column {
    /// By position, from 1.
    Number(NonZeroUsize),
    /// By header, whatever its case and punctuation.
    Header(String),
}

impl FromStr for Column {
    type Err = InvalidOption;

    fn from_str(text: &str) -> Result<Self, InvalidOption> {
        let text = text.trim();
        if !text.bytes().all(|byte| byte.is_ascii_digit()) {
            return Ok(Self::Header(text.into()));
        }
        text.parse().map(Self::Number).map_err(|_| {
            InvalidOption(format!("{text:?} is no column; give a header, or a number from 1"))
        })
    }
}
