//! The HTTP exchange that opens a WebSocket.

use std::io::{self, ErrorKind, Read, Write};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use data_encoding::BASE64;
use httparse::{EMPTY_HEADER, Header, Request, Response, Status};
use socket2::Socket;

/// The longest request or response, cookies included.
const MAX_HEAD: usize = 16 << 10;
const MAX_HEADERS: usize = 100;

pub(super) const REFUSAL: &[u8] = b"HTTP/1.1 426 Upgrade Required\r\nUpgrade: websocket\r\n\
    Sec-WebSocket-Version: 13\r\nContent-Length: 0\r\nConnection: close\r\n\r\n";

/// What a server makes of the bytes so far.
pub(super) enum RequestStatus {
    Incomplete,
    /// The request's length, and the response.
    Accepted(usize, String),
    Refused,
}

pub(super) fn parse_request(bytes: &[u8]) -> RequestStatus {
    let mut headers = [EMPTY_HEADER; MAX_HEADERS];
    let mut request = Request::new(&mut headers);
    let len = match request.parse(bytes) {
        Ok(Status::Complete(len)) => len,
        Ok(Status::Partial) if bytes.len() <= MAX_HEAD => return RequestStatus::Incomplete,
        _ => return RequestStatus::Refused,
    };
    let value = |name| header(request.headers, name);
    let is_upgrade = request.method == Some("GET")
        && value("Upgrade").is_some_and(|to| to.eq_ignore_ascii_case(b"websocket"))
        && value("Sec-WebSocket-Version") == Some(b"13");
    let Some(key) = value("Sec-WebSocket-Key").filter(|_| is_upgrade) else {
        return RequestStatus::Refused;
    };
    let response = format!(
        "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
         Sec-WebSocket-Accept: {}\r\n\r\n",
        accept_key(key)
    );
    RequestStatus::Accepted(len, response)
}

/// Does the client's part on a blocking socket, and reads nothing beyond the response.
pub(super) fn request_upgrade(
    mut socket: &Socket,
    server: SocketAddr,
    nonce: [u8; 16],
    timeout: Duration,
) -> io::Result<()> {
    let deadline = Instant::now() + timeout;
    socket.set_read_timeout(Some(timeout))?;
    let key = BASE64.encode(&nonce);
    let request = format!(
        "GET / HTTP/1.1\r\nHost: {server}\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
         Sec-WebSocket-Key: {key}\r\nSec-WebSocket-Version: 13\r\n\r\n"
    );
    socket.write_all(request.as_bytes())?;
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") && head.len() < MAX_HEAD && Instant::now() < deadline {
        let mut byte = [0];
        if socket.read_exact(&mut byte).is_err() {
            break;
        }
        head.extend(byte);
    }
    let mut headers = [EMPTY_HEADER; MAX_HEADERS];
    let mut response = Response::new(&mut headers);
    let is_accepted = response.parse(&head).is_ok_and(|status| status.is_complete())
        && response.code == Some(101)
        && header(response.headers, "Sec-WebSocket-Accept")
            == Some(accept_key(key.as_bytes()).as_bytes());
    is_accepted
        .then_some(())
        .ok_or_else(|| io::Error::new(ErrorKind::InvalidData, "no WebSocket server answers there"))
}

fn header<'a>(headers: &[Header<'a>], name: &str) -> Option<&'a [u8]> {
    headers
        .iter()
        .find(|header| header.name.eq_ignore_ascii_case(name))
        .map(|header| header.value.trim_ascii())
}

/// The value of `Sec-WebSocket-Accept`, by RFC 6455, section 4.2.2.
fn accept_key(key: &[u8]) -> String {
    let mut hash = sha1_smol::Sha1::from(key);
    hash.update(b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11");
    BASE64.encode(&hash.digest().bytes())
}
