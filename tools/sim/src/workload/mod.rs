//! The requests of a run, generated or from a log, in the order of their times.

mod log;

use std::time::Duration;

use poolcache_dataplane::Instant;
use poolcache_traces::workload::Popularity;
use poolcache_wire::{Name, NameBuf, types};
use rand::Rng as _;
use rand_distr::Exp1;
use xxhash_rust::xxh3::xxh3_64;

pub(crate) use log::RequestLog;

use crate::Error;
use crate::scenario::Workload;
use crate::seeds::{Rng, Seeds};
use crate::world::World;

/// No request is later than this, about 290 years, so that time cannot overflow.
const LAST_MOMENT: Instant = Instant::from_nanos(u64::MAX / 2);

/// A consumer's request for the object that [`RequestGenerator::name`] names.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub at: Instant,
    /// An index into the world's consumers.
    pub consumer: usize,
    /// An index into the world's origins.
    pub origin: usize,
}

enum Objects<'a> {
    /// Ranks are shifted by `offset`, so that the popular names differ between runs.
    Generated {
        popularity: Popularity,
        names: u64,
        offset: u64,
    },
    Logged {
        log: &'a RequestLog,
        next: usize,
        clients: Vec<usize>,
    },
}

pub(crate) struct RequestGenerator<'a> {
    world: &'a World,
    objects: Objects<'a>,
    rng: Rng,
    /// The mean time between two requests of the whole network.
    gap_ns: f64,
    clock: Instant,
    warm_up_end: Instant,
    ends: Instant,
    left: u64,
    name: NameBuf,
}

impl<'a> RequestGenerator<'a> {
    pub fn new(
        workload: &Workload,
        alpha: Option<f64>,
        log: Option<&'a RequestLog>,
        world: &'a World,
        seeds: Seeds,
    ) -> Result<Self, Error> {
        let mut rng = seeds.rng("requests", 0);
        let objects = match log {
            Some(log) => Objects::Logged { log, next: 0, clients: log.assign_clients(world) },
            None => Objects::Generated {
                popularity: Popularity::new(workload.names, alpha.unwrap_or(0.0))
                    .map_err(Error::new)?,
                names: workload.names,
                offset: rng.random_range(0..workload.names),
            },
        };
        let warm_up_end = Instant::ZERO + Duration::from_secs_f64(workload.warmup);
        Ok(Self {
            world,
            objects,
            rng,
            gap_ns: 1e9 / (workload.rate * world.consumers.len() as f64),
            clock: Instant::ZERO,
            warm_up_end,
            ends: workload
                .duration
                .map_or(LAST_MOMENT, |s| warm_up_end + Duration::from_secs_f64(s)),
            left: workload.request_limit(),
            name: NameBuf::new(),
        })
    }

    /// When the warm-up ends.
    pub fn warm_up_end(&self) -> Instant {
        self.warm_up_end
    }

    /// The name of the object last asked for.
    pub fn name(&self) -> Name<'_> {
        self.name.as_name()
    }

    pub fn next_request(&mut self) -> Option<Request> {
        let Self { world, rng, name, .. } = self;
        // The consumers' Poisson processes sum to one process, whose requests go to a uniformly
        // random consumer.
        let gap = Duration::from_nanos((rng.sample::<f64, _>(Exp1) * self.gap_ns) as u64);
        let consumer = rng.random_range(0..world.consumers.len());
        let mut request = Request { at: self.clock + gap, consumer, origin: 0 };
        name.clear();
        match &mut self.objects {
            Objects::Generated { popularity, names, offset } => {
                let object = (popularity.sample(rng) + *offset) % *names;
                request.origin = world.origins.name_object(object, name);
            }
            Objects::Logged { log, next, clients } => {
                let (at, client, logged) = log.get(*next)?;
                *next += 1;
                request.at = at.unwrap_or(request.at);
                request.consumer = client.map_or(consumer, |client| clients[client]);
                request.origin = world.origins.longest_match(logged).unwrap_or_else(|| {
                    let origin = (xxh3_64(logged.as_bytes()) % world.origins.len() as u64) as usize;
                    // The keyword component keeps the name distinct from logged names that already
                    // have this prefix.
                    name.append(world.origins[origin].prefix.as_name())
                        .push_number(types::KEYWORD, 0);
                    origin
                });
                name.append(logged);
            }
        }
        self.clock = request.at;
        if request.at >= self.warm_up_end {
            self.left = self.left.checked_sub(1)?;
        }
        (request.at < self.ends).then_some(request)
    }
}
