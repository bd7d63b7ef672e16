//! Replays request logs and captures through the forwarding engine, and measures what a packet costs.
//!
//! A trace is read and encoded one [`Batch`] at a time, and a [`Replayer`] then plays the batch
//! through pinned workers. So memory does not grow with the trace, and reading is not in the
//! timings.
//!
//! ```
//! use poolcache_replay::{Settings, replay};
//! use poolcache_traces::{Options, Trace};
//!
//! # let dir = tempfile::tempdir()?;
//! # let path = dir.path().join("requests.txt");
//! std::fs::write(&path, "/a\n/b\n/a\n/a\n")?;
//! let mut settings = Settings::default();
//! settings.window = Some(1);
//!
//! let mut trace = Trace::open(&path, &Options::default())?;
//! let report = replay(&mut trace, &settings, |_progress| true)?;
//! assert_eq!(report.hit_ratio(), 0.5);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod batch;
mod clients;
mod faces;
mod meter;
mod origin;
mod pool;
mod reader;
mod replayer;
mod report;
mod run;
mod settings;
mod shared;
mod thread;

pub use batch::Batch;
pub use meter::{Percentiles, StageCosts};
pub use reader::Step;
pub use replayer::Replayer;
pub use report::{Apart, MemberShare, PoolReport, Report, WorkerShare};
pub use run::{CurvePoint, curve, replay};
pub use settings::{Error, Settings};
