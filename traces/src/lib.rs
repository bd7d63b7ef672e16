//! Trace readers, writers and workload generators for NDN.
//!
//! A [`Trace`] streams a request log or a packet capture, whose format and compression it
//! recognises from the content. Memory does not depend on the size of the file.
//!
//! ```no_run
//! use poolcache_traces::{Options, Record, Trace};
//!
//! let mut trace = Trace::open("access.log.gz".as_ref(), &Options::default())?;
//! while let Some(Record::Request(request)) = trace.next_record()? {
//!     println!("{}", request.name);
//! }
//! # Ok::<(), poolcache_traces::Error>(())
//! ```

mod capture;
mod error;
mod input;
mod logs;
mod options;
mod prefixes;
pub mod text;
mod trace;
pub mod workload;

pub use capture::{Captured, Peer};
pub use error::{Error, InvalidOption, Place, Skipped, Unit};
pub use input::Progress;
pub use logs::sensors::{SensorEvents, read_sensor_log};
pub use logs::{MAX_NAME, Request};
pub use options::{Column, Format, Options};
pub use prefixes::read_prefixes;
pub use trace::{Record, Trace};
