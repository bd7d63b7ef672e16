//! The thread that accepts connections, reads side channels, closes idle faces and dials again.

use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use poolcache_tables::Instant;

use super::{Connection, Listener};
use crate::face::Face;
use crate::shared::Shared;
use crate::udp::Group;
use crate::{Datagram, FaceDrop, sys};

const SWEEP: Duration = Duration::from_secs(1);
const MIN_REDIAL: Duration = Duration::from_millis(100);
const MAX_REDIAL: Duration = Duration::from_secs(5);
/// The pause after a failure that would otherwise repeat at once, such as too many open files.
const BREATHER: Duration = Duration::from_millis(20);
/// How much is taken from one socket before the others have their turn.
const TURN: usize = 64;

pub(super) fn run(shared: &Arc<Shared>) {
    let sweep = SWEEP.min(shared.config.idle_timeout / 2);
    let mut next_sweep = Instant::ZERO;
    let mut buffer = vec![0; 1 << 16];
    while !shared.is_stopped() {
        let now = shared.now();
        if now >= next_sweep {
            close_idle(shared, now);
            if !shared.registry.lock().devices.is_empty() {
                // Only workers can ask a device for its link and its drops.
                shared.workers.iter().for_each(|desk| desk.bell.ring());
            }
            next_sweep = now + sweep;
        }
        let deadline = redial(shared, now).min(next_sweep);
        let registry = shared.registry.lock();
        let listeners = registry.listeners.clone();
        let groups: Vec<_> =
            registry.groups.iter().filter(|g| g.side.get().is_some()).cloned().collect();
        drop(registry);

        let fds = (listeners.iter().map(|listener| listener.as_raw_fd()))
            .chain(groups.iter().map(|group| group.control_socket().as_raw_fd()))
            .chain([shared.supervisor.as_raw_fd()]);
        let timeout = if shared.supervisor.lie_down() { deadline - now } else { Duration::ZERO };
        let ready = sys::readable(fds, timeout);
        shared.supervisor.rise();
        shared.supervisor.silence();

        let (calling, marked) = ready.split_at(listeners.len());
        for (listener, _) in listeners.iter().zip(calling).filter(|(_, ready)| **ready) {
            accept(shared, listener);
        }
        for (group, _) in groups.iter().zip(marked).filter(|(_, ready)| **ready) {
            read_side(shared, group, &mut buffer);
        }
    }
    shared.registry.lock().listeners.clear();
}

fn accept(shared: &Shared, listener: &Listener) {
    for _ in 0..TURN {
        match listener.accept(shared) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return,
            Err(error) if is_exhaustion(&error) => return std::thread::sleep(BREATHER),
            // Any other error belongs to one connection, which is gone.
            _ => {}
        }
    }
}

fn is_exhaustion(error: &std::io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE | libc::ENOBUFS | libc::ENOMEM))
}

fn read_side(shared: &Shared, group: &Group, buffer: &mut [u8]) {
    let Some((marker, channel)) = group.side.get() else { return };
    for _ in 0..TURN {
        let Ok((len, from)) = group.control_socket().recv_from(buffer) else { return };
        if buffer[..len].first() != Some(marker) {
            // It came in the moment before the port was steered.
            shared.drops.add(FaceDrop::ReceiveOverflow, 1);
        } else if channel.try_send(Datagram { from, bytes: buffer[..len].to_vec() }).is_err() {
            shared.drops.add(FaceDrop::SideChannelFull, 1);
        }
    }
}

fn close_idle(shared: &Shared, now: Instant) {
    let faces = shared.registry.lock().all();
    for face in faces {
        if face.expiry(shared.config.idle_timeout).is_some_and(|expiry| expiry <= now) {
            shared.registry.lock().remove(shared, face.id, "it was idle");
        }
    }
}

/// Dials the faces whose time has come, each on a thread of its own, and says when the next is due.
fn redial(shared: &Arc<Shared>, now: Instant) -> Instant {
    let due: Vec<_> =
        shared.registry.lock().redials.extract_if(.., |(_, at, _)| *at <= now).collect();
    for (face, _, pause) in due {
        let (id, pause) = (face.id, (pause * 2).clamp(MIN_REDIAL, MAX_REDIAL));
        let for_thread = shared.clone();
        let thread = std::thread::Builder::new().name("dial".into());
        if let Err(error) = thread.spawn(move || dial(&for_thread, &face, pause)) {
            shared.registry.lock().disconnected(shared, id, &error.to_string(), pause);
        }
    }
    shared.registry.lock().redials.iter().map(|(_, at, _)| *at).min().unwrap_or(Instant::NEVER)
}

fn dial(shared: &Shared, face: &Arc<Face>, next_pause: Duration) {
    match Connection::dial(&face.uri) {
        Ok(connection) => shared.registry.lock().reconnected(shared, face, connection),
        Err(error) => {
            shared.registry.lock().disconnected(shared, face.id, &error.to_string(), next_pause)
        }
    }
}
