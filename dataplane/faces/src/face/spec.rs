//! What a face is made from: its addresses, its scope, and the transport that carries its frames.

use std::net::SocketAddr;
use std::sync::Arc;

use poolcache_devices::Peer;
use poolcache_wire::MAX_PACKET;
use poolcache_wire::management::FacePersistency;

use crate::channel::device::Device;
use crate::channel::udp::{MulticastSockets, UdpChannel};
use crate::{Credentials, FaceUri};

/// What a face is made from.
#[derive(Debug)]
pub(crate) struct FaceSpec {
    pub uri: FaceUri,
    pub local_uri: FaceUri,
    pub transport: TransportKind,
    pub local: bool,
    pub persistency: FacePersistency,
    pub credentials: Option<Credentials>,
}

impl FaceSpec {
    pub fn udp(channel: &Arc<UdpChannel>, peer: SocketAddr, persistency: FacePersistency) -> Self {
        Self {
            uri: FaceUri::Udp(peer),
            local_uri: FaceUri::Udp(channel.address),
            transport: TransportKind::Udp(channel.clone(), peer),
            local: false,
            persistency,
            credentials: None,
        }
    }

    pub fn on_device(device: &Arc<Device>, peer: Peer, persistency: FacePersistency) -> Self {
        let (own, interface) =
            (FaceUri::Device(device.uri.clone()), FaceUri::Dev(device.uri.target().to_owned()));
        let (uri, local_uri) = match peer {
            Peer::Memif => (own.clone(), own),
            Peer::Ether(station) => (FaceUri::Mac(station.mac.0), interface),
            Peer::Udp { remote, .. } => (FaceUri::Udp(remote), interface),
        };
        let transport = TransportKind::Device(device.clone(), peer);
        let persistency =
            if transport.is_always_permanent() { FacePersistency::Permanent } else { persistency };
        Self {
            uri,
            local_uri,
            transport,
            local: peer == Peer::Memif,
            persistency,
            credentials: None,
        }
    }
}

/// Which transport carries a face's frames, and the peer's address there.
#[derive(Debug)]
pub(crate) enum TransportKind {
    /// Any worker sends, on its own socket of the channel.
    Udp(Arc<UdpChannel>, SocketAddr),
    /// Any worker sends; one receives.
    Multicast(MulticastSockets),
    /// Any worker sends, on its own queue of the device.
    Device(Arc<Device>, Peer),
    /// One worker has the connection.
    Stream,
}

impl TransportKind {
    pub fn is_multi_access(&self) -> bool {
        match self {
            Self::Device(_, Peer::Ether(station)) => station.mac.is_multicast(),
            other => matches!(other, Self::Multicast(_)),
        }
    }

    pub fn is_on(&self, device: &Device) -> bool {
        matches!(self, Self::Device(its, _) if its.serial == device.serial)
    }

    /// Whether its face can only be permanent.
    pub fn is_always_permanent(&self) -> bool {
        self.is_multi_access() || matches!(self, Self::Device(_, Peer::Memif))
    }

    /// The key that maps received frames to the face, where several faces share a socket or a ring.
    pub fn key(&self) -> Option<PeerKey> {
        match self {
            Self::Udp(channel, peer) => Some(PeerKey::Udp(channel.index, *peer)),
            Self::Device(device, peer) => Some(PeerKey::Device(device.serial, *peer)),
            Self::Multicast(_) | Self::Stream => None,
        }
    }

    /// The largest frame that the link can carry; a stream has none.
    pub fn max_mtu(&self) -> Option<usize> {
        match self {
            Self::Udp(..) | Self::Multicast(_) => Some(MAX_PACKET),
            Self::Device(device, peer) => Some(device.mtu(peer)),
            Self::Stream => None,
        }
    }
}

/// Identifies a sender on the UDP channel with this index, or on the device with this serial number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum PeerKey {
    Udp(usize, SocketAddr),
    Device(usize, Peer),
}
