//! Another protocol's datagrams on a UDP listener's port.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use crossbeam_channel::Receiver;

use crate::channel::udp::UdpChannel;
use crate::face_table::FaceSystem;
use crate::{Datagram, Error, FaceUri};

const CAPACITY: usize = 256;

/// Sends and receives marked datagrams on a listener's port. The kernel queues them apart from NDN
/// traffic and no worker reads them, so they arrive even when the workers are overloaded.
#[derive(Clone, Debug)]
pub struct SideChannel {
    channel: Arc<UdpChannel>,
    incoming: Receiver<Datagram>,
}

impl SideChannel {
    pub(super) fn open(system: &FaceSystem, listener: &FaceUri, marker: u8) -> Result<Self, Error> {
        let unsupported = |cause| Error::Unsupported { uri: listener.clone(), cause };
        if poolcache_wire::frame_len(&[marker]).is_ok() {
            return Err(Error::Setting(format!(
                "NDN frames begin with {marker}; choose another marker"
            )));
        }
        let table = system.table.lock();
        let is_it = |channel: &&Arc<UdpChannel>| {
            channel.accepts && FaceUri::Udp(channel.address) == *listener
        };
        let channel = table.udp_channels.iter().find(is_it);
        let channel =
            channel.ok_or_else(|| unsupported("is no UDP address that is listened on"))?;
        if channel.side_channel.get().is_some() {
            return Err(unsupported("has a side channel already"));
        }
        let (sender, incoming) = crossbeam_channel::bounded(CAPACITY);
        channel.divert(marker, sender).map_err(Error::system("share the UDP port"))?;
        system.shared.supervisor.unpark();
        Ok(Self { channel: channel.clone(), incoming })
    }

    /// The datagrams that begin with the marker. Those beyond 256 that wait are dropped and counted.
    pub fn incoming(&self) -> &Receiver<Datagram> {
        &self.incoming
    }

    /// Sends `bytes`, which should begin with the marker, from the listener's port. It never waits.
    pub fn send(&self, to: SocketAddr, bytes: &[u8]) -> io::Result<()> {
        self.channel.side_socket().send_to(bytes, to).map(drop)
    }
}
