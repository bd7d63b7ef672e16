//! Waiting, and moving frames.

use std::process::Child;
use std::time::{Duration, Instant};

use poolcache_devices::{Flush, Link, Peer, Queue, open};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use tempfile::TempDir;

pub const TIMEOUT: Duration = Duration::from_secs(60);

#[track_caller]
pub fn until(what: &str, mut done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !done() {
        assert!(start.elapsed() < TIMEOUT, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(1));
    }
}

pub fn is_up(queue: &Queue) -> bool {
    queue.rx.link() != Link::Down
}

pub fn readable(queue: &Queue, timeout: Duration) -> bool {
    let (fd, timeout) = (queue.rx.fd(), Timespec::try_from(timeout).unwrap());
    poll(&mut [PollFd::new(&fd, PollFlags::IN)], Some(&timeout)).unwrap() == 1
}

/// A folder for one memif socket.
pub struct Socket(TempDir);

impl Socket {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self) -> String {
        self.0.path().join("memif").display().to_string()
    }

    pub fn open(&self, options: &str, workers: usize) -> Vec<Queue> {
        open(&format!("memif://{}?{options}", self.path()), workers).unwrap()
    }

    pub fn one(&self, options: &str) -> Queue {
        self.open(options, 1).remove(0)
    }

    /// A connected server and client.
    pub fn pair(&self, options: &str) -> (Queue, Queue) {
        let (server, client) = (self.one(options), self.one(&format!("role=client&{options}")));
        until("both ends are up", || is_up(&server) && is_up(&client));
        (server, client)
    }
}

/// Bytes that differ with `seed` and along their length, and that no padding rule would cut.
pub fn packet(seed: usize, len: usize) -> Vec<u8> {
    (0..len).map(|at| if at == 0 { 0xfd } else { (at * 31 + at / 251 + seed) as u8 }).collect()
}

#[track_caller]
pub fn send_to(queue: &mut Queue, peer: Peer, packet: &[u8]) {
    let (header, rest) = packet.split_at(packet.len().min(5));
    queue.tx.send(&peer, header, rest).unwrap();
    until("the frame has left", || queue.tx.flush() == Flush::Done);
}

#[track_caller]
pub fn send(queue: &mut Queue, packet: &[u8]) {
    send_to(queue, queue.remote, packet);
}

pub fn drain(queue: &mut Queue) -> Vec<(Vec<u8>, Peer)> {
    queue.rx.receive().iter().map(|frame| (frame.bytes.to_vec(), *frame.peer)).collect()
}

/// The one frame that is on its way, slept for as a worker would.
#[track_caller]
pub fn receive(queue: &mut Queue) -> (Vec<u8>, Peer) {
    loop {
        let mut frames = drain(queue);
        if let Some(frame) = frames.pop() {
            assert!(frames.is_empty(), "more than one frame came");
            return frame;
        }
        assert!(!queue.rx.arm() || readable(queue, TIMEOUT), "no frame came");
        queue.rx.disarm();
    }
}

/// At least `count` frames from any of the queues, sorted.
#[track_caller]
pub fn collect(queues: &mut [Queue], count: usize) -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    until("all frames have come", || {
        frames.extend(queues.iter_mut().flat_map(drain).map(|(bytes, _)| bytes));
        frames.len() >= count
    });
    frames.sort();
    frames
}

/// Sends each size there and back.
#[track_caller]
pub fn exchange(near: &mut Queue, far: &mut Queue, sizes: impl IntoIterator<Item = usize>) {
    for (seed, len) in sizes.into_iter().enumerate() {
        send(near, &packet(seed, len));
        let (bytes, peer) = receive(far);
        assert_eq!(bytes, packet(seed, len));
        send_to(far, peer, &packet(seed + 1, len));
        assert_eq!(receive(near).0, packet(seed + 1, len));
    }
}

/// A process that is killed when this is dropped.
pub struct KillOnDrop(pub Child);

impl Drop for KillOnDrop {
    fn drop(&mut self) {
        let _already_dead = self.0.kill();
        let _status = self.0.wait();
    }
}
