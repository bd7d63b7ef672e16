//! Replays request logs and captures through the forwarding engine, and measures what a packet costs.
//!
//! A trace is read and encoded a [`Batch`] at a time, off the clock, and a [`Replayer`] then plays
//! the batch through pinned workers. So memory does not grow with the trace, and the figures leave
//! reading out.
//!
//! ```no_run
//! use poolcache_replay::{Settings, replay};
//! use poolcache_traces::{Options, Trace};
//!
//! let mut trace = Trace::open("access.log".as_ref(), &Options::default())?;
//! let report = replay(&mut trace, &Settings::default(), |_| true)?;
//! println!("{}", report.hit_ratio());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod batch;
mod clients;
mod faces;
mod meter;
mod origin;
mod pool;
mod replayer;
mod report;
mod run;
mod settings;
mod thread;

pub use batch::Batch;
pub use meter::{Percentiles, StageCosts};
pub use replayer::Replayer;
pub use report::{Apart, MemberShare, PoolReport, Report, WorkerShare};
pub use run::{CurvePoint, Step, curve, replay};
pub use settings::{Error, Settings};
