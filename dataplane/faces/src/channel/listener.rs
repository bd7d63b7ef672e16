//! Listening, and accepting connections.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use poolcache_wire::management::FacePersistency;
use socket2::{Domain, SockAddr, Socket, Type};

use super::connect::{self, Connection, Manner};
use super::device::{self, Purpose};
use crate::face::{Blueprint, Link};
use crate::registry::Class;
use crate::shared::Shared;
use crate::websocket::WebSocket;
use crate::{Error, FaceDrop, FaceOptions, FaceUri, sys};

const BACKLOG: i32 = 1024;
/// The io_uring of a process that was killed keeps its UDP sockets for a moment longer.
const RELEASE_TIME: Duration = Duration::from_millis(500);

pub(super) fn listen(shared: &Shared, uri: &FaceUri) -> Result<FaceUri, Error> {
    let failed = |cause| Error::Listen { uri: uri.clone(), cause };
    let listener = match uri {
        FaceUri::Unix(path) => Listener::unix(path, shared.config.unix_mode),
        FaceUri::Tcp(address) => Listener::tcp(*address, FaceUri::Tcp),
        FaceUri::WebSocket(address) => Listener::tcp(*address, FaceUri::WebSocket),
        FaceUri::Udp(address) if !address.ip().is_multicast() => {
            return listen_udp(shared, *address).map_err(failed);
        }
        FaceUri::Udp(_) | FaceUri::Multicast(..) => {
            return connect::create(shared, uri, &FaceOptions::default(), Manner::Background)
                .map(|_| uri.clone());
        }
        FaceUri::Device(device) => {
            return device::create(shared, device, &FaceOptions::default(), Purpose::Listen)
                .map(|_| uri.clone());
        }
        _ => return Err(Error::Unsupported { uri: uri.clone(), cause: "cannot be listened on" }),
    };
    let listener = Arc::new(listener.map_err(failed)?);
    let mut registry = shared.registry.lock();
    registry.channels.push(listener.uri.clone());
    registry.listeners.push(listener.clone());
    shared.supervisor.ring();
    Ok(listener.uri.clone())
}

fn listen_udp(shared: &Shared, address: SocketAddr) -> io::Result<FaceUri> {
    let deadline = Instant::now() + RELEASE_TIME;
    loop {
        let mut registry = shared.registry.lock();
        match connect::bind_group(shared, &mut registry, address, true) {
            Ok(group) => {
                registry.channels.push(FaceUri::Udp(group.address));
                return Ok(FaceUri::Udp(group.address));
            }
            Err(error) if error.kind() == ErrorKind::AddrInUse && Instant::now() < deadline => {
                drop(registry)
            }
            Err(error) => return Err(error),
        }
        std::thread::sleep(RELEASE_TIME / 50);
    }
}

/// A listening stream socket.
#[derive(Debug)]
pub(crate) struct Listener {
    socket: Socket,
    uri: FaceUri,
    _file: Option<SocketFile>,
}

impl Listener {
    fn tcp(address: SocketAddr, uri: fn(SocketAddr) -> FaceUri) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
        if address.is_ipv6() {
            socket.set_only_v6(true)?;
        }
        socket.set_reuse_address(true)?;
        socket.bind(&address.into())?;
        socket.listen(BACKLOG)?;
        let uri = uri(socket.local_addr()?.as_socket().unwrap_or(address));
        Ok(Self { socket, uri, _file: None })
    }

    fn unix(path: &Path, mode: u32) -> io::Result<Self> {
        let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        remove_if_stale(path)?;
        socket.bind(&SockAddr::unix(path)?)?;
        let file = SocketFile { path: path.to_owned(), inode: fs::symlink_metadata(path)?.ino() };
        fs::set_permissions(path, Permissions::from_mode(mode))?;
        socket.listen(BACKLOG)?;
        Ok(Self { socket, uri: FaceUri::Unix(path.to_owned()), _file: Some(file) })
    }

    /// Gives the next waiting connection a face, or closes it if there is no room.
    pub(super) fn accept(&self, shared: &Shared) -> io::Result<()> {
        let (socket, peer) = self.socket.accept()?;
        let on_this_host = peer.as_socket().is_none_or(|peer| peer.ip().is_loopback());
        let (uri, local, websocket) = match (peer.as_socket(), &self.uri) {
            (None, _) => (FaceUri::Fd(socket.as_raw_fd()), true, None),
            (Some(peer), FaceUri::WebSocket(_)) => {
                let local = on_this_host && shared.config.websocket_local;
                (FaceUri::WebSocketClient(peer), local, Some(WebSocket::server()))
            }
            (Some(peer), _) => (FaceUri::Tcp(peer), on_this_host, None),
        };
        let credentials = peer.is_unix().then(|| sys::credentials(&socket)).transpose()?;
        let connection = Connection::new(socket, websocket)?;
        let plan = Blueprint {
            uri,
            local_uri: connection.local_uri(&self.uri),
            link: Link::Stream,
            local,
            persistency: FacePersistency::OnDemand,
            credentials,
        };
        let class = if local { Class::LocalConnection } else { Class::RemoteConnection };
        let options = FaceOptions::default();
        if shared.registry.lock().add(shared, class, plan, &options, Some(connection)).is_err() {
            shared.drops.add(FaceDrop::TooManyFaces, 1);
        }
        Ok(())
    }
}

impl AsRawFd for Listener {
    fn as_raw_fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }
}

/// Only a refused connection proves that nothing listens; whatever else is there makes `bind` fail.
fn remove_if_stale(path: &Path) -> io::Result<()> {
    let Ok(found) = fs::symlink_metadata(path) else { return Ok(()) };
    if !found.file_type().is_socket() {
        let cause = "a file that is no socket is there; remove it, or choose another path";
        return Err(io::Error::new(ErrorKind::AlreadyExists, cause));
    }
    let probe = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
    match probe.connect(&SockAddr::unix(path)?) {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path),
        _ => Ok(()),
    }
}

/// Removes the file of a socket, unless another has taken its place.
#[derive(Debug)]
struct SocketFile {
    path: PathBuf,
    inode: u64,
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if fs::symlink_metadata(&self.path).is_ok_and(|found| found.ino() == self.inode) {
            // A file that stays is stale, and the next start replaces it.
            let _ = fs::remove_file(&self.path);
        }
    }
}
