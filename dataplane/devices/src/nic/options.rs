//! The URI options that `xdp://` and `ether://` have in common.

use std::net::{IpAddr, SocketAddr};

use super::framing::{Endpoint, UdpPort};
use super::interface::NetInterface;
use crate::error::SetupError;
use crate::uri::Uri;
use crate::{Mac, Peer, Station};

pub struct NicOptions {
    pub vlan: Option<u16>,
    pub remote: Option<Mac>,
    pub ring_size: usize,
    pub udp: Option<UdpPort>,
    pub remote_udp: Option<SocketAddr>,
}

impl NicOptions {
    pub fn parse(uri: &mut Uri<'_>) -> Result<Self, SetupError> {
        Ok(Self {
            vlan: uri.number("vlan", 0..=4094)?.map(|vlan| vlan as u16),
            remote: uri
                .take("remote", "an address such as 02:00:00:00:00:01", |mac| mac.parse().ok())?,
            ring_size: uri.ring_size()?,
            udp: None,
            remote_udp: None,
        })
    }

    pub fn endpoint(&self, interface: &NetInterface) -> Endpoint {
        Endpoint { mac: interface.mac, mtu: interface.mtu, vlan: self.vlan, udp: self.udp }
    }

    pub fn remote(&self) -> Result<Peer, SetupError> {
        let via = Station {
            mac: self.remote.unwrap_or(Mac::NDN_MULTICAST),
            vlan: self.vlan.unwrap_or(0),
        };
        let Some(remote) = self.remote_udp else { return Ok(Peer::Ether(via)) };
        let usable = |local: &IpAddr| local.is_ipv4() == remote.is_ipv4() && self.remote.is_some();
        let local = self.udp.and_then(|udp| udp.address).filter(usable).ok_or_else(|| {
            let cure =
                "add remote=MAC for the next hop, and udp=ADDRESS:PORT of the same IP version";
            SetupError::new("remote-udp alone is not enough to address a frame", cure)
        })?;
        Ok(Peer::Udp { via, remote, local })
    }
}
