//! The thread that accepts connections, reads side channels, closes idle faces and dials again.

use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use poolcache_tables::Instant;

use crate::channel::connection::Connection;
use crate::channel::listener::Listener;
use crate::channel::udp::UdpChannel;
use crate::face::{Face, FaceSpec};
use crate::face_table::{FaceClass, FaceSystem};
use crate::{Datagram, FaceDrop, FaceOptions, sys};

const IDLE_SWEEP_INTERVAL: Duration = Duration::from_secs(1);
const MIN_REDIAL: Duration = Duration::from_millis(100);
const MAX_REDIAL: Duration = Duration::from_secs(5);
/// The pause after a failure that would otherwise repeat at once, such as too many open files.
const ERROR_BACKOFF: Duration = Duration::from_millis(20);
/// How much is taken from one socket before the others have their turn.
const MAX_PER_SOCKET: usize = 64;

pub(super) fn run(system: &Arc<FaceSystem>) {
    let sweep = IDLE_SWEEP_INTERVAL.min(system.shared.config.idle_timeout / 2);
    let mut next_sweep = Instant::ZERO;
    let mut buffer = vec![0; 1 << 16];
    while !system.shared.is_stopped() {
        let now = system.shared.now();
        if now >= next_sweep {
            close_idle(system, now);
            if !system.table.lock().devices.is_empty() {
                // Only workers can ask a device for its link and its drops.
                system.shared.workers.iter().for_each(|inbox| inbox.waker.unpark());
            }
            next_sweep = now + sweep;
        }
        let deadline = redial(system, now).min(next_sweep);
        let table = system.table.lock();
        let listeners = table.listeners.clone();
        let udp_channels: Vec<_> = table
            .udp_channels
            .iter()
            .filter(|udp| udp.side_channel.get().is_some())
            .cloned()
            .collect();
        drop(table);

        let fds = (listeners.iter().map(|listener| listener.as_raw_fd()))
            .chain(udp_channels.iter().map(|channel| channel.side_socket().as_raw_fd()))
            .chain([system.shared.supervisor.as_raw_fd()]);
        let ready =
            system.shared.supervisor.park(deadline - now, |timeout| sys::readable(fds, timeout));
        system.shared.supervisor.drain();

        let (has_connection, has_datagram) = ready.split_at(listeners.len());
        for (listener, _) in listeners.iter().zip(has_connection).filter(|(_, ready)| **ready) {
            accept(system, listener);
        }
        for (channel, _) in udp_channels.iter().zip(has_datagram).filter(|(_, ready)| **ready) {
            read_side_channel(system, channel, &mut buffer);
        }
    }
    system.table.lock().listeners.clear();
}

fn accept(system: &FaceSystem, listener: &Listener) {
    for _ in 0..MAX_PER_SOCKET {
        match listener.accept(&system.shared.config) {
            Ok((spec, connection)) => add_accepted(system, spec, connection),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return,
            Err(error) if is_exhaustion(&error) => return std::thread::sleep(ERROR_BACKOFF),
            // Any other error belongs to one connection, which is gone.
            Err(_) => {}
        }
    }
}

/// Gives an accepted connection a face, or closes it if there is no room.
fn add_accepted(system: &FaceSystem, spec: FaceSpec, connection: Connection) {
    let class = if spec.local { FaceClass::LocalConnection } else { FaceClass::RemoteConnection };
    let options = FaceOptions::default();
    if system.table.lock().add(class, spec, &options, Some(connection)).is_err() {
        system.shared.drops.add(FaceDrop::TooManyFaces, 1);
    }
}

fn is_exhaustion(error: &std::io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE | libc::ENOBUFS | libc::ENOMEM))
}

fn read_side_channel(system: &FaceSystem, channel: &UdpChannel, buffer: &mut [u8]) {
    let Some((marker, queue)) = channel.side_channel.get() else { return };
    for _ in 0..MAX_PER_SOCKET {
        let Ok((len, from)) = channel.side_socket().recv_from(buffer) else { return };
        if buffer[..len].first() != Some(marker) {
            // An NDN datagram arrived here in the moment before the port was steered.
            system.shared.drops.add(FaceDrop::ReceiveOverflow, 1);
        } else if queue.try_send(Datagram { from, bytes: buffer[..len].to_vec() }).is_err() {
            system.shared.drops.add(FaceDrop::SideChannelFull, 1);
        }
    }
}

fn close_idle(system: &FaceSystem, now: Instant) {
    let faces = system.table.lock().all();
    for face in faces {
        if face.expiry(system.shared.config.idle_timeout).is_some_and(|expiry| expiry <= now) {
            system.table.lock().remove(face.id, "it was idle");
        }
    }
}

/// Dials the faces whose time has come, each on a thread of its own, and says when the next is due.
fn redial(system: &Arc<FaceSystem>, now: Instant) -> Instant {
    let due: Vec<_> = system.table.lock().redials.extract_if(.., |(_, at, _)| *at <= now).collect();
    for (face, _, pause) in due {
        let (id, pause) = (face.id, (pause * 2).clamp(MIN_REDIAL, MAX_REDIAL));
        let for_thread = system.clone();
        let thread = std::thread::Builder::new().name("dial".into());
        if let Err(error) = thread.spawn(move || dial(&for_thread, &face, pause)) {
            system.table.lock().disconnected(id, &error.to_string(), pause);
        }
    }
    system.table.lock().redials.iter().map(|(_, at, _)| *at).min().unwrap_or(Instant::NEVER)
}

fn dial(system: &FaceSystem, face: &Arc<Face>, next_pause: Duration) {
    match Connection::dial(&face.uri) {
        Ok(connection) => system.table.lock().reconnected(face, connection),
        Err(error) => system.table.lock().disconnected(face.id, &error.to_string(), next_pause),
    }
}
