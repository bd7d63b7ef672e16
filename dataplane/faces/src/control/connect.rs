//! Faces that this end opens.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::Arc;

use poolcache_wire::management::FacePersistency;

use super::device::{self, Purpose};
use crate::channel::connection::Connection;
use crate::channel::udp::{MulticastSockets, UdpChannel};
use crate::face::{FaceSpec, TransportKind};
use crate::face_table::{FaceClass, FaceSystem, FaceTable};
use crate::shared::Command;
use crate::{Error, FaceInfo, FaceOptions, FaceUri};

/// How a face is made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ConnectMode {
    /// A stream face exists only once it is connected.
    Blocking,
    /// Like `Blocking`, but on a socket of its own, even if a face to that peer exists.
    Separate,
    /// A stream face exists at once, and is down until it is connected.
    Background,
}

pub(super) fn create(
    system: &FaceSystem,
    uri: &FaceUri,
    options: &FaceOptions,
    mode: ConnectMode,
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
        return device::create(system, uri, options, Purpose::Connect);
    }
    let check = |table: &FaceTable| {
        if mode == ConnectMode::Separate { Ok(()) } else { refuse_duplicate(system, table, uri) }
    };
    check(&system.table.lock())?;
    let is_stream = matches!(uri, FaceUri::Unix(_) | FaceUri::Tcp(_) | FaceUri::WebSocket(_));
    let connection = (is_stream && mode != ConnectMode::Background).then(|| Connection::dial(uri));
    let connection = connection.transpose().map_err(unreachable)?;

    let mut table = system.table.lock();
    check(&table)?;
    let spec = match uri {
        FaceUri::Udp(peer) if peer.ip().is_multicast() => {
            return unsupported("is a multicast group; add its interface, like ?dev=eth0");
        }
        FaceUri::Udp(peer) => {
            let channel = udp_channel_for(system, &mut table, *peer, mode).map_err(unreachable)?;
            let is_here = channel.address.ip().is_unspecified() && peer.ip().is_loopback();
            if channel.address == *peer || is_here && channel.address.port() == peer.port() {
                return unsupported("is this forwarder's own address");
            }
            FaceSpec::udp(&channel, *peer, FacePersistency::Persistent)
        }
        FaceUri::Multicast(group, interface) => FaceSpec {
            uri: FaceUri::Udp(*group),
            local_uri: FaceUri::Dev(interface.clone()),
            transport: TransportKind::Multicast(
                MulticastSockets::join(*group, interface, &system.shared.config)
                    .map_err(|cause| Error::Listen { uri: uri.clone(), cause })?,
            ),
            local: false,
            persistency: FacePersistency::Permanent,
            credentials: None,
        },
        _ if is_stream => FaceSpec {
            uri: uri.clone(),
            local_uri: connection.as_ref().map_or_else(|| unbound(uri), |made| made.local_uri(uri)),
            transport: TransportKind::Stream,
            local: match uri {
                FaceUri::WebSocket(peer) => {
                    peer.ip().is_loopback() && system.shared.config.websocket_local
                }
                _ => uri.socket_addr().is_none_or(|peer| peer.ip().is_loopback()),
            },
            persistency: FacePersistency::Persistent,
            credentials: None,
        },
        _ => return unsupported("cannot be connected to"),
    };
    let face = table.add(FaceClass::Created, spec, options, connection)?;
    Ok(system.shared.info(&face))
}

fn refuse_duplicate(system: &FaceSystem, table: &FaceTable, uri: &FaceUri) -> Result<(), Error> {
    let existing = table.iter().find(|face| match uri {
        FaceUri::Multicast(group, interface) => {
            face.uri == FaceUri::Udp(*group)
                && *face.local_uri.lock() == FaceUri::Dev(interface.clone())
        }
        _ => face.uri == *uri,
    });
    existing.map_or(Ok(()), |face| Err(Error::Exists(Box::new(system.shared.info(face)))))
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

/// The sockets to reach `peer` from: a listener's if possible, or else new ones that accept no
/// unknown peers.
fn udp_channel_for(
    system: &FaceSystem,
    table: &mut FaceTable,
    peer: SocketAddr,
    mode: ConnectMode,
) -> io::Result<Arc<UdpChannel>> {
    let any = any_address(peer);
    // Connecting sends nothing; it asks the routing table. A route may also appear only later.
    let probe = UdpSocket::bind(any)?;
    let source = probe.connect(peer).and_then(|()| probe.local_addr()).unwrap_or(any).ip();
    let reaches = |channel: &&Arc<UdpChannel>| {
        let ip = channel.address.ip();
        let both_loopback = ip.is_loopback() && peer.ip().is_loopback();
        ip == any.ip() || ip == source || both_loopback && ip.is_ipv4() == peer.is_ipv4()
    };
    match table.udp_channels.iter().filter(reaches).min_by_key(|channel| !channel.accepts) {
        Some(channel) if mode != ConnectMode::Separate => Ok(channel.clone()),
        _ if source.is_loopback() => {
            bind_udp_channel(system, table, SocketAddr::new(source, 0), false)
        }
        _ => bind_udp_channel(system, table, any, false),
    }
}

pub(super) fn bind_udp_channel(
    system: &FaceSystem,
    table: &mut FaceTable,
    address: SocketAddr,
    accepts: bool,
) -> io::Result<Arc<UdpChannel>> {
    let channel = Arc::new(UdpChannel::bind(
        table.udp_channels.len(),
        address,
        accepts,
        &system.shared.config,
    )?);
    table.udp_channels.push(channel.clone());
    system.shared.workers.iter().for_each(|inbox| inbox.send(Command::ListenUdp(channel.clone())));
    Ok(channel)
}
