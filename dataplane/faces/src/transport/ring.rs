//! The transport of memif, AF_XDP and AF_PACKET faces. Each worker polls its own queue of every
//! device, and delivers frames from the device's memory without a copy.

use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use arrayvec::ArrayVec;
use poolcache_dataplane::Frame;
use poolcache_devices::{
    self as devices, DropReason, Flush, Mac, Peer, Queue, Receiver, Station, Transmitter,
};
use poolcache_tables::{FaceId, Instant};
use poolcache_wire::frame_len;
use poolcache_wire::management::FacePersistency;

use super::interface::{Head, OutgoingFrame, Transport};
use crate::channel::device::Device;
use crate::face::{Face, FaceSpec, PeerKey, TransportKind};
use crate::link_service::ingress::{Ingress, is_valid};
use crate::sys::Token;
use crate::worker::{Origin, Poller, Source, Worker};
use crate::{DeviceKind, FaceDrop};

/// After this many frames without a sleep, a queue is only polled, and no longer watched.
const BUSY_FRAMES: usize = 512;
/// How often a device is asked for its drops and its link state, which may take system calls.
const STATS_INTERVAL: Duration = Duration::from_millis(100);

/// The transmitting halves of a worker's queues. The reactor owns the receiving halves, because the
/// engine sends while it borrows a received burst.
#[derive(Default)]
pub(crate) struct RingTransport {
    /// By the serial number of their device.
    transmitters: Vec<(usize, Box<dyn Transmitter>)>,
    /// Whether one of them needs another flush soon.
    pub needs_flush: bool,
    /// Receiving halves that the reactor has not taken yet.
    opened: Vec<RxQueue>,
    /// The devices whose link state is to be reported again.
    to_report: Vec<usize>,
    /// Whether [`update_rx_queues`](Self::update_rx_queues) has anything to do.
    has_changed: bool,
    /// Room to encode a link header.
    head: Vec<u8>,
}

impl Transport for RingTransport {
    #[inline(always)]
    fn backlog(&self, _face: FaceId) -> Option<usize> {
        Some(0)
    }

    #[inline(always)]
    fn send(&mut self, worker: &mut Worker, face: &Face, frame: OutgoingFrame<'_>) -> bool {
        if let TransportKind::Device(device, peer) = &face.transport
            && let Some((_, tx)) = self.transmitters.iter_mut().find(|(of, _)| *of == device.serial)
        {
            let head = match frame.head {
                Head::Encoded(head) => head,
                Head::Fields(_) => {
                    self.head.clear();
                    frame.write_head(&mut self.head);
                    &self.head
                }
            };
            // The device counts what it refuses.
            return tx.send(peer, head, frame.payload.bytes()).is_ok();
        }
        worker.count_drops(FaceDrop::NoFace, 1);
        false
    }

    #[inline]
    fn flush(&mut self, _worker: &mut Worker) {
        self.needs_flush = false;
        for (_, tx) in &mut self.transmitters {
            self.needs_flush |= tx.flush() == Flush::Again;
        }
    }
}

impl RingTransport {
    pub fn open_device(&mut self, device: Arc<Device>, Queue { rx, tx, .. }: Queue) {
        self.transmitters.push((device.serial, tx));
        self.opened.push(RxQueue {
            device,
            rx,
            token: None,
            frames_since_sleep: 0,
            is_paused: false,
            link: None,
            counted: Default::default(),
            next_stats: Instant::ZERO,
        });
        self.has_changed = true;
    }

    pub fn close_device(&mut self, serial: usize) {
        self.transmitters.retain(|(of, _)| *of != serial);
        self.has_changed = true;
    }

    pub fn report_link(&mut self, serial: usize) {
        self.to_report.push(serial);
        self.has_changed = true;
    }

    fn transmitter(&self, serial: usize) -> Option<&dyn Transmitter> {
        self.transmitters.iter().find(|(of, _)| *of == serial).map(|(_, tx)| &**tx)
    }

    /// Brings the reactor's list in line with the devices that were opened and closed.
    #[inline]
    pub fn update_rx_queues(&mut self, poller: &mut Poller, queues: &mut Vec<RxQueue>) {
        if std::mem::take(&mut self.has_changed) {
            queues.append(&mut self.opened);
            for mut closed in
                queues.extract_if(.., |queue| self.transmitter(queue.serial()).is_none())
            {
                closed.unwatch(poller);
            }
            for queue in queues.iter_mut().filter(|queue| self.to_report.contains(&queue.serial()))
            {
                (queue.link, queue.next_stats) = (None, Instant::ZERO);
            }
            self.to_report.clear();
        }
    }
}

/// The receiving half of a worker's queue of one device.
pub(crate) struct RxQueue {
    device: Arc<Device>,
    rx: Box<dyn Receiver>,
    /// Set while the poller watches the queue. The kernel wakes a watcher for every frame, even one
    /// that is not asleep, which costs a tenth of the rate in the benchmark's row `xdp/hits/100`.
    token: Option<Token>,
    frames_since_sleep: usize,
    /// Set by overload control.
    pub is_paused: bool,
    /// The link state that was last reported to the face table.
    link: Option<devices::Link>,
    /// The drops of both halves that have been counted.
    counted: [devices::Drops; 2],
    next_stats: Instant,
}

impl RxQueue {
    pub fn serial(&self) -> usize {
        self.device.serial
    }

    /// Asks for a wake-up, and says whether the worker may sleep. [`disarm`](Self::disarm) must follow.
    pub fn arm(&mut self, poller: &mut Poller) -> bool {
        self.frames_since_sleep = 0;
        if self.token.is_none() {
            // A queue that cannot be watched is polled.
            self.token = poller.add(self.rx.fd().as_raw_fd(), Source::Signal).ok();
        }
        self.rx.arm() && self.token.is_some()
    }

    pub fn disarm(&mut self) {
        self.rx.disarm();
    }

    fn unwatch(&mut self, poller: &mut Poller) {
        if let Some(token) = self.token.take() {
            poller.remove(token);
        }
    }

    /// Fills `frames` with the next burst. Returns true if the burst was full, so that more may wait.
    #[inline(always)]
    pub fn receive<'a>(
        &'a mut self,
        worker: &mut Worker,
        frames: &mut ArrayVec<Frame<'a>, { devices::BURST }>,
    ) -> bool {
        let burst = self.rx.receive();
        for run in burst.chunk_by(|a, b| a.peer == b.peer && a.multicast == b.multicast) {
            let peer = group_of(&run[0]).unwrap_or(*run[0].peer);
            let found;
            let face = match worker.peers.get(&PeerKey::Device(self.device.serial, peer)) {
                Some(face) => face,
                None => {
                    let Some(face) = accept_peer(worker, &self.device, run) else { continue };
                    found = face;
                    &found
                }
            };
            let mut ingress = Ingress::new(worker, face);
            for frame in run {
                match frame_len(frame.bytes).ok().flatten().and_then(|len| frame.bytes.get(..len)) {
                    Some(bytes) => ingress.admit(bytes, |frame| frames.push(frame)),
                    None => worker.count_drops(FaceDrop::Malformed, 1),
                }
            }
            let counts = ingress.finish();
            worker.overload.record(Origin::Ring(self.device.serial), counts);
        }
        burst.is_full()
    }

    /// Gives the last burst back to the device, after a turn that delivered `count` frames.
    #[inline]
    pub fn end_turn(&mut self, poller: &mut Poller, count: usize) {
        if count > 0 {
            self.rx.release();
        }
        self.frames_since_sleep = self.frames_since_sleep.saturating_add(count);
        if self.frames_since_sleep > BUSY_FRAMES {
            self.unwatch(poller);
        }
    }

    /// Reports the device's link state and collects its drop counts, when they are due. A memif's
    /// link state is one load, so it is read in every turn.
    #[inline]
    pub fn poll_status(&mut self, worker: &Worker, transport: &RingTransport) {
        if worker.index == 0 && self.device.uri.kind() == DeviceKind::Memif {
            self.report_link_change(worker);
        }
        if worker.now >= self.next_stats {
            self.collect_stats(worker, transport);
        }
    }

    #[inline]
    fn report_link_change(&mut self, worker: &Worker) {
        let link = self.rx.link();
        if self.link.replace(link) != Some(link) {
            let is_up = link != devices::Link::Down;
            worker.system.table.lock().set_link(&self.device, is_up, &self.rx.describe());
        }
    }

    #[cold]
    fn collect_stats(&mut self, worker: &Worker, transport: &RingTransport) {
        self.next_stats = worker.now + STATS_INTERVAL;
        if worker.index == 0 {
            self.report_link_change(worker);
        }
        let sending = transport.transmitter(self.serial()).map_or(self.counted[1], |tx| tx.drops());
        for (total, counted) in [self.rx.drops(), sending].into_iter().zip(&mut self.counted) {
            for (reason, count) in total.iter() {
                worker.count_drops(face_drop(reason), count.saturating_sub(counted[reason]));
            }
            *counted = total;
        }
    }
}

/// For an Ethernet multicast frame, the peer that stands for NDN's group on the sender's VLAN.
#[inline(always)]
fn group_of(frame: &devices::Frame<'_>) -> Option<Peer> {
    match *frame.peer {
        Peer::Ether(station) if frame.multicast => {
            Some(Peer::Ether(Station { mac: Mac::NDN_MULTICAST, ..station }))
        }
        _ => None,
    }
}

/// Finds or makes the face for a run of frames from one sender, or counts them as dropped. Multicast
/// frames belong to the group's face, if there is one.
#[cold]
fn accept_peer(
    worker: &mut Worker,
    device: &Arc<Device>,
    run: &[devices::Frame<'_>],
) -> Option<Arc<Face>> {
    let (peer, key) = (*run[0].peer, |peer| PeerKey::Device(device.serial, peer));
    if let Some(group) = group_of(&run[0])
        && let Ok(face) = worker.face_of_peer(key(group), || Err(FaceDrop::UnknownPeer))
    {
        return Some(face);
    }
    let is_from_group = matches!(peer, Peer::Ether(station) if station.mac.is_multicast());
    let face = worker.face_of_peer(key(peer), || {
        if !device.accepts.load(Relaxed) {
            Err(FaceDrop::UnknownPeer)
        } else if is_from_group || !run.iter().any(|frame| is_valid(frame.bytes)) {
            Err(FaceDrop::Malformed)
        } else {
            Ok(FaceSpec::on_device(device, peer, FacePersistency::OnDemand))
        }
    });
    face.inspect_err(|&reason| worker.count_drops(reason, run.len() as u64)).ok()
}

fn face_drop(reason: DropReason) -> FaceDrop {
    match reason {
        DropReason::TransmitFull => FaceDrop::QueueFull,
        DropReason::TransmitFailed | DropReason::Unreachable => FaceDrop::SendFailed,
        DropReason::ReceiveFull => FaceDrop::ReceiveOverflow,
        DropReason::LinkDown => FaceDrop::FaceDown,
        DropReason::NotForUs => FaceDrop::UnknownPeer,
        DropReason::BadDescriptor => FaceDrop::LostFraming,
        DropReason::TooLarge | DropReason::Malformed | DropReason::BadChecksum => {
            FaceDrop::Malformed
        }
    }
}
