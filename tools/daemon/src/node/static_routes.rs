//! Keeps the FIB in step with the RIB, and the RIB with the configuration.

use anyhow::Context;
use poolcache_dataplane::FaceId;
use poolcache_faces::{FaceOptions, FaceUri};
use poolcache_tables::{NextHop, Strategy};
use poolcache_wire::NameBuf;
use poolcache_wire::management::{FacePersistency, Scope, origin};

use super::Node;
use crate::management;
use crate::rib::Route;

impl Node {
    /// Writes what changed in the RIB to the FIB. Interests that wait may then have a way to go.
    pub fn commit_routes(&mut self) {
        let mut gained = false;
        let changes = self.rib.take_changes();
        self.share_routes(changes.iter().map(|(prefix, _)| prefix));
        for (prefix, all) in changes {
            // A face that is down would swallow what a dearer one could carry.
            let up = all.iter().filter(|(face, _)| !self.down.contains(face));
            let hops =
                up.map(|&(face, cost)| NextHop { face, cost: cost.try_into().unwrap_or(u32::MAX) });
            let (hops, before): (Vec<_>, _) = (hops.collect(), self.fib.hops(prefix.as_name()));
            self.fib.set_route(prefix.as_name(), &hops);
            gained |= hops.iter().any(|hop| before.iter().all(|old| old.face != hop.face));
        }
        if gained {
            self.workers.reforward();
        }
    }

    pub(super) fn set_face_up(&mut self, face: FaceId, up: bool) {
        if up && self.down.remove(&face) {
            self.rib.touch(face);
        } else if !up && self.down.insert(face) {
            self.rib.touch(face);
            self.commit_routes();
            self.workers.give_up_on(face);
        }
    }

    pub fn choose_strategy(&mut self, prefix: &NameBuf, strategy: Option<Strategy>) {
        self.fib.set_strategy(prefix.as_name(), strategy);
        match strategy {
            Some(strategy) => self.strategies.insert(prefix.clone(), strategy),
            None => self.strategies.remove(prefix),
        };
    }

    /// Makes the configuration's routes and strategies, in place of those that it had before. Gives
    /// the routes that could not be made.
    pub(super) fn install_configured(&mut self) -> Vec<anyhow::Error> {
        self.rib.add_next_hop(&management::prefix(Scope::Localhost), FaceId::MANAGEMENT, 0);
        let registrations = Scope::Localhop.name("rib", "").as_name().prefix(3).to_buf();
        match self.config.access.localhop {
            true => self.rib.add_next_hop(&registrations, FaceId::MANAGEMENT, 0),
            false => self.rib.remove_next_hop(&registrations, FaceId::MANAGEMENT),
        }
        for (prefix, strategy) in self.config.strategies.clone() {
            self.choose_strategy(&prefix, Some(strategy));
        }
        let (before, mut errors) = (std::mem::take(&mut self.configured), Vec::new());
        for route in self.config.routes.clone() {
            match self
                .keep_face(&route.via)
                .with_context(|| format!("no route for {}", route.prefix))
            {
                Ok(face) => {
                    self.set_face_up(
                        face,
                        self.faces.face(face.number().into()).is_some_and(|face| face.up),
                    );
                    let (cost, flags) = (route.cost, route.flags);
                    self.rib.register(
                        &route.prefix,
                        Route { face, origin: origin::STATIC, cost, flags, expires: None },
                    );
                    self.configured.insert((route.prefix, face));
                }
                Err(error) => errors.push(error),
            }
        }
        for (prefix, face) in before.difference(&self.configured) {
            self.rib.unregister(prefix, *face, origin::STATIC);
        }
        self.commit_routes();
        before.into_iter().for_each(|(_, face)| self.release_face(face));
        self.update_pool_settings();
        errors
    }

    /// A face to `uri` that neither idleness nor an error closes.
    pub fn keep_face(&self, uri: &FaceUri) -> Result<FaceId, poolcache_faces::Error> {
        Ok(self
            .faces
            .maintain(uri, &FaceOptions { mtu: self.config.mtu, ..FaceOptions::default() })?
            .id)
    }

    /// Undoes [`keep_face`](Self::keep_face), unless something still leads there.
    pub fn release_face(&self, face: FaceId) {
        let number = face.number().into();
        let member = self.pool.as_ref().is_some_and(|pool| pool.uses(face));
        if member || self.rib.leads_to(face) || self.neighbours.contains(&face) {
            return;
        }
        match self.faces.face(number).map(|face| face.uri) {
            // Its peer may be a client too. Idleness will close it, if it has not closed already.
            Some(FaceUri::Udp(_)) => {
                let persistency = Some(FacePersistency::OnDemand);
                let _ = self
                    .faces
                    .update(number, &FaceOptions { persistency, ..FaceOptions::default() });
            }
            Some(FaceUri::Tcp(_) | FaceUri::Unix(_)) => _ = self.faces.destroy(number),
            _ => {}
        }
    }
}
