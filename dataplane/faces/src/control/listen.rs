//! Opens listeners, UDP channels and devices that peers can reach.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::connect::{self, ConnectMode};
use super::device::{self, Purpose};
use crate::channel::listener::Listener;
use crate::face_table::FaceSystem;
use crate::{Error, FaceOptions, FaceUri};

/// The io_uring of a process that was killed keeps its UDP sockets for a moment longer.
const RELEASE_TIME: Duration = Duration::from_millis(500);

pub(super) fn listen(system: &FaceSystem, uri: &FaceUri) -> Result<FaceUri, Error> {
    let failed = |cause| Error::Listen { uri: uri.clone(), cause };
    let listener = match uri {
        FaceUri::Unix(path) => Listener::unix(path, system.shared.config.unix_mode),
        FaceUri::Tcp(address) => Listener::tcp(*address, FaceUri::Tcp),
        FaceUri::WebSocket(address) => Listener::tcp(*address, FaceUri::WebSocket),
        FaceUri::Udp(address) if !address.ip().is_multicast() => {
            return listen_udp(system, *address).map_err(failed);
        }
        FaceUri::Udp(_) | FaceUri::Multicast(..) => {
            return connect::create(system, uri, &FaceOptions::default(), ConnectMode::Background)
                .map(|_| uri.clone());
        }
        FaceUri::Device(device) => {
            return device::create(system, device, &FaceOptions::default(), Purpose::Listen)
                .map(|_| uri.clone());
        }
        _ => return Err(Error::Unsupported { uri: uri.clone(), cause: "cannot be listened on" }),
    };
    let listener = Arc::new(listener.map_err(failed)?);
    let mut table = system.table.lock();
    table.channels.push(listener.uri.clone());
    table.listeners.push(listener.clone());
    system.shared.supervisor.unpark();
    Ok(listener.uri.clone())
}

fn listen_udp(system: &FaceSystem, address: SocketAddr) -> io::Result<FaceUri> {
    let deadline = Instant::now() + RELEASE_TIME;
    loop {
        let mut table = system.table.lock();
        match connect::bind_udp_channel(system, &mut table, address, true) {
            Ok(channel) => {
                table.channels.push(FaceUri::Udp(channel.address));
                return Ok(FaceUri::Udp(channel.address));
            }
            Err(error) if error.kind() == ErrorKind::AddrInUse && Instant::now() < deadline => {
                drop(table)
            }
            Err(error) => return Err(error),
        }
        std::thread::sleep(RELEASE_TIME / 50);
    }
}
