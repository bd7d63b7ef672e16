//! The control thread's loop. It receives events from all other threads, and passes each to the
//! forwarder, management or the pool.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use anyhow::Result;
use crossbeam_channel::{Receiver, Select, Sender, select_biased};
use poolcache_faces::{FaceEvent, ManagementPacket};
use poolcache_wire::management::{FaceEventKind, FacePersistency};

use super::event::Event;
use super::static_routes::StaticRoutes;
use super::supervision::Watchdog;
use crate::config::{Config, ConfigError};
use crate::forwarder::Forwarder;
use crate::management::{Connected, Management};
use crate::pool::{PoolEvent, PoolMember, QueryId, QueryResult};
use crate::status::PoolStatus;
use crate::{log, status};

/// The most items taken from one channel before the other channels are served.
const BATCH: usize = 256;
/// A member waits this long at most for the others before it forwards, so that it does not begin
/// by fetching what they hold.
const JOIN_TIMEOUT: Duration = Duration::from_millis(100);

/// The channels that the control thread receives from.
pub struct Inbox {
    pub events: Receiver<Event>,
    pub pool: Receiver<PoolEvent>,
    pub connected: Receiver<Connected>,
    pub faces: Receiver<FaceEvent>,
    pub management: Receiver<ManagementPacket>,
}

/// Everything that the control thread owns.
pub struct Node {
    pub forwarder: Forwarder,
    pub pool: Option<PoolMember>,
    management: Management,
    static_routes: StaticRoutes,
    /// Requests for the page `/pool` that wait for the members' counters.
    pool_pages: HashMap<QueryId, Sender<Option<PoolStatus>>>,
}

impl Node {
    pub fn new(forwarder: Forwarder, pool: Option<PoolMember>, management: Management) -> Self {
        let (static_routes, pool_pages) = Default::default();
        Self { forwarder, pool, management, static_routes, pool_pages }
    }

    /// Applies the configured routes, strategies and pool secrets. Returns an error for each route
    /// that could not be made.
    pub fn apply_config(&mut self) -> Vec<anyhow::Error> {
        let errors = self.static_routes.install(&mut self.forwarder);
        if let Some(pool) = &self.pool {
            pool.configure_engines(&self.forwarder);
        }
        errors
    }

    /// Serves until the node is stopped or fails.
    pub fn serve(&mut self, inbox: &Inbox) -> Result<()> {
        if self.join_pool(inbox)?.is_break() {
            return Ok(());
        }
        // Clients that connected early have waited in their sockets, and find every route in place.
        self.forwarder.workers.open();
        let mut watchdog = Watchdog::new();
        let mut ready = Select::new();
        ready.recv(&inbox.events);
        ready.recv(&inbox.pool);
        ready.recv(&inbox.connected);
        ready.recv(&inbox.faces);
        ready.recv(&inbox.management);
        loop {
            // The pool comes first, so that a status shows every change reported before it was
            // asked for.
            batch(&inbox.pool).try_for_each(|event| self.handle_pool_event(event))?;
            for event in batch(&inbox.events) {
                if self.handle_event(event)?.is_break() {
                    return Ok(());
                }
            }
            batch(&inbox.connected).for_each(|face| self.management.finish_connect(face));
            batch(&inbox.faces).for_each(|event| self.handle_face_event(&event));
            self.forwarder.rib.expire(Instant::now());
            self.forwarder.commit_routes();
            batch(&inbox.management).for_each(|packet| self.management.enqueue(packet));
            self.management.serve_one(&mut self.forwarder, self.pool.as_mut());
            let changed = self.forwarder.take_committed_prefixes();
            if let Some(pool) = &mut self.pool {
                pool.share_routes(&self.forwarder.rib, &changed);
            }
            watchdog.feed(|| self.forwarder.workers.ping());
            if self.management.is_idle() {
                let next = self.forwarder.rib.next_expiry().into_iter().chain(watchdog.due()).min();
                let _ = ready
                    .ready_deadline(next.unwrap_or(Instant::now() + Duration::from_secs(3600)));
            }
        }
    }

    /// Waits until every configured member is found, or for [`JOIN_TIMEOUT`].
    fn join_pool(&mut self, inbox: &Inbox) -> Result<ControlFlow<()>> {
        let deadline = Instant::now() + JOIN_TIMEOUT;
        while self.pool.as_ref().is_some_and(|pool| !pool.is_complete()) {
            select_biased! {
                recv(inbox.pool) -> event => self.handle_pool_event(event?)?,
                recv(inbox.events) -> event => {
                    if self.handle_event(event?)?.is_break() {
                        return Ok(ControlFlow::Break(()));
                    }
                }
                default(deadline.saturating_duration_since(Instant::now())) => break,
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    fn handle_event(&mut self, event: Event) -> Result<ControlFlow<()>> {
        // Sending a page fails only if its HTTP request has timed out.
        match event {
            Event::Stop => return Ok(ControlFlow::Break(())),
            Event::Failed(error) => return Err(error),
            Event::Reload(config) => self.reload(*config),
            Event::Status(page) => {
                let outcomes = self.management.outcomes();
                let _ = page.send(status::collect(&self.forwarder, self.pool.as_ref(), outcomes));
            }
            Event::PoolStatus(page) => match &mut self.pool {
                Some(pool) => self.pool_pages.extend(pool.query_counters().map(|id| (id, page))),
                None => drop(page.send(None)),
            },
        }
        Ok(ControlFlow::Continue(()))
    }

    fn handle_pool_event(&mut self, event: PoolEvent) -> Result<()> {
        let Some(pool) = &mut self.pool else { return Ok(()) };
        match pool.handle_event(&mut self.forwarder, event)? {
            Some(QueryResult::Counters(id, others)) => {
                if let Some(page) = self.pool_pages.remove(&id) {
                    let stats = self.forwarder.workers.stats();
                    let _ = page.send(Some(status::collect_pool(pool, &stats, &others)));
                }
            }
            Some(QueryResult::Erased(result)) => self.management.finish_erase(&result),
            None => {}
        }
        Ok(())
    }

    fn handle_face_event(&mut self, event: &FaceEvent) {
        let FaceEvent { kind, face, cause } = event;
        let (id, cause) = (face.id.number(), Some(cause).filter(|cause| !cause.is_empty()));
        // Any peer can make on-demand faces, and must not be able to fill the log with them.
        match face.persistency {
            FacePersistency::OnDemand => {
                tracing::debug!(face = id, remote = %face.uri, cause, "face {kind}")
            }
            _ => tracing::info!(face = id, remote = %face.uri, cause, "face {kind}"),
        }
        let (forwarder, is_destroyed) = (&mut self.forwarder, *kind == FaceEventKind::Destroyed);
        if is_destroyed {
            forwarder.forget_face(face.id);
        } else {
            // The face's present state counts: the event may be older than the last `set_face_up`.
            forwarder.set_face_up(face.id, forwarder.face(face.id).is_none_or(|face| face.up));
        }
        if let Some(pool) = &mut self.pool {
            if is_destroyed && forwarder.member_faces.contains(&face.id) {
                pool.update_owners(forwarder);
            }
            if face.id.is_local() && face.persistency != FacePersistency::OnDemand {
                pool.configure_engines(forwarder);
            }
        }
        self.management.publish_event(event);
    }

    /// Applies the settings that can change while the node runs. An invalid file changes nothing.
    fn reload(&mut self, new: Result<Config, ConfigError>) {
        let new = match new {
            Ok(new) => new,
            Err(error) => return tracing::error!("reload refused, nothing changed: {error}"),
        };
        let forwarder = &mut self.forwarder;
        for key in forwarder.config.keys_needing_restart(&new) {
            tracing::warn!("`{key}` changes only at a restart");
        }
        new.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        log::set_level(new.log_level);
        if new.capacity != forwarder.config.capacity {
            (forwarder.cache.capacity, forwarder.config.capacity) = (new.capacity, new.capacity);
            forwarder.workers.configure_cache(forwarder.cache);
        }
        for prefix in std::mem::replace(&mut forwarder.config.strategies, new.strategies).keys() {
            forwarder.set_strategy(prefix, forwarder.config.strategies.get(prefix).copied());
        }
        let config = &mut forwarder.config;
        (config.routes, config.access) = (new.routes, new.access);
        (config.max_routes, config.mtu) = (new.max_routes, new.mtu);
        if let (Some(pool), Some(new)) = (&mut self.pool, new.pool) {
            pool.reconfigure(&forwarder.rib, new);
        }
        for error in self.apply_config() {
            tracing::error!("{error:#}");
        }
        tracing::info!("reloaded: {}", self.forwarder.config.summary());
    }
}

fn batch<T>(channel: &Receiver<T>) -> impl Iterator<Item = T> {
    channel.try_iter().take(BATCH)
}
