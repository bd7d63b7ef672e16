//! A worker's queues of memif, AF_XDP and AF_PACKET devices. Frames are delivered where they lie.

use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use arrayvec::ArrayVec;
use poolcache_devices::{
    self as devices, DropReason, Flush, Mac, Peer, Queue, Receiver, Station, Transmitter,
};
use poolcache_tables::{FaceId, Instant};
use poolcache_wire::management::FacePersistency;
use poolcache_wire::{LinkHeader, MAX_PACKET, frame_len};

use super::intake::{Intake, is_valid};
use super::outlet::count_sent;
use super::port::{Port, Way};
use super::precedence::Origin;
use super::sources::{Source, Sources};
use super::{Deliver, Outlet};
use crate::control::Device;
use crate::registry::PeerKey;
use crate::sys::Token;
use crate::{DeviceKind, FaceDrop};

/// The most bursts that one queue delivers in a turn.
const BURSTS: usize = 4;
/// After this many frames without a sleep, a queue is no longer watched.
const STREAK: usize = 512;
/// How often a device is asked for its drops and its link, which may take system calls.
const AUDIT_GAP: Duration = Duration::from_millis(100);

/// The receiving half of a queue.
pub(super) struct Inlet {
    device: Arc<Device>,
    rx: Box<dyn Receiver>,
    /// While it is watched. The kernel wakes a watcher for every frame, even one that is not
    /// asleep, which costs a tenth of the rate in the benchmark's row `xdp/hits/100`.
    token: Option<Token>,
    /// Frames since the worker last slept.
    streak: usize,
    is_resting: bool,
    link: Option<devices::Link>,
    /// The drops of both halves that have been counted.
    counted: [devices::Drops; 2],
    next_audit: Instant,
}

/// The transmitting halves, which belong to the outlet, and changes to the receiving ones.
#[derive(Default)]
pub(super) struct Rings {
    transmitters: Vec<(usize, Box<dyn Transmitter>)>,
    /// Whether one of them needs another flush soon.
    pub is_behind: bool,
    opened: Vec<Inlet>,
    has_changed: bool,
    /// The devices whose link is to be reported again.
    to_report: Vec<usize>,
    /// Room to encode a link header.
    head: Vec<u8>,
}

impl Rings {
    #[inline]
    pub fn transmitter(&mut self, serial: usize) -> Option<(&mut dyn Transmitter, &mut Vec<u8>)> {
        let (_, tx) = self.transmitters.iter_mut().find(|(of, _)| *of == serial)?;
        Some((&mut **tx, &mut self.head))
    }

    #[inline]
    pub fn flush(&mut self) {
        self.is_behind = false;
        for (_, tx) in &mut self.transmitters {
            self.is_behind |= tx.flush() == Flush::Again;
        }
    }

    pub fn report(&mut self, serial: usize) {
        self.to_report.push(serial);
        self.has_changed = true;
    }

    pub fn close(&mut self, serial: usize) {
        self.transmitters.retain(|(of, _)| *of != serial);
        self.has_changed = true;
    }
}

impl Outlet {
    pub(super) fn open_queue(&mut self, device: Arc<Device>, Queue { rx, tx, .. }: Queue) {
        self.rings.transmitters.push((device.serial, tx));
        let (counted, next_audit) = Default::default();
        self.rings.opened.push(Inlet {
            device,
            rx,
            token: None,
            streak: 0,
            is_resting: false,
            link: None,
            counted,
            next_audit,
        });
        self.rings.has_changed = true;
    }

    /// Sends a packet that needs nothing but a copy into a ring, and says whether it was one. The
    /// general way's stores would queue behind those to the ring, which miss the CPU's cache.
    #[inline(always)]
    pub(super) fn send_bare(&mut self, id: FaceId, header: &LinkHeader<'_>, packet: &[u8]) -> bool {
        let Some(Port { face, way: Way::Ring(serial, peer), .. }) = self.ports.get(id) else {
            return false;
        };
        let is_bare = header.is_empty()
            && packet.len() <= face.mtu.load(Relaxed).min(MAX_PACKET)
            && !face.local_fields.load(Relaxed)
            && self.shared.config.rate_limit.bytes_out.is_none();
        let (true, Some((tx, _))) = (is_bare, self.rings.transmitter(*serial)) else {
            return false;
        };
        // The device counts what it refuses.
        if tx.send(peer, &[], packet).is_ok() {
            count_sent(face, self.worker, &mut self.precedence, header, packet, packet.len());
        }
        true
    }

    /// Brings the reactor's list in line with the devices that were opened and closed.
    #[inline]
    pub(super) fn update_inlets(&mut self, inlets: &mut Vec<Inlet>) {
        if std::mem::take(&mut self.rings.has_changed) {
            inlets.append(&mut self.rings.opened);
            for mut closed in
                inlets.extract_if(.., |inlet| self.rings.transmitter(inlet.device.serial).is_none())
            {
                closed.unwatch(&mut self.sources);
            }
            for inlet in inlets
                .iter_mut()
                .filter(|inlet| self.rings.to_report.contains(&inlet.device.serial))
            {
                (inlet.link, inlet.next_audit) = (None, Instant::ZERO);
            }
            self.rings.to_report.clear();
        }
    }

    /// The face that some frames of one sender belong to. A group's frames go to the group's face.
    fn face_on(
        &mut self,
        device: &Arc<Device>,
        run: &[devices::Frame<'_>],
    ) -> Result<FaceId, FaceDrop> {
        let peer = *run[0].peer;
        if let (Peer::Ether(station), true) = (peer, run[0].multicast) {
            let group = Peer::Ether(Station { mac: Mac::NDN_MULTICAST, ..station });
            if let Ok(id) =
                self.face_of(PeerKey::Device(device.serial, group), || Err(FaceDrop::UnknownPeer))
            {
                return Ok(id);
            }
        }
        self.face_of(PeerKey::Device(device.serial, peer), || match () {
            () if !device.accepts.load(Relaxed) => Err(FaceDrop::UnknownPeer),
            () if matches!(peer, Peer::Ether(station) if station.mac.is_multicast()) => {
                Err(FaceDrop::Malformed)
            }
            () if !run.iter().any(|frame| is_valid(frame.bytes)) => Err(FaceDrop::Malformed),
            () => Ok(device.blueprint(peer, FacePersistency::OnDemand)),
        })
    }
}

impl Inlet {
    /// Whether the worker may sleep. [`disarm`](Self::disarm) must follow.
    pub fn arm(&mut self, sources: &mut Sources) -> bool {
        self.streak = 0;
        if self.token.is_none() {
            // A queue that cannot be watched is polled.
            self.token = sources.add(self.rx.fd().as_raw_fd(), Source::Signal).ok();
        }
        self.rx.arm() && self.token.is_some()
    }

    fn unwatch(&mut self, sources: &mut Sources) {
        if let Some(token) = self.token.take() {
            sources.remove(token);
        }
    }

    pub fn set_resting(inlets: &mut [Self], serial: usize, rests: bool) {
        if let Some(inlet) = inlets.iter_mut().find(|inlet| inlet.device.serial == serial) {
            inlet.is_resting = rests;
        }
    }

    pub fn disarm(&mut self) {
        self.rx.disarm();
    }

    /// Delivers what has arrived, and returns how many frames that was.
    pub fn receive(&mut self, outlet: &mut Outlet, deliver: &mut Deliver<'_>) -> usize {
        if outlet.worker == 0 && self.device.uri.kind() == DeviceKind::Memif {
            self.follow_link(outlet);
        }
        if outlet.now >= self.next_audit {
            self.audit(outlet);
        }
        if self.is_resting {
            return 0;
        }
        let mut count = 0;
        for _ in 0..BURSTS {
            let burst = self.rx.receive();
            let mut frames = ArrayVec::<_, { devices::BURST }>::new();
            for run in burst.chunk_by(|a, b| a.peer == b.peer && a.multicast == b.multicast) {
                let id = outlet.face_on(&self.device, run);
                let drops = &outlet.shared.workers[outlet.worker].drops;
                let face = match id.and_then(|id| outlet.ports.get(id).ok_or(FaceDrop::NoFace)) {
                    Ok(port) => &*port.face,
                    Err(reason) => {
                        drops.add(reason, run.len() as u64);
                        continue;
                    }
                };
                let mut intake = Intake::new(&outlet.shared, face, outlet.worker, outlet.now);
                for frame in run {
                    match frame_len(frame.bytes)
                        .ok()
                        .flatten()
                        .and_then(|len| frame.bytes.get(..len))
                    {
                        Some(bytes) => intake.admit(bytes, |frame| frames.push(frame)),
                        None => drops.add(FaceDrop::Malformed, 1),
                    }
                }
                outlet.precedence.note(Origin::Ring(self.device.serial), intake.finish());
            }
            if !frames.is_empty() {
                outlet.loans.more_follows = burst.is_full();
                deliver(&frames, outlet);
                outlet.loans.more_follows = false;
            }
            count += frames.len();
            if !burst.is_full() {
                break;
            }
        }
        if count > 0 {
            self.rx.release();
        }
        self.streak = self.streak.saturating_add(count);
        if self.streak > STREAK {
            self.unwatch(&mut outlet.sources);
        }
        count
    }

    #[inline]
    fn follow_link(&mut self, outlet: &Outlet) {
        let link = self.rx.link();
        if self.link.replace(link) != Some(link) {
            let (shared, is_up) = (&outlet.shared, link != devices::Link::Down);
            shared.registry.lock().set_link(shared, &self.device, is_up, &self.rx.describe());
        }
    }

    #[cold]
    fn audit(&mut self, outlet: &mut Outlet) {
        self.next_audit = outlet.now + AUDIT_GAP;
        if outlet.worker == 0 {
            self.follow_link(outlet);
        }
        let sending = outlet
            .rings
            .transmitter(self.device.serial)
            .map_or(self.counted[1], |(tx, _)| tx.drops());
        for (total, counted) in [self.rx.drops(), sending].into_iter().zip(&mut self.counted) {
            for (reason, count) in total.iter() {
                outlet.desk().drops.add(translate(reason), count.saturating_sub(counted[reason]));
            }
            *counted = total;
        }
    }
}

fn translate(reason: DropReason) -> FaceDrop {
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
