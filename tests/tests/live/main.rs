//! Tests of running forwarders, through their sockets alone.

mod bad_days;
mod clients;
mod conformance;
mod files;
mod fixtures;
mod operation;
mod peer_tools;
mod pool;
mod schemes;
mod sensors;
