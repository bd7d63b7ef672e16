//! The control thread: it owns the RIB and the settings, and does everything that is not done to
//! each packet. Other threads reach it through [`Event`]s.

mod pages;
mod start;
mod static_routes;
mod supervision;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use anyhow::Result;
use crossbeam_channel::{Receiver, Select, Sender};
use poolcache_dataplane::FaceId;
use poolcache_faces::{FaceEvent, FaceInfo, Faces, ManagementPacket};
use poolcache_tables::{FibWriter, Strategy};
use poolcache_wire::NameBuf;
use poolcache_wire::management::{FaceEventKind, FacePersistency};

pub use start::run;

use crate::config::{Config, ConfigError};
use crate::log;
use crate::management::Management;
use crate::pool::{News, Pool, Waiting};
use crate::rib::Rib;
use crate::status::{PoolStatus, Status};
use crate::workers::{CacheSettings, Workers};
use supervision::Watchdog;

/// How many items one source may hand over before the others have their turn.
const TURN: usize = 256;
/// A member waits this long at most for the others before it forwards, so that it does not begin
/// by fetching what they hold.
const JOINING: Duration = Duration::from_millis(100);

/// What another thread has for the control thread.
pub enum Event {
    Stop,
    /// Something that the node cannot go on without.
    Failed(anyhow::Error),
    Reload(Box<Result<Config, ConfigError>>),
    /// The end of the `faces/create` with this name.
    Connected(NameBuf, Box<Result<FaceInfo, poolcache_faces::Error>>),
    Status(Sender<Status>),
    /// Answered with `None` outside a pool.
    PoolStatus(Sender<Option<PoolStatus>>),
    Pool(News),
}

/// A running forwarder.
pub struct Node {
    pub config: Config,
    pub workers: Workers,
    pub faces: Faces,
    pub events: Sender<Event>,
    pub rib: Rib,
    pub strategies: BTreeMap<NameBuf, Strategy>,
    /// The configuration's at first; management may change them.
    pub cache: CacheSettings,
    pub management: Management,
    pub pool: Option<Pool>,
    pub started_unix_ms: u64,
    fib: FibWriter,
    /// The routes that the configuration made.
    configured: BTreeSet<(NameBuf, FaceId)>,
    /// The faces to `node.neighbours`.
    neighbours: Vec<FaceId>,
    /// Faces that wait for their connection; the FIB leaves them out.
    down: BTreeSet<FaceId>,
    started: Instant,
}

/// What the control thread listens to.
struct Inbox {
    events: Receiver<Event>,
    faces: Receiver<FaceEvent>,
    management: Receiver<ManagementPacket>,
}

impl Node {
    /// Serves until it is stopped.
    fn serve(&mut self, inbox: &Inbox) -> Result<()> {
        let deadline = Instant::now() + JOINING;
        while self
            .pool
            .as_ref()
            .zip(self.config.pool.as_ref())
            .is_some_and(|(pool, all)| !pool.is_complete(all))
            && let Ok(event) = inbox.events.recv_deadline(deadline)
        {
            if self.handle(event)?.is_break() {
                return Ok(());
            }
        }
        // Clients that connected early have waited in their sockets, and find every route in place.
        self.workers.open();
        let mut watchdog = Watchdog::new();
        let mut ready = Select::new();
        ready.recv(&inbox.events);
        ready.recv(&inbox.faces);
        ready.recv(&inbox.management);
        loop {
            for event in inbox.events.try_iter().take(TURN) {
                if self.handle(event)?.is_break() {
                    return Ok(());
                }
            }
            inbox.faces.try_iter().take(TURN).for_each(|event| self.face_event(&event));
            self.rib.expire(Instant::now());
            self.commit_routes();
            inbox
                .management
                .try_iter()
                .take(TURN)
                .for_each(|packet| self.management.accept(packet));
            self.serve_management();
            watchdog.feed(|| self.workers.check());
            if self.management.is_idle() {
                let next = [self.rib.next_expiry(), watchdog.due()].into_iter().flatten().min();
                let _ = ready
                    .ready_deadline(next.unwrap_or(Instant::now() + Duration::from_secs(3600)));
            }
        }
    }

    fn handle(&mut self, event: Event) -> Result<ControlFlow<()>> {
        match event {
            Event::Stop => return Ok(ControlFlow::Break(())),
            Event::Failed(error) => return Err(error),
            Event::Reload(config) => self.reload(*config),
            Event::Connected(command, face) => self.face_connected(&command, *face),
            // Whoever asked may have given up.
            Event::Status(page) => drop(page.send(self.status())),
            Event::PoolStatus(page) => match &mut self.pool {
                Some(pool) => _ = pool.ask(Waiting::Page(page)),
                None => drop(page.send(None)),
            },
            Event::Pool(news) => self.pool_news(news),
        }
        Ok(ControlFlow::Continue(()))
    }

    fn face_event(&mut self, event: &FaceEvent) {
        let FaceEvent { kind, face, cause } = event;
        let (id, cause) = (face.id.number(), Some(cause).filter(|cause| !cause.is_empty()));
        // Strangers make faces at will, and must not be able to fill the log.
        match face.persistency {
            FacePersistency::OnDemand => {
                tracing::debug!(face = id, remote = %face.uri, cause, "face {kind}")
            }
            _ => tracing::info!(face = id, remote = %face.uri, cause, "face {kind}"),
        }
        match kind {
            FaceEventKind::Destroyed => {
                self.down.remove(&face.id);
                self.rib.remove_face(face.id);
                self.commit_routes();
                self.workers.forget_face(face.id);
                if self.pool.as_ref().is_some_and(|pool| pool.uses(face.id)) {
                    self.update_owners();
                }
            }
            _ => {
                // Events can be behind what the configuration found when it made the face.
                let now = self.faces.face(id.into());
                self.set_face_up(face.id, now.is_none_or(|face| face.up));
            }
        }
        if face.id.is_local() && face.persistency != FacePersistency::OnDemand {
            self.update_pool_settings();
        }
        self.publish_event(event);
    }

    /// Applies what can change while the node runs. A wrong file changes nothing.
    fn reload(&mut self, new: Result<Config, ConfigError>) {
        let new = match new {
            Ok(new) => new,
            Err(error) => return tracing::error!("reload refused, nothing changed: {error}"),
        };
        for key in self.config.fixed_differences(&new) {
            tracing::warn!("`{key}` changes only at a restart");
        }
        new.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        log::set_level(new.log.0);
        if new.capacity != self.config.capacity {
            (self.cache.capacity, self.config.capacity) = (new.capacity, new.capacity);
            self.workers.configure_cache(self.cache);
        }
        let before = std::mem::replace(&mut self.config.strategies, new.strategies);
        before.keys().for_each(|prefix| {
            self.choose_strategy(prefix, self.config.strategies.get(prefix).copied())
        });
        (self.config.routes, self.config.access) = (new.routes, new.access);
        (self.config.max_routes, self.config.mtu) = (new.max_routes, new.mtu);
        if let (Some(pool), Some(old), Some(new)) = (&self.pool, &mut self.config.pool, new.pool) {
            (old.me.weight, old.others, old.secrets) = (new.me.weight, new.others, new.secrets);
            pool.reconfigure(old);
            if std::mem::replace(&mut old.share_routes, new.share_routes) != new.share_routes {
                let prefixes: Vec<_> =
                    self.rib.routes().map(|(prefix, _)| prefix.clone()).collect();
                self.share_routes(prefixes.iter());
            }
        }
        for error in self.install_configured() {
            tracing::error!("{error:#}");
        }
        tracing::info!("reloaded: {}", self.config.summary());
    }
}
