//! NDN on a network interface: AF_XDP (`xdp://`) and AF_PACKET (`ether://`).
//!
//! Each has a ring for each direction that moves whole Ethernet frames; `halves` adds the headers.

mod bpf;
mod checksum;
mod framing;
#[path = "queue.rs"]
mod halves;
mod interface;
mod packet;
mod program;
mod sys;
mod xdp;
mod xsk;

use std::net::{IpAddr, SocketAddr};

use crate::error::Problem;
use crate::uri::Uri;
use crate::{Mac, Peer, Station};
use framing::{Endpoint, UdpPort};
use interface::Interface;

pub use packet::open as open_ether;
pub use xdp::open as open_xdp;

/// The options that both kinds of device have.
struct Options {
    vlan: Option<u16>,
    remote: Option<Mac>,
    ring_size: usize,
    udp: Option<UdpPort>,
    remote_udp: Option<SocketAddr>,
}

impl Options {
    fn parse(uri: &mut Uri<'_>) -> Result<Self, Problem> {
        Ok(Self {
            vlan: uri.number("vlan", 0..=4094)?.map(|vlan| vlan as u16),
            remote: uri
                .take("remote", "an address such as 02:00:00:00:00:01", |mac| mac.parse().ok())?,
            ring_size: uri.ring_size()?,
            udp: None,
            remote_udp: None,
        })
    }

    fn endpoint(&self, interface: &Interface) -> Endpoint {
        Endpoint { mac: interface.mac, mtu: interface.mtu, vlan: self.vlan, udp: self.udp }
    }

    fn remote(&self) -> Result<Peer, Problem> {
        let via = Station {
            mac: self.remote.unwrap_or(Mac::NDN_MULTICAST),
            vlan: self.vlan.unwrap_or(0),
        };
        let Some(remote) = self.remote_udp else { return Ok(Peer::Ether(via)) };
        let usable = |local: &IpAddr| local.is_ipv4() == remote.is_ipv4() && self.remote.is_some();
        let local = self.udp.and_then(|udp| udp.address).filter(usable).ok_or_else(|| {
            let cure =
                "add remote=MAC for the next hop, and udp=ADDRESS:PORT of the same IP version";
            Problem::new("remote-udp alone is not enough to address a frame", cure)
        })?;
        Ok(Peer::Udp { via, remote, local })
    }
}
