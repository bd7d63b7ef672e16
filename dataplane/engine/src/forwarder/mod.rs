//! The forwarding pipelines, with NFD's rules and names.
//!
//! A burst of frames goes through [`burst`], and each packet of it then through [`interest`],
//! [`data`] or [`nack`]. Each of those files begins with its packet's whole way.

mod burst;
mod data;
mod egress;
mod interest;
mod lookup;
mod maintenance;
mod messages;
mod nack;
mod packet;
mod pool;
mod scheme_hooks;
mod scope;
mod state;
mod strategy;
mod wait;

pub(crate) use state::{Forwarder, State};
