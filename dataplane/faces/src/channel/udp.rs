//! The UDP sockets of one address, and those of a multicast group.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::OnceLock;

use crossbeam_channel::Sender;
use socket2::{Domain, InterfaceIndexOrAddress, SockRef, Socket, Type};

use crate::{Config, sys};

/// Asked of the kernel for each direction. It grants what `net.core.rmem_max` and `wmem_max` allow.
const BUFFER_BYTES: usize = 4 << 20;

/// One datagram of a [`SideChannel`](crate::SideChannel).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Datagram {
    /// Who sent it, or claims to have.
    pub from: SocketAddr,
    /// All of it, the marker included.
    pub bytes: Vec<u8>,
}

/// A socket for each worker, all on one address. The kernel keeps each peer to one of them.
#[derive(Debug)]
pub(crate) struct UdpChannel {
    /// Its position in the face table's list of UDP channels.
    pub index: usize,
    pub address: SocketAddr,
    /// Whether unknown peers get an on-demand face.
    pub accepts: bool,
    pub sockets: Vec<UdpSocket>,
    /// One more socket on the same address, which gets only the side channel's datagrams.
    side_socket: UdpSocket,
    offload: bool,
    /// The side channel, if there is one: the first byte of its datagrams, and their queue.
    pub side_channel: OnceLock<(u8, Sender<Datagram>)>,
}

impl UdpChannel {
    pub fn bind(
        index: usize,
        address: SocketAddr,
        accepts: bool,
        config: &Config,
    ) -> io::Result<Self> {
        // The first socket shares its port only once it has it. So a port in use is an error even
        // when it is another forwarder's, which shares it likewise.
        let first = socket(address, config.udp_offload)?;
        first.bind(&address.into())?;
        first.set_reuse_port(true)?;
        let first = UdpSocket::from(first);
        let address = first.local_addr()?;
        let mut sockets = vec![first];
        for _ in 1..config.workers {
            sockets.push(bind_reuseport(address, config.udp_offload)?);
        }
        let side_socket = bind_reuseport(address, false)?;
        sys::steer(&side_socket, address, sockets.len(), None)?;
        Ok(Self {
            index,
            address,
            accepts,
            sockets,
            side_socket,
            offload: config.udp_offload,
            side_channel: OnceLock::new(),
        })
    }

    /// Steers the datagrams that begin with `marker` to the side socket.
    pub fn divert(&self, marker: u8, to: Sender<Datagram>) -> io::Result<()> {
        sys::steer(&self.sockets[0], self.address, self.sockets.len(), Some(marker))?;
        self.side_channel.get_or_init(|| (marker, to));
        Ok(())
    }

    pub fn side_socket(&self) -> &UdpSocket {
        &self.side_socket
    }

    /// A socket on the same address that gets all of one peer's datagrams and no others.
    pub fn connect(&self, peer: SocketAddr) -> io::Result<UdpSocket> {
        let socket = bind_reuseport(self.address, self.offload)?;
        socket.connect(peer)?;
        Ok(socket)
    }
}

fn socket(address: SocketAddr, offload: bool) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.set_recv_buffer_size(BUFFER_BYTES)?;
    socket.set_send_buffer_size(BUFFER_BYTES)?;
    // A kernel without these delivers the same datagrams, one by one and with no count of its drops.
    let _ = sys::set_option(&socket, libc::SOL_SOCKET, libc::SO_RXQ_OVFL, 1);
    let _ = sys::set_option(&socket, libc::SOL_UDP, libc::UDP_GRO, offload.into());
    Ok(socket)
}

fn bind_reuseport(address: SocketAddr, offload: bool) -> io::Result<UdpSocket> {
    let socket = socket(address, offload)?;
    socket.set_reuse_port(true)?;
    socket.bind(&address.into())?;
    Ok(socket.into())
}

/// The sockets of one multicast group on one interface.
#[derive(Debug)]
pub(crate) struct MulticastSockets {
    pub receiver: UdpSocket,
    /// Connected to the group.
    pub sender: UdpSocket,
    /// The sender's address: a loopback interface brings its datagrams back.
    pub own: SocketAddr,
}

impl MulticastSockets {
    pub fn join(mut group: SocketAddr, interface: &str, config: &Config) -> io::Result<Self> {
        let index = sys::interface_index(interface)?;
        let (receiver, sender) = (socket(group, config.udp_offload)?, socket(group, false)?);
        receiver.set_reuse_address(true)?;
        for socket in [&receiver, &sender] {
            SockRef::from(socket).bind_device(Some(interface.as_bytes()))?;
        }
        match &mut group {
            SocketAddr::V4(group) => {
                receiver.join_multicast_v4_n(group.ip(), &InterfaceIndexOrAddress::Index(index))?;
                sender.set_multicast_loop_v4(false)?;
            }
            SocketAddr::V6(group) => {
                group.set_scope_id(index);
                receiver.join_multicast_v6(group.ip(), index)?;
                sender.set_multicast_loop_v6(false)?;
            }
        }
        receiver.bind(&group.into())?;
        sender.connect(&group.into())?;
        let sender = UdpSocket::from(sender);
        Ok(Self { receiver: receiver.into(), own: sender.local_addr()?, sender })
    }
}
