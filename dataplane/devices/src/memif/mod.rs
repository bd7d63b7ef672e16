//! memif 2.0, the shared-memory interface of DPDK and VPP, with one NDN packet a frame.
//!
//! Background threads own the control socket. After a handshake they hand the ready rings to the
//! workers, so a worker never waits for a peer.

mod channel;
mod client;
mod config;
mod consumer;
mod interface;
mod interrupt;
mod message;
mod producer;
mod queue;
mod ring;
mod server;

use std::sync::Arc;

use crate::error::SetupError;
use crate::uri::Uri;
use crate::{Peer, Queue};
use config::{MemifConfig, Role};
use interface::MemifInterface;
use queue::InterfaceHandle;

pub fn open(uri: Uri<'_>, workers: usize) -> Result<Vec<Queue>, SetupError> {
    let config = MemifConfig::parse(uri, workers)?;
    let interface = Arc::new(MemifInterface::new(config, workers).map_err(SetupError::resources)?);
    let listener = match interface.config.role {
        Role::Server => Some(server::listen(&interface)?),
        Role::Client => client::start(&interface).map(|()| None)?,
    };
    let handle = Arc::new(InterfaceHandle { interface, _listener: listener });
    let queue = |worker| Queue {
        rx: Box::new(queue::MemifRx::new(handle.clone(), worker)),
        tx: Box::new(queue::MemifTx::new(handle.clone(), worker)),
        remote: Peer::Memif,
    };
    Ok((0..workers).map(queue).collect())
}
