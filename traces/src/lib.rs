//! Trace readers, writers and workload generators for NDN.
//!
//! A [`Trace`] streams a request log or a packet capture, whose format and compression it
//! recognises from the content. Memory does not depend on the size of the file.
//!
//! ```
//! use poolcache_traces::{Options, Record, Trace};
//!
//! # let dir = tempfile::tempdir()?;
//! # let path = dir.path().join("requests.csv");
//! std::fs::write(&path, "url,size\n/videos/1,500\n/videos/2,700\n")?;
//!
//! let mut trace = Trace::open(&path, &Options::default())?;
//! let mut names = Vec::new();
//! while let Some(Record::Request(request)) = trace.next_record()? {
//!     names.push(request.name.to_string());
//! }
//! assert_eq!(names, ["/videos/1", "/videos/2"]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The module [`workload`] generates traces.

mod capture;
mod diagnostics;
mod error;
mod input;
mod logs;
mod options;
mod prefixes;
pub mod text;
mod trace;
pub mod workload;

pub use capture::{Captured, Peer};
pub use diagnostics::Skipped;
pub use error::{Error, InvalidOption, Place, Unit};
pub use input::Progress;
pub use logs::sensors::{SensorEvents, read_sensor_log};
pub use logs::{MAX_NAME, Request};
pub use options::{Column, Format, Options};
pub use prefixes::read_prefixes;
pub use trace::{Record, Trace};
