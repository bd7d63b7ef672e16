//! Installs the routes and strategies of the configuration, at the start and at each reload.

use std::collections::BTreeSet;

use anyhow::Context;
use poolcache_dataplane::FaceId;
use poolcache_wire::NameBuf;
use poolcache_wire::management::{Scope, origin};

use crate::forwarder::Forwarder;
use crate::management;
use crate::rib::Route;

/// The routes that the configuration has put into the RIB.
#[derive(Default)]
pub struct StaticRoutes(BTreeSet<(NameBuf, FaceId)>);

impl StaticRoutes {
    /// Replaces the installed routes with the configuration's, and returns an error for each that
    /// could not be made.
    pub fn install(&mut self, forwarder: &mut Forwarder) -> Vec<anyhow::Error> {
        let rib = &mut forwarder.rib;
        rib.add_next_hop(&management::prefix(Scope::Localhost), FaceId::MANAGEMENT, 0);
        let registrations = Scope::Localhop.name("rib", "").as_name().prefix(3).to_buf();
        match forwarder.config.access.localhop {
            true => rib.add_next_hop(&registrations, FaceId::MANAGEMENT, 0),
            false => rib.remove_next_hop(&registrations, FaceId::MANAGEMENT),
        }
        for (prefix, strategy) in forwarder.config.strategies.clone() {
            forwarder.set_strategy(&prefix, Some(strategy));
        }
        let (before, mut errors) = (std::mem::take(&mut self.0), Vec::new());
        for route in forwarder.config.routes.clone() {
            let face = forwarder.permanent_face(&route.via);
            match face.with_context(|| format!("no route for {}", route.prefix)) {
                Ok(face) => {
                    forwarder.set_face_up(face, forwarder.face(face).is_some_and(|face| face.up));
                    let (cost, flags) = (route.cost, route.flags);
                    let entry = Route { face, origin: origin::STATIC, cost, flags, expires: None };
                    forwarder.rib.register(&route.prefix, entry);
                    self.0.insert((route.prefix, face));
                }
                Err(error) => errors.push(error),
            }
        }
        for (prefix, face) in before.difference(&self.0) {
            forwarder.rib.unregister(prefix, *face, origin::STATIC);
        }
        forwarder.commit_routes();
        before.into_iter().for_each(|(_, face)| forwarder.release_face(face));
        errors
    }
}
