//! The engine and its workers, driven by conversations of packets.

mod allocation;
mod conversation;
mod model;
mod pool;
mod properties;
mod rig;
mod rules;
mod upkeep;
