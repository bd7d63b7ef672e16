//! What a running node reports: the JSON of `/status`, from which `/metrics` is made too.

mod collect;
mod metrics;
mod report;

pub(crate) use collect::{collect, collect_pool};
pub(crate) use metrics::{CONTENT_TYPE as METRICS_TYPE, render as metrics};
pub use report::{CacheStatus, FaceSummary, MemberStatus, Packets, PoolStatus, Status, Traffic};

pub use crate::pool::{MemberCounters, MemberState};
