//! The devices as their callers use them.

mod bad_peer;
mod dpdk;
mod in_place;
mod memif;
mod mock;
mod support;
mod uris;
mod veth;
