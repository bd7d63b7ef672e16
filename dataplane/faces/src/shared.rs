//! What the control plane and all workers share.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam_channel::{Receiver, Sender};
use crossbeam_utils::CachePadded;
use parking_lot::Mutex;
use poolcache_devices::Queue;
use poolcache_tables::{FaceId, Instant};

use crate::bell::Bell;
use crate::control::{Connection, Device};
use crate::drops::Drops;
use crate::face::{Face, Parts, Tallies};
use crate::mailbox::Mailbox;
use crate::registry::Registry;
use crate::udp::Group;
use crate::{Config, FaceDrop, FaceEvent, FaceInfo, ManagementPacket};

const MAX_INJECTED: usize = 4096;

type Channel<T> = (Sender<T>, Receiver<T>);

/// What a worker is told to do.
pub(crate) enum Command {
    /// Read your socket of this group.
    Listen(Arc<Group>),
    /// Read this multicast face.
    Join(Arc<Face>),
    /// Serve this face with this connection.
    Attach(Arc<Face>, Connection),
    /// Serve this queue of a device.
    Open(Arc<Device>, Queue),
    /// Say again whether the link of the device with this serial number is up.
    Report(usize),
    /// Close your queue of the device with this serial number.
    Close(usize),
    /// Forget this face.
    Remove(FaceId),
}

/// Where others leave things for one worker.
#[derive(Debug)]
pub(crate) struct Desk {
    pub bell: Arc<Bell>,
    /// Bounded by the faces, as no new peer is admitted while a worker is far behind.
    pub commands: Channel<Command>,
    pub injected: Channel<(Vec<u8>, Option<FaceId>)>,
    pub drops: CachePadded<Drops>,
}

impl Desk {
    pub fn tell(&self, command: Command) {
        self.commands.0.send(command).expect("the desk holds the receiver");
        self.bell.ring();
    }
}

/// Which faces exist and which worker owns each, readable without a lock. A face's place is its
/// number modulo the size; a number whose place is taken is skipped.
#[derive(Debug)]
pub(crate) struct Directory(Box<[AtomicU64]>);

impl Directory {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    fn place(&self, number: u32) -> &AtomicU64 {
        &self.0[number as usize & (self.0.len() - 1)]
    }

    pub fn is_free(&self, number: u32) -> bool {
        self.place(number).load(Acquire) == 0
    }

    pub fn publish(&self, face: &Face) {
        let owner = face.owner.map_or(0, |worker| worker as u64 + 1);
        self.place(face.id.number()).store(owner << 32 | u64::from(face.id.to_bits()), Release);
    }

    pub fn withdraw(&self, face: FaceId) {
        self.place(face.number()).store(0, Release);
    }

    /// The face with this number, and the worker that alone can send on it.
    #[inline]
    pub fn find(&self, number: u32) -> Option<(FaceId, Option<usize>)> {
        let entry = self.place(number).load(Acquire);
        let face = FaceId::from_bits(entry as u32).filter(|face| face.number() == number)?;
        Some((face, ((entry >> 32) as usize).checked_sub(1)))
    }
}

#[derive(Debug)]
pub(crate) struct Shared {
    pub config: Config,
    pub directory: Directory,
    /// Workers take this lock only for a new peer, a lost one, and a packet to management.
    pub registry: Mutex<Registry>,
    /// Held while a device is opened.
    pub opening: Mutex<()>,
    pub workers: Box<[Desk]>,
    pub mailbox: Mailbox,
    /// What has passed between the engine and management.
    pub management: Parts,
    pub supervisor: Bell,
    /// The drops of threads that are no workers.
    pub drops: Drops,
    stopped: AtomicBool,
}

impl Shared {
    pub fn new(
        config: Config,
    ) -> io::Result<(Arc<Self>, Receiver<FaceEvent>, Receiver<ManagementPacket>)> {
        let desk = |_| {
            Ok(Desk {
                bell: Arc::new(Bell::new()?),
                commands: crossbeam_channel::unbounded(),
                injected: crossbeam_channel::bounded(MAX_INJECTED),
                drops: CachePadded::default(),
            })
        };
        let (registry, events) = Registry::new();
        let (mailbox, management) = Mailbox::new();
        let places = (config.limits.faces() + 1).next_power_of_two();
        let shared = Self {
            directory: Directory((0..places).map(|_| AtomicU64::new(0)).collect()),
            registry: Mutex::new(registry),
            opening: Mutex::new(()),
            workers: (0..config.workers).map(desk).collect::<io::Result<_>>()?,
            mailbox,
            management: Tallies::of(config.workers),
            supervisor: Bell::new()?,
            drops: Drops::default(),
            stopped: AtomicBool::new(false),
            config,
        };
        Ok((Arc::new(shared), events, management))
    }

    #[inline]
    pub fn now(&self) -> Instant {
        Instant::ZERO + self.config.epoch.elapsed()
    }

    pub fn face(&self, number: u64) -> Option<Arc<Face>> {
        self.registry.lock().get(number.try_into().ok()?).cloned()
    }

    pub fn info(&self, face: &Face) -> FaceInfo {
        face.info(&self.config, self.now())
    }

    pub fn dropped(&self, reason: FaceDrop) -> u64 {
        self.drops.get(reason) + self.workers.iter().map(|desk| desk.drops.get(reason)).sum::<u64>()
    }

    pub fn inject(&self, frame: Vec<u8>, via: Option<FaceId>) -> bool {
        let desk = &self.workers[0];
        let taken = desk.injected.0.try_send((frame, via)).is_ok();
        if !taken {
            self.drops.add(FaceDrop::InjectionFull, 1);
        }
        desk.bell.ring();
        taken
    }

    pub fn stop(&self) {
        self.stopped.store(true, Release);
        self.supervisor.ring();
    }

    pub fn is_stopped(&self) -> bool {
        self.stopped.load(Acquire)
    }
}
