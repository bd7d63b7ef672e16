//! Listening Unix, TCP and WebSocket sockets.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use poolcache_wire::management::FacePersistency;
use socket2::{Domain, SockAddr, Socket, Type};

use super::connection::Connection;
use crate::face::{FaceSpec, TransportKind};
use crate::websocket::WebSocket;
use crate::{Config, FaceUri, sys};

const BACKLOG: i32 = 1024;

/// A listening stream socket.
#[derive(Debug)]
pub(crate) struct Listener {
    socket: Socket,
    pub uri: FaceUri,
    _file: Option<SocketFile>,
}

impl Listener {
    pub fn tcp(address: SocketAddr, uri: fn(SocketAddr) -> FaceUri) -> io::Result<Self> {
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

    pub fn unix(path: &Path, mode: u32) -> io::Result<Self> {
        let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        remove_if_stale(path)?;
        socket.bind(&SockAddr::unix(path)?)?;
        let file = SocketFile { path: path.to_owned(), inode: fs::symlink_metadata(path)?.ino() };
        fs::set_permissions(path, Permissions::from_mode(mode))?;
        socket.listen(BACKLOG)?;
        Ok(Self { socket, uri: FaceUri::Unix(path.to_owned()), _file: Some(file) })
    }

    /// Accepts the next waiting connection, and describes the face that it should get.
    pub fn accept(&self, config: &Config) -> io::Result<(FaceSpec, Connection)> {
        let (socket, peer) = self.socket.accept()?;
        let on_this_host = peer.as_socket().is_none_or(|peer| peer.ip().is_loopback());
        let (uri, local, websocket) = match (peer.as_socket(), &self.uri) {
            (None, _) => (FaceUri::Fd(socket.as_raw_fd()), true, None),
            (Some(peer), FaceUri::WebSocket(_)) => {
                let local = on_this_host && config.websocket_local;
                (FaceUri::WebSocketClient(peer), local, Some(WebSocket::server()))
            }
            (Some(peer), _) => (FaceUri::Tcp(peer), on_this_host, None),
        };
        let credentials = peer.is_unix().then(|| sys::credentials(&socket)).transpose()?;
        let connection = Connection::new(socket, websocket)?;
        let spec = FaceSpec {
            uri,
            local_uri: connection.local_uri(&self.uri),
            transport: TransportKind::Stream,
            local,
            persistency: FacePersistency::OnDemand,
            credentials,
        };
        Ok((spec, connection))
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
