//! What end-to-end tests need: a blocking NDN client, real forwarders as child processes, network
//! namespaces, and a black-box suite of forwarding rules.
//!
//! ```no_run
//! use poolcache_tests::{Node, Producer, data, interest, name};
//!
//! let node = Node::start("[cache]\ncapacity = 100")?;
//! let producer = Producer::serve(node.connect()?, &name("/a"), |i| Some(data(&i.name).to_vec()))?;
//! let mut consumer = node.connect()?;
//! consumer.fetch(interest(&name("/a/1")))?;
//! consumer.fetch(interest(&name("/a/1")))?;
//! assert_eq!(producer.interests().len(), 1);
//! # anyhow::Ok(())
//! ```

mod client;
pub mod conformance;
mod fixture;
mod wait;

pub use client::{
    Address, Client, Encode, Producer, Received, data, fresh_nonce, interest, name, signing,
};
pub use fixture::{
    Forwarder, Namespace, Nfd, Node, NodePlan, Process, Signal, free_port, http_get, isolated,
    poolcache_binary,
};
pub use wait::{PATIENCE, QUIET, eventually, eventually_within};
