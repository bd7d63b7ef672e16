//! The interface between the engine and a caching scheme.

mod context;
mod control_message;
mod host;
mod interface;
mod near_copies;
mod sketch;
mod steps;

pub(crate) use context::NodeView;
pub use context::{Action, Context};
pub(crate) use control_message::{Address, ControlMessage};
pub(crate) use host::SchemeHost;
pub use interface::{PoolOptions, Scheme};
pub use near_copies::{Admission, NearCopies};
pub use sketch::Sketch;
pub use steps::{Answer, Delivery, Forward, Hit, HopState, Miss, Plan, Request, Waiting};
