//! What the signal, worker and HTTP threads send to the control thread.

use crossbeam_channel::Sender;

use crate::config::{Config, ConfigError};
use crate::status::{PoolStatus, Status};

pub enum Event {
    Stop,
    /// A worker has failed, so the node must end.
    Failed(anyhow::Error),
    Reload(Box<Result<Config, ConfigError>>),
    Status(Sender<Status>),
    /// Answered with `None` outside a pool.
    PoolStatus(Sender<Option<PoolStatus>>),
}
