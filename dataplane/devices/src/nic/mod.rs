//! NDN on a network interface: AF_XDP (`xdp://`) and AF_PACKET (`ether://`).
//!
//! Each has a ring for each direction that moves whole Ethernet frames; `queue` adds the headers.

mod bpf;
mod checksum;
mod framing;
mod interface;
mod options;
mod packet;
mod program;
mod queue;
mod sys;
mod xdp;
mod xsk;

pub use packet::open as open_ether;
pub use xdp::open as open_xdp;
