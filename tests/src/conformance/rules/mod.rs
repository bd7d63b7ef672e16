//! The rules, one file a group. A rule is a function whose name states it.

/// Defines a group's `rules()` from the names of its functions.
macro_rules! group {
    ($($shared:ident),* $(,)? $(; alone: $($alone:ident),* $(,)?)?) => {
        pub fn rules() -> Vec<(&'static str, $crate::conformance::Check)> {
            vec![
                $((stringify!($shared), $crate::conformance::Check::Shared($shared)),)*
                $($((stringify!($alone), $crate::conformance::Check::Alone($alone)),)*)?
            ]
        }
    };
}

mod cache;
mod commands;
mod differences;
mod faces;
mod link;
mod malformed;
mod nacks;
mod pending;
mod rib;
mod scope;
mod strategy;

use std::time::Duration;

use anyhow::{Result, ensure};
use poolcache_wire::management::{ControlResponse, Record};
use poolcache_wire::{Component, Kind, NameBuf, types};
use sha2::{Digest, Sha256};

use super::Rule;
use crate::Client;

/// Every rule.
pub fn rules() -> Vec<Rule> {
    let groups = [
        ("pending", pending::rules()),
        ("cache", cache::rules()),
        ("nacks", nacks::rules()),
        ("scope", scope::rules()),
        ("strategy", strategy::rules()),
        ("rib", rib::rules()),
        ("link", link::rules()),
        ("faces", faces::rules()),
        ("commands", commands::rules()),
        ("malformed", malformed::rules()),
        ("differences", differences::rules()),
    ];
    let mut all = Vec::new();
    for (group, rules) in groups {
        let rule = |(name, check)| Rule { name: format!("{group}::{name}"), check };
        all.extend(rules.into_iter().map(rule));
    }
    all
}

/// A lifetime or freshness period that [`pause`] outlasts.
const BRIEF_MS: u64 = 200;

/// Outlasts [`BRIEF_MS`], and the 250 ms for which a retransmission is held back at most.
fn pause() {
    std::thread::sleep(Duration::from_millis(700));
}

/// `name` with the implicit digest of `packet`.
fn with_digest(name: &NameBuf, packet: &[u8]) -> NameBuf {
    let digest = Sha256::digest(packet);
    let mut full = name.clone();
    full.push(Component::new(types::IMPLICIT_DIGEST, &digest).expect("a digest has 32 bytes"));
    full
}

/// Fails if a command that `client` sent is answered with anything but a refusal.
fn expect_no_success(client: &mut Client) -> Result<()> {
    for reply in client.drain()?.iter().filter(|reply| reply.kind == Kind::Data) {
        ensure!(ControlResponse::parse(reply.data().content())?.code >= 400, "{reply} accepts it");
    }
    Ok(())
}
