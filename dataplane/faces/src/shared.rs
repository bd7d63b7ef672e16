//! What the control plane and all workers share without a lock: settings, inboxes and the directory.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam_channel::{Receiver, Sender};
use crossbeam_utils::CachePadded;
use poolcache_devices::Queue;
use poolcache_tables::{FaceId, Instant};

use crate::channel::connection::Connection;
use crate::channel::device::Device;
use crate::channel::udp::UdpChannel;
use crate::drops::Drops;
use crate::face::{Face, FaceCounters, WorkerCounters};
use crate::management_queue::ManagementQueue;
use crate::waker::Waker;
use crate::{Config, FaceDrop, FaceInfo, ManagementPacket};

const MAX_INJECTED: usize = 4096;

type BothEnds<T> = (Sender<T>, Receiver<T>);

/// What a worker is told to do.
pub(crate) enum Command {
    /// Read your socket of this channel.
    ListenUdp(Arc<UdpChannel>),
    /// Read this multicast face.
    JoinMulticast(Arc<Face>),
    /// Serve this face with this connection.
    AttachStream(Arc<Face>, Connection),
    /// Serve this queue of a device.
    OpenDevice(Arc<Device>, Queue),
    /// Say again whether the link of the device with this serial number is up.
    ReportLink(usize),
    /// Close your queue of the device with this serial number.
    CloseDevice(usize),
    /// Forget this face.
    RemoveFace(FaceId),
}

/// What other threads use to reach one worker, and that worker's drop counts.
#[derive(Debug)]
pub(crate) struct WorkerInbox {
    pub waker: Arc<Waker>,
    /// Bounded by the faces, as no new peer is admitted while a worker is far behind.
    pub commands: BothEnds<Command>,
    pub injected: BothEnds<(Vec<u8>, Option<FaceId>)>,
    pub drops: CachePadded<Drops>,
}

impl WorkerInbox {
    pub fn send(&self, command: Command) {
        self.commands.0.send(command).expect("the inbox holds the receiver");
        self.waker.unpark();
    }
}

/// Which faces exist and which worker owns each, readable without a lock. A face's slot is its
/// number modulo the size; a number whose slot is taken is skipped.
#[derive(Debug)]
pub(crate) struct Directory(Box<[AtomicU64]>);

impl Directory {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    fn slot(&self, number: u32) -> &AtomicU64 {
        &self.0[number as usize & (self.0.len() - 1)]
    }

    pub fn is_free(&self, number: u32) -> bool {
        self.slot(number).load(Acquire) == 0
    }

    pub fn publish(&self, face: &Face) {
        let owner = face.owner.map_or(0, |worker| worker as u64 + 1);
        self.slot(face.id.number()).store(owner << 32 | u64::from(face.id.to_bits()), Release);
    }

    pub fn withdraw(&self, face: FaceId) {
        self.slot(face.number()).store(0, Release);
    }

    /// The face with this number, and the worker that alone can send on it.
    #[inline]
    pub fn find(&self, number: u32) -> Option<(FaceId, Option<usize>)> {
        let entry = self.slot(number).load(Acquire);
        let face = FaceId::from_bits(entry as u32).filter(|face| face.number() == number)?;
        Some((face, ((entry >> 32) as usize).checked_sub(1)))
    }
}

#[derive(Debug)]
pub(crate) struct Shared {
    pub config: Config,
    pub directory: Directory,
    pub workers: Box<[WorkerInbox]>,
    pub management_queue: ManagementQueue,
    /// Counts what has passed between the engine and management.
    pub management: FaceCounters,
    /// Wakes the thread that accepts connections.
    pub supervisor: Waker,
    /// The drops of threads that are no workers.
    pub drops: Drops,
    stopped: AtomicBool,
}

impl Shared {
    pub fn new(config: Config) -> io::Result<(Self, Receiver<ManagementPacket>)> {
        let inbox = |_| {
            Ok(WorkerInbox {
                waker: Arc::new(Waker::new()?),
                commands: crossbeam_channel::unbounded(),
                injected: crossbeam_channel::bounded(MAX_INJECTED),
                drops: CachePadded::default(),
            })
        };
        let (management_queue, management) = ManagementQueue::new();
        let slots = (config.limits.faces() + 1).next_power_of_two();
        let shared = Self {
            directory: Directory((0..slots).map(|_| AtomicU64::new(0)).collect()),
            workers: (0..config.workers).map(inbox).collect::<io::Result<_>>()?,
            management_queue,
            management: WorkerCounters::of(config.workers),
            supervisor: Waker::new()?,
            drops: Drops::default(),
            stopped: AtomicBool::new(false),
            config,
        };
        Ok((shared, management))
    }

    #[inline]
    pub fn now(&self) -> Instant {
        Instant::ZERO + self.config.epoch.elapsed()
    }

    pub fn info(&self, face: &Face) -> FaceInfo {
        face.info(&self.config, self.now())
    }

    pub fn dropped(&self, reason: FaceDrop) -> u64 {
        self.drops.get(reason)
            + self.workers.iter().map(|inbox| inbox.drops.get(reason)).sum::<u64>()
    }

    pub fn inject(&self, frame: Vec<u8>, via: Option<FaceId>) -> bool {
        let inbox = &self.workers[0];
        let taken = inbox.injected.0.try_send((frame, via)).is_ok();
        if !taken {
            self.drops.add(FaceDrop::InjectionFull, 1);
        }
        inbox.waker.unpark();
        taken
    }

    pub fn stop(&self) {
        self.stopped.store(true, Release);
        self.supervisor.unpark();
    }

    pub fn is_stopped(&self) -> bool {
        self.stopped.load(Acquire)
    }
}
