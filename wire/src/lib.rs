//! NDN packet format v0.3 and the link protocol NDNLPv2.
//!
//! A packet is a view over borrowed bytes, checked once when it is parsed. Nothing here does I/O
//! or reads a clock.
//!
//! ```
//! use poolcache_wire::{Interest, InterestBuilder, NameBuf, Nonce};
//!
//! let name: NameBuf = "/example/video/seg=3".parse()?;
//! let bytes = InterestBuilder::new(name.as_name()).nonce(Nonce(7)).to_vec();
//! assert_eq!(Interest::parse(&bytes)?.name().to_string(), "/example/video/seg=3");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod data;
mod encode;
mod error;
mod fragment;
mod interest;
mod link;
pub mod management;
mod name;
mod packet;
pub mod tlv;
pub mod types;
mod uri;

pub use data::Data;
pub use encode::{DataBuilder, InterestBuilder, Rewrite};
pub use error::Error;
pub use fragment::{Fragmenter, MIN_MTU, Reassembler, ReassemblyLimits};
pub use interest::{Hints, Interest, Nonce};
pub use link::{Fragment, LinkFrame, LinkHeader, NackReason};
pub use name::{Component, Components, Name, NameBuf};
pub use packet::{Kind, Packet, frame_len, peek_name};
pub use uri::UriError;

/// The largest Interest or Data packet, in bytes.
pub const MAX_PACKET: usize = 8800;

/// The largest frame: a packet with room for its link header.
pub const MAX_FRAME: usize = MAX_PACKET + 400;
