//! Faces that this end opens.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use poolcache_wire::management::FacePersistency;
use socket2::{SockAddr, Socket, TcpKeepalive, Type};

use super::device::{self, Purpose};
use crate::face::{Blueprint, Link};
use crate::registry::{Class, Registry};
use crate::shared::{Command, Shared};
use crate::udp::{Group, Multicast};
use crate::websocket::WebSocket;
use crate::{Error, FaceInfo, FaceOptions, FaceUri, sys};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);
/// Unsent bytes beyond this wait in the face's own queue, where they count towards congestion.
const MAX_UNSENT: i32 = 128 << 10;
/// A peer that has vanished is noticed after about a minute and a half.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new()
    .with_time(Duration::from_secs(60))
    .with_interval(Duration::from_secs(10))
    .with_retries(3);

/// A connected stream socket, ready for a worker.
#[derive(Debug)]
pub(crate) struct Connection {
    pub socket: Socket,
    pub websocket: Option<Box<WebSocket>>,
}

impl Connection {
    pub(super) fn new(socket: Socket, websocket: Option<WebSocket>) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        if !socket.local_addr()?.is_unix() {
            socket.set_tcp_nodelay(true)?;
            socket.set_tcp_keepalive(&KEEPALIVE)?;
            // Without it, congestion is marked later.
            let _ =
                sys::set_option(&socket, libc::IPPROTO_TCP, libc::TCP_NOTSENT_LOWAT, MAX_UNSENT);
        }
        Ok(Self { socket, websocket: websocket.map(Box::new) })
    }

    pub(super) fn dial(uri: &FaceUri) -> io::Result<Self> {
        let address = match (uri, uri.socket_addr()) {
            (FaceUri::Unix(path), _) => SockAddr::unix(path)?,
            (_, Some(address)) => address.into(),
            (_, None) => return Err(io::ErrorKind::Unsupported.into()),
        };
        let socket = Socket::new(address.domain(), Type::STREAM, None)?;
        socket.connect_timeout(&address, CONNECT_TIMEOUT)?;
        // TCP can connect to itself when it dials a free port of its own host.
        if !address.is_unix() && socket.local_addr()? == address {
            return Err(io::ErrorKind::ConnectionRefused.into());
        }
        let websocket = match uri {
            FaceUri::WebSocket(server) => {
                Some(WebSocket::client(&socket, *server, CONNECT_TIMEOUT)?)
            }
            _ => None,
        };
        Self::new(socket, websocket)
    }

    /// This end, where `server` is the address that was listened on or dialled.
    pub fn local_uri(&self, server: &FaceUri) -> FaceUri {
        match (server, self.socket.local_addr().ok().and_then(|address| address.as_socket())) {
            (FaceUri::WebSocket(_), Some(address)) => FaceUri::WebSocket(address),
            (_, Some(address)) => FaceUri::Tcp(address),
            (_, None) => server.clone(),
        }
    }
}

/// How a face is made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Manner {
    /// A stream face exists only once it is connected.
    Connected,
    /// Likewise, and beside any other face to that peer.
    Apart,
    /// A stream face exists at once, and is down until it is connected.
    Background,
}

pub(super) fn create(
    shared: &Shared,
    uri: &FaceUri,
    options: &FaceOptions,
    manner: Manner,
) -> Result<FaceInfo, Error> {
    let unsupported = |cause| Err(Error::Unsupported { uri: uri.clone(), cause });
    let unreachable = |cause| Error::Connect { uri: uri.clone(), cause };
    if options.persistency == Some(FacePersistency::OnDemand) {
        return unsupported("cannot be on-demand: only a peer that calls makes such a face");
    }
    if uri.socket_addr().is_some_and(|peer| peer.port() == 0 || peer.ip().is_unspecified()) {
        return unsupported("names no peer; give its address and port");
    }
    if let FaceUri::Device(uri) = uri {
        return device::create(shared, uri, options, Purpose::Connect);
    }
    let check = |registry: &Registry| {
        if manner == Manner::Apart { Ok(()) } else { refuse_second(shared, registry, uri) }
    };
    check(&shared.registry.lock())?;
    let is_stream = matches!(uri, FaceUri::Unix(_) | FaceUri::Tcp(_) | FaceUri::WebSocket(_));
    let connection = (is_stream && manner != Manner::Background).then(|| Connection::dial(uri));
    let connection = connection.transpose().map_err(unreachable)?;

    let mut registry = shared.registry.lock();
    check(&registry)?;
    let plan = match uri {
        FaceUri::Udp(peer) if peer.ip().is_multicast() => {
            return unsupported("is a multicast group; add its interface, like ?dev=eth0");
        }
        FaceUri::Udp(peer) => {
            let group = group_for(shared, &mut registry, *peer, manner).map_err(unreachable)?;
            let is_here = group.address.ip().is_unspecified() && peer.ip().is_loopback();
            if group.address == *peer || is_here && group.address.port() == peer.port() {
                return unsupported("is this forwarder's own address");
            }
            Blueprint::udp(&group, *peer, FacePersistency::Persistent)
        }
        FaceUri::Multicast(group, interface) => Blueprint {
            uri: FaceUri::Udp(*group),
            local_uri: FaceUri::Dev(interface.clone()),
            link: Link::Multicast(
                Multicast::join(*group, interface, &shared.config)
                    .map_err(|cause| Error::Listen { uri: uri.clone(), cause })?,
            ),
            local: false,
            persistency: FacePersistency::Permanent,
            credentials: None,
        },
        _ if is_stream => Blueprint {
            uri: uri.clone(),
            local_uri: connection.as_ref().map_or_else(|| unbound(uri), |made| made.local_uri(uri)),
            link: Link::Stream,
            local: match uri {
                FaceUri::WebSocket(peer) => {
                    peer.ip().is_loopback() && shared.config.websocket_local
                }
                _ => uri.socket_addr().is_none_or(|peer| peer.ip().is_loopback()),
            },
            persistency: FacePersistency::Persistent,
            credentials: None,
        },
        _ => return unsupported("cannot be connected to"),
    };
    let face = registry.add(shared, Class::Created, plan, options, connection)?;
    Ok(shared.info(&face))
}

fn refuse_second(shared: &Shared, registry: &Registry, uri: &FaceUri) -> Result<(), Error> {
    let existing = registry.iter().find(|face| match uri {
        FaceUri::Multicast(group, interface) => {
            face.uri == FaceUri::Udp(*group)
                && *face.local_uri.lock() == FaceUri::Dev(interface.clone())
        }
        _ => face.uri == *uri,
    });
    existing.map_or(Ok(()), |face| Err(Error::Exists(Box::new(shared.info(face)))))
}

/// The near end of a stream that has no connection yet.
fn unbound(uri: &FaceUri) -> FaceUri {
    uri.socket_addr().map_or_else(|| uri.clone(), |peer| FaceUri::Tcp(any_address(peer)))
}

fn any_address(like: SocketAddr) -> SocketAddr {
    let any = if like.is_ipv4() {
        IpAddr::from(Ipv4Addr::UNSPECIFIED)
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    };
    SocketAddr::new(any, 0)
}

/// The sockets to reach `peer` from: a listener's if it can, or else some that take no strangers.
fn group_for(
    shared: &Shared,
    registry: &mut Registry,
    peer: SocketAddr,
    manner: Manner,
) -> io::Result<Arc<Group>> {
    let any = any_address(peer);
    // Connecting sends nothing; it asks the routing table. A route may also appear only later.
    let probe = UdpSocket::bind(any)?;
    let source = probe.connect(peer).and_then(|()| probe.local_addr()).unwrap_or(any).ip();
    let reaches = |group: &&Arc<Group>| {
        let ip = group.address.ip();
        let both_loopback = ip.is_loopback() && peer.ip().is_loopback();
        ip == any.ip() || ip == source || both_loopback && ip.is_ipv4() == peer.is_ipv4()
    };
    match registry.groups.iter().filter(reaches).min_by_key(|group| !group.accepts) {
        Some(group) if manner != Manner::Apart => Ok(group.clone()),
        _ if source.is_loopback() => {
            bind_group(shared, registry, SocketAddr::new(source, 0), false)
        }
        _ => bind_group(shared, registry, any, false),
    }
}

pub(super) fn bind_group(
    shared: &Shared,
    registry: &mut Registry,
    address: SocketAddr,
    accepts: bool,
) -> io::Result<Arc<Group>> {
    let group = Arc::new(Group::bind(registry.groups.len(), address, accepts, &shared.config)?);
    registry.groups.push(group.clone());
    shared.workers.iter().for_each(|desk| desk.tell(Command::Listen(group.clone())));
    Ok(group)
}
