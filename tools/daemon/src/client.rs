//! Asks a running node for its pages, for `poolcache status` and `poolcache locate`.

use std::io::ErrorKind::{Interrupted, WouldBlock};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use serde::de::DeserializeOwned;

use crate::status::{PoolStatus, Status};

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_PAGE: usize = 64 << 20;

/// The page `/status` of the node that serves HTTP at `address`.
pub fn fetch_status(address: SocketAddr) -> Result<Status> {
    let status: Status = fetch(address, "/status")?;
    ensure!(!status.version.is_empty(), "what answers at {address} is not poolcache");
    Ok(status)
}

/// The page `/pool`, for which the node asks every member for its counters.
pub fn fetch_pool(address: SocketAddr) -> Result<PoolStatus> {
    fetch(address, "/pool")
}

fn fetch<T: DeserializeOwned>(address: SocketAddr, path: &str) -> Result<T> {
    let stream = TcpStream::connect_timeout(&address, TIMEOUT);
    let stream = stream.with_context(|| {
        format!("no node answers at {address}; start one, or name its `metrics` address")
    })?;
    let body = get(stream, path).with_context(|| format!("cannot get http://{address}{path}"))?;
    serde_json::from_slice(&body)
        .with_context(|| format!("what answers at {address} is not poolcache"))
}

fn get(mut stream: TcpStream, path: &str) -> Result<Vec<u8>> {
    stream.write_all(
        format!("GET {path} HTTP/1.0\r\nHost: {}\r\n\r\n", stream.peer_addr()?).as_bytes(),
    )?;
    let (deadline, mut page, mut buffer) = (Instant::now() + TIMEOUT, Vec::new(), [0; 1 << 16]);
    loop {
        let left = deadline.saturating_duration_since(Instant::now());
        ensure!(!left.is_zero(), "it does not answer in time");
        stream.set_read_timeout(Some(left))?;
        match stream.read(&mut buffer) {
            Ok(0) => break,
            Ok(read) => page.extend_from_slice(&buffer[..read]),
            Err(error) if matches!(error.kind(), WouldBlock | Interrupted) => {}
            Err(error) => return Err(error.into()),
        }
        ensure!(page.len() <= MAX_PAGE, "the page is larger than {} MiB", MAX_PAGE >> 20);
    }
    let mut headers = [httparse::EMPTY_HEADER; 64];
    let mut response = httparse::Response::new(&mut headers);
    match (response.parse(&page), response.code) {
        (Ok(httparse::Status::Complete(head)), Some(200)) => Ok(page[head..].to_vec()),
        (Ok(httparse::Status::Complete(head)), Some(code)) => {
            let text: String =
                String::from_utf8_lossy(&page[head..]).trim().chars().take(200).collect();
            bail!("it answers {code}: {}", text.escape_debug())
        }
        _ if page.is_empty() => bail!("it closed the connection; it may have too many"),
        _ => bail!("it does not speak HTTP; is this its `metrics` address?"),
    }
}
