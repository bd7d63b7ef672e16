//! The addresses that frames come from and go to.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

/// An Ethernet address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Mac(pub [u8; 6]);

impl Mac {
    /// The group that NDN forwarders join.
    pub const NDN_MULTICAST: Self = Self([0x01, 0x00, 0x5e, 0x00, 0x17, 0xaa]);

    /// Whether it names a group; broadcast is one.
    pub fn is_multicast(self) -> bool {
        self.0[0] & 1 == 1
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}")
    }
}

impl FromStr for Mac {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let octet = |digits: &str| {
            let plain = digits.len() == 2 && !digits.starts_with('+');
            u8::from_str_radix(digits, 16).ok().filter(|_| plain)
        };
        let octets: Option<Vec<u8>> = text.split([':', '-']).map(octet).collect();
        let octets = octets.and_then(|octets| octets.try_into().ok());
        octets.map(Self).ok_or("expected an address such as 02:00:00:00:00:01")
    }
}

/// A neighbour on an Ethernet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Station {
    /// Its address.
    pub mac: Mac,
    /// Its 802.1Q VLAN, or 0 for none.
    pub vlan: u16,
}

/// The far end of a frame. It holds all that is needed to answer, and can key a table of faces.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Peer {
    /// The one peer of a memif.
    Memif,
    /// NDN directly over Ethernet.
    Ether(Station),
    /// NDN over UDP.
    Udp {
        /// The next hop: the peer itself, or a router.
        via: Station,
        /// The peer's address.
        remote: SocketAddr,
        /// Our address, as the peer knows it. The port is the device's.
        local: IpAddr,
    },
}

/// The remote face URI, as NFD spells it.
impl fmt::Display for Peer {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Memif => out.write_str("memif://"),
            Self::Ether(station) => write!(out, "ether://[{}]", station.mac),
            Self::Udp { remote: SocketAddr::V4(remote), .. } => write!(out, "udp4://{remote}"),
            Self::Udp { remote: SocketAddr::V6(remote), .. } => write!(out, "udp6://{remote}"),
        }
    }
}
