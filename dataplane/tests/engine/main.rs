//! The engine and its workers, driven by conversations of packets.

mod allocation;
mod conversation;
mod maintenance;
mod model;
#[path = "../support/output.rs"]
mod output;
mod pool;
mod properties;
mod rig;
mod rules;
