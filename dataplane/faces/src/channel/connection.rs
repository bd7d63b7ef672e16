//! Connected Unix, TCP and WebSocket sockets.

use std::io;
use std::time::Duration;

use socket2::{SockAddr, Socket, TcpKeepalive, Type};

use crate::websocket::WebSocket;
use crate::{FaceUri, sys};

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
    pub fn new(socket: Socket, websocket: Option<WebSocket>) -> io::Result<Self> {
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

    pub fn dial(uri: &FaceUri) -> io::Result<Self> {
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

    /// The URI of this end, where `server` is the address that was listened on or dialled.
    pub fn local_uri(&self, server: &FaceUri) -> FaceUri {
        match (server, self.socket.local_addr().ok().and_then(|address| address.as_socket())) {
            (FaceUri::WebSocket(_), Some(address)) => FaceUri::WebSocket(address),
            (_, Some(address)) => FaceUri::Tcp(address),
            (_, None) => server.clone(),
        }
    }
}
