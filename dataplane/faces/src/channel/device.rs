//! An open memif, AF_XDP or AF_PACKET device, as the faces on it share it.

use std::sync::atomic::AtomicBool;

use poolcache_devices::Peer;

use crate::DeviceUri;

/// An open device. It closes with the last face that was created on it.
#[derive(Debug)]
pub(crate) struct Device {
    /// Unique among all devices, open or closed.
    pub serial: usize,
    pub uri: DeviceUri,
    /// Whether unknown peers get an on-demand face.
    pub accepts: AtomicBool,
    /// The MTU for a peer that is reached directly, over IPv4, and over IPv6.
    pub mtus: [usize; 3],
}

impl Device {
    pub fn mtu(&self, peer: &Peer) -> usize {
        match peer {
            Peer::Memif | Peer::Ether(_) => self.mtus[0],
            Peer::Udp { remote, .. } => self.mtus[1 + usize::from(remote.is_ipv6())],
        }
    }
}
