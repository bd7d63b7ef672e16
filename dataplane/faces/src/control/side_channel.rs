//! Another protocol's datagrams on a UDP listener's port.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use crossbeam_channel::Receiver;

use crate::shared::Shared;
use crate::udp::Group;
use crate::{Error, FaceUri};

const CAPACITY: usize = 256;

/// One datagram of a [`SideChannel`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Datagram {
    /// Who sent it, or claims to have.
    pub from: SocketAddr,
    /// All of it, the marker included.
    pub bytes: Vec<u8>,
}

/// Sends and receives marked datagrams on a listener's port. The kernel queues them apart from NDN
/// traffic and no worker reads them, so they arrive even when the workers are overloaded.
#[derive(Clone, Debug)]
pub struct SideChannel {
    group: Arc<Group>,
    incoming: Receiver<Datagram>,
}

impl SideChannel {
    pub(super) fn open(shared: &Shared, listener: &FaceUri, marker: u8) -> Result<Self, Error> {
        let unsupported = |cause| Error::Unsupported { uri: listener.clone(), cause };
        if poolcache_wire::frame_len(&[marker]).is_ok() {
            return Err(Error::Setting(format!(
                "NDN frames begin with {marker}; choose another marker"
            )));
        }
        let registry = shared.registry.lock();
        let is_it = |group: &&Arc<Group>| group.accepts && FaceUri::Udp(group.address) == *listener;
        let group = registry.groups.iter().find(is_it);
        let group = group.ok_or_else(|| unsupported("is no UDP address that is listened on"))?;
        if group.side.get().is_some() {
            return Err(unsupported("has a side channel already"));
        }
        let (sender, incoming) = crossbeam_channel::bounded(CAPACITY);
        group.divert(marker, sender).map_err(Error::system("share the UDP port"))?;
        shared.supervisor.ring();
        Ok(Self { group: group.clone(), incoming })
    }

    /// The datagrams that begin with the marker. Those beyond 256 that wait are dropped and counted.
    pub fn incoming(&self) -> &Receiver<Datagram> {
        &self.incoming
    }

    /// Sends `bytes`, which should begin with the marker, from the listener's port. It never waits.
    pub fn send(&self, to: SocketAddr, bytes: &[u8]) -> io::Result<()> {
        self.group.control_socket().send_to(bytes, to).map(drop)
    }
}
