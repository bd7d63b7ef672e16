//! AFIRM's FIB, which is learned from Data and repaired by Recovery packets.

use poolcache_engine::scheme::Context;
use poolcache_tables::{BoundedMap, FaceId};
use poolcache_wire::Name;

use super::common::{Faces, prefixes_longest_first};
use crate::iot::trailer::Origin;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum RouteState {
    Good,
    /// The sensor has left. The route keeps its faces, for the Recovery that may follow when the
    /// sensor attaches elsewhere.
    Withdrawn,
    /// Names under this prefix lie behind different faces.
    Ambiguous,
}

pub(super) struct Route {
    pub upstream: FaceId,
    /// The routers that were given Data or a Recovery, and so have a route that leads here.
    pub downstreams: Faces,
    /// The sensor's gateway, and the hops from there to this node.
    pub origin: Origin,
    pub state: RouteState,
    /// A search has passed through, so the next Data replaces this route.
    pub is_suspect: bool,
}

impl Route {
    pub fn new(upstream: FaceId, origin: Origin) -> Self {
        let (downstreams, state) = (Faces::new(), RouteState::Good);
        Self { upstream, downstreams, origin, state, is_suspect: false }
    }

    pub fn add_downstream(&mut self, context: &Context<'_>, face: FaceId) {
        if context.node().is_peer(face) && !self.downstreams.contains(&face) {
            self.downstreams.retain(|face| context.node().is_peer(*face));
            self.downstreams.push(face);
        }
    }
}

pub(super) struct Routes(BoundedMap<Route>);

impl Routes {
    pub fn new(limit: usize) -> Self {
        Self(BoundedMap::new(limit))
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn exact(&mut self, context: &Context<'_>, name: Name<'_>) -> Option<&mut Route> {
        self.0.get_mut(context.key(name).hash.0)
    }

    pub fn longest_match(&self, context: &Context<'_>, name: Name<'_>) -> Option<&Route> {
        prefixes_longest_first(name).find_map(|prefix| self.0.get(context.key(prefix).hash.0))
    }

    /// The route for a sensor's name, or else for its parent prefix. Shorter prefixes are ignored,
    /// since they may lead anywhere.
    pub fn exact_or_parent(&self, context: &Context<'_>, sensor: Name<'_>) -> Option<&Route> {
        prefixes_longest_first(sensor)
            .take(2)
            .find_map(|prefix| self.0.get(context.key(prefix).hash.0))
    }

    pub fn set(&mut self, context: &Context<'_>, name: Name<'_>, route: Route) {
        self.0.insert(context.key(name).hash.0, route);
    }

    /// Learns from a sensor's Data that arrived on `face`. The route for the full name keeps the
    /// face with the fewest hops. The route for a prefix becomes ambiguous once Data from another
    /// gateway arrives on another face.
    pub fn learn(&mut self, context: &Context<'_>, sensor: Name<'_>, face: FaceId, origin: Origin) {
        for prefix in
            prefixes_longest_first(sensor).take(if origin.is_specific { 1 } else { usize::MAX })
        {
            let Some(route) = self.exact(context, prefix) else {
                self.set(context, prefix, Route::new(face, origin));
                continue;
            };
            let is_same = route.upstream == face;
            if prefix != sensor {
                if !is_same && route.origin.gateway != origin.gateway {
                    route.state = RouteState::Ambiguous;
                } else if origin.hops < route.origin.hops {
                    (route.upstream, route.origin) = (face, origin);
                }
            } else if is_same
                || route.is_suspect
                || route.state != RouteState::Good
                || route.origin.gateway == origin.gateway && origin.hops < route.origin.hops
            {
                let downstreams = std::mem::take(&mut route.downstreams);
                *route = Route { downstreams, ..Route::new(face, origin) };
            }
        }
    }
}
