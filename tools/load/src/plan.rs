//! The settings of a run, and their limits.

use std::time::Duration;

use poolcache_faces::{FaceUri, Io};
use poolcache_wire::{Component, MAX_PACKET, NameBuf};

use crate::Error;
use crate::series::PacketSeries;

/// The most Interests that are outstanding, and the most names that are repeated.
pub(crate) const MAX_SLOTS: usize = 1 << 22;
const MAX_RATE: u64 = 1_000_000_000;
const MAX_TIMEOUT: Duration = Duration::from_secs(60);

/// How the producer gets its Interests.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ProducerLink {
    /// It connects to the forwarder and registers the prefix by NFD's management protocol: under
    /// `/localhost` on a local face, and under `/localhop` on another.
    Register(FaceUri),
    /// It connects, and the forwarder has a static route to that face, such as a memif.
    Connect(FaceUri),
    /// It listens, and the forwarder has a static route to that address.
    Listen(FaceUri),
}

/// Which names are asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Names {
    /// Each one once, so that every Interest misses the cache.
    Distinct,
    /// This many in turn, each fetched once beforehand: all hit if the cache holds that many.
    Repeated(usize),
}

/// When Interests are sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    /// Closed loop: this many are outstanding.
    Window(usize),
    /// Open loop: this many a second, whatever comes back.
    Rate(u64),
}

/// The settings of one run.
#[derive(Clone, Debug)]
pub struct Plan {
    /// The forwarder that the consumer connects to; none for a producer alone.
    pub consumer: Option<FaceUri>,
    /// The producer's link; none for a consumer alone.
    pub producer: Option<ProducerLink>,
    /// What all names begin with. Two components of eight bytes follow.
    pub prefix: NameBuf,
    /// The bytes of content in each Data. The consumer's names tell the producer.
    pub payload: usize,
    /// Which names are asked for.
    pub names: Names,
    /// When Interests are sent.
    pub pace: Pace,
    /// How long the load runs before it is measured.
    pub warmup: Duration,
    /// How long it is measured at most.
    pub duration: Option<Duration>,
    /// How many Interests are measured at most.
    pub count: Option<u64>,
    /// The lifetime of an Interest, after which it counts as lost.
    pub timeout: Duration,
    /// How long to wait for the registration, and again for the first Data.
    pub patience: Duration,
    /// Whether UDP uses segmentation and receive offload.
    pub udp_offload: bool,
    /// The largest frame on faces that this end opens.
    pub mtu: Option<usize>,
    /// How sockets are read and written.
    pub io: Io,
}

impl Default for Plan {
    /// Neither role yet; then five seconds of misses of 100 bytes, with 256 outstanding.
    fn default() -> Self {
        let mut prefix = NameBuf::new();
        prefix.push(Component::generic("load"));
        Self {
            consumer: None,
            producer: None,
            prefix,
            payload: 100,
            names: Names::Distinct,
            pace: Pace::Window(256),
            warmup: Duration::from_millis(200),
            duration: Some(Duration::from_secs(5)),
            count: None,
            timeout: Duration::from_secs(1),
            patience: Duration::from_secs(5),
            udp_offload: true,
            mtu: None,
            io: Io::Auto,
        }
    }
}

impl Plan {
    /// Both roles, each on a face of its own to `forwarder`.
    pub fn through(forwarder: FaceUri) -> Self {
        let producer = Some(ProducerLink::Register(forwarder.clone()));
        Self { consumer: Some(forwarder), producer, ..Self::default() }
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        let slots = 1..=MAX_SLOTS;
        let cause = match (self.names, self.pace) {
            _ if self.consumer.is_none() && self.producer.is_none() => {
                "there is neither a consumer nor a producer".to_owned()
            }
            _ if PacketSeries::new(self.prefix.as_name(), 0, self.payload).is_none() => format!(
                "a payload of {} bytes under {} makes Data of more than {MAX_PACKET} bytes; choose a smaller one",
                self.payload, self.prefix
            ),
            _ if !(Duration::from_millis(1)..=MAX_TIMEOUT).contains(&self.timeout) => {
                format!("the time-out must be from 1 ms to {MAX_TIMEOUT:?}")
            }
            (_, Pace::Window(window)) if !slots.contains(&window) => {
                format!("the window must be from 1 to {MAX_SLOTS}")
            }
            (_, Pace::Rate(rate)) if !(1..=MAX_RATE).contains(&rate) => {
                format!("the rate must be from 1 to {MAX_RATE} a second")
            }
            (Names::Repeated(names), _) if !slots.contains(&names) => {
                format!("there must be 1 to {MAX_SLOTS} names")
            }
            (Names::Repeated(names), Pace::Window(window)) if names < window => format!(
                "{names} names cannot fill a window of {window}, as equal Interests get one Data; \
                 use more names or a smaller window"
            ),
            _ => return Ok(()),
        };
        Err(Error::Plan(cause))
    }
}
