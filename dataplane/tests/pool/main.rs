//! The scheme `pool`, on real engines that exchange real bundles in virtual time.

mod allocation;
mod bounds;
mod bundles;
mod cases;
mod copies;
mod leases;
mod lookups;
mod network;
mod node;
#[path = "../support/output.rs"]
mod output;
mod packets;
mod transparency;
