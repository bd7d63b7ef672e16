//! Helpers that several groups of rules use.

use std::time::Duration;

use anyhow::{Result, ensure};
use poolcache_wire::management::{ControlResponse, Record};
use poolcache_wire::{Component, Kind, NameBuf, types};
use sha2::{Digest, Sha256};

use crate::Client;

/// A lifetime or freshness period that [`wait_for_expiry`] outlasts.
pub const SHORT_MS: u64 = 200;

/// Outlasts [`SHORT_MS`], and the 250 ms for which a retransmission is held back at most.
pub fn wait_for_expiry() {
    std::thread::sleep(Duration::from_millis(700));
}

/// `name` with the implicit digest of `packet`.
pub fn with_digest(name: &NameBuf, packet: &[u8]) -> NameBuf {
    let digest = Sha256::digest(packet);
    let mut full = name.clone();
    full.push(Component::new(types::IMPLICIT_DIGEST, &digest).expect("a digest has 32 bytes"));
    full
}

/// Fails if a command that `client` sent is answered with anything but a refusal.
pub fn expect_no_success(client: &mut Client) -> Result<()> {
    for reply in client.drain()?.iter().filter(|reply| reply.kind == Kind::Data) {
        ensure!(ControlResponse::parse(reply.data().content())?.code >= 400, "{reply} accepts it");
    }
    Ok(())
}
