//! A consumer and a producer that measure any NDN forwarder, apart or together on one thread.
//!
//! The example needs a running forwarder, such as `poolcache run` or NFD.
//!
//! ```no_run
//! use std::sync::atomic::AtomicBool;
//! use poolcache_load::{Load, Names, Plan};
//!
//! let forwarder = "unix:///run/nfd/nfd.sock".parse()?;
//! let plan = Plan { names: Names::Repeated(1000), ..Plan::through(forwarder) };
//! let report = Load::start(plan)?.run(&AtomicBool::new(false))?;
//! println!("{report}");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod consumer;
mod endpoints;
mod error;
mod load;
mod plan;
mod producer;
mod report;
mod series;

pub use error::Error;
pub use load::Load;
pub use plan::{Names, Pace, Plan, ProducerLink};
pub use poolcache_faces::{FaceUri, Io};
pub use report::{ConsumerReport, Flood, Latency, ProducerReport, Report};
