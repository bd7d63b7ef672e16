//! AFIRM's FIB, which is learned from Data and mended by Recovery packets.

use poolcache_engine::scheme::Context;
use poolcache_tables::{BoundedMap, FaceId};
use poolcache_wire::Name;

use super::{Faces, prefixes};
use crate::iot::trailer::Trace;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    Good,
    /// Its sensor has left. Its faces stay for the Recovery that may follow.
    Withdrawn,
    /// Names under this prefix lie behind different faces.
    Ambiguous,
}

pub(super) struct Route {
    pub upstream: FaceId,
    /// The routers that were given Data or a Recovery, and so have a route that leads here.
    pub downstreams: Faces,
    /// With the hops to this node.
    pub trace: Trace,
    pub standing: Standing,
    /// A search has passed, and whatever answers it is right.
    pub is_doubted: bool,
}

impl Route {
    pub fn new(upstream: FaceId, trace: Trace) -> Self {
        let (downstreams, standing) = (Faces::new(), Standing::Good);
        Self { upstream, downstreams, trace, standing, is_doubted: false }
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
        prefixes(name).find_map(|prefix| self.0.get(context.key(prefix).hash.0))
    }

    /// The route of a sensor or else of its siblings. A shorter prefix may lead anywhere.
    pub fn of_family(&self, context: &Context<'_>, sensor: Name<'_>) -> Option<&Route> {
        prefixes(sensor).take(2).find_map(|prefix| self.0.get(context.key(prefix).hash.0))
    }

    pub fn set(&mut self, context: &Context<'_>, name: Name<'_>, route: Route) {
        self.0.insert(context.key(name).hash.0, route);
    }

    /// Data of a sensor has come by `face`. The whole name keeps the face with the fewest hops, and
    /// a prefix keeps its face for as long as there is only one.
    pub fn learn(&mut self, context: &Context<'_>, sensor: Name<'_>, face: FaceId, trace: Trace) {
        for prefix in prefixes(sensor).take(if trace.is_specific { 1 } else { usize::MAX }) {
            let Some(route) = self.exact(context, prefix) else {
                self.set(context, prefix, Route::new(face, trace));
                continue;
            };
            let is_same = route.upstream == face;
            if prefix != sensor {
                if !is_same && route.trace.gateway != trace.gateway {
                    route.standing = Standing::Ambiguous;
                } else if trace.hops < route.trace.hops {
                    (route.upstream, route.trace) = (face, trace);
                }
            } else if is_same
                || route.is_doubted
                || route.standing != Standing::Good
                || route.trace.gateway == trace.gateway && trace.hops < route.trace.hops
            {
                let downstreams = std::mem::take(&mut route.downstreams);
                *route = Route { downstreams, ..Route::new(face, trace) };
            }
        }
    }
}
