//! The commands of the modules `rib`, `fib` and `strategy-choice`.

use std::time::{Duration, Instant};

use poolcache_dataplane::FaceId;
use poolcache_faces::FaceInfo;
use poolcache_wire::NameBuf;
use poolcache_wire::management::route_flags::CHILD_INHERIT;
use poolcache_wire::management::{
    Command, ControlParameters, ControlResponse, PrefixAnnouncement, origin,
};

use super::{Outcome, refuse};
use crate::node::Node;
use crate::rib::{MAX_DEPTH, Route};
use crate::strategy;

/// How many routes an application that is no operator may have, so that one cannot fill the RIB.
const MAX_ROUTES_PER_APPLICATION: usize = 4096;
const MAX_STRATEGY_CHOICES: usize = 65_536;
/// NLSR asks for 2^63 - 1 ms and means "never". So does anything beyond a century.
const FOREVER_MS: u64 = 100 * 365 * 24 * 3600 * 1000;

/// The registration that a `rib/announce` amounts to.
pub(super) fn announced(command: &Command<'_>) -> Outcome {
    let announcement =
        command.announcement().or_else(|e| refuse(400, format!("malformed announcement: {e}")))?;
    Ok(ControlParameters {
        origin: Some(origin::PREFIX_ANNOUNCEMENT),
        cost: Some(PrefixAnnouncement::ROUTE_COST),
        expiration_ms: Some(announcement.lifetime_ms(crate::unix_ms())),
        name: Some(announcement.name),
        ..ControlParameters::default()
    })
}

fn prefix_of(request: &ControlParameters) -> NameBuf {
    request.name.clone().unwrap_or_default()
}

fn check_depth(prefix: &NameBuf) -> Result<(), Box<ControlResponse>> {
    match prefix.as_name().len() {
        0..=MAX_DEPTH => Ok(()),
        _ => refuse(414, format!("Prefix cannot exceed {MAX_DEPTH} components")),
    }
}

impl Node {
    /// The face that a new route or next hop leads to, if there is room for it.
    fn admit(
        &self,
        sender: &FaceInfo,
        request: &ControlParameters,
    ) -> Result<FaceId, Box<ControlResponse>> {
        let prefix = prefix_of(request);
        check_depth(&prefix)?;
        let (_, Some(face)) = self.subject(sender, request) else {
            return refuse(410, "Face not found");
        };
        let origin = request.origin.unwrap_or(origin::APP);
        if self
            .rib
            .routes_of(&prefix)
            .iter()
            .any(|route| (route.face, route.origin) == (face, origin))
        {
            return Ok(face);
        }
        let operator = self.config.access.is_operator(sender);
        if !self.rib.has_room(self.config.max_routes, operator) {
            refuse(507, "the RIB is full; raise management.max_routes")
        } else if !operator && self.rib.claims_of(face) >= MAX_ROUTES_PER_APPLICATION {
            refuse(507, format!("an application may have {MAX_ROUTES_PER_APPLICATION} routes"))
        } else {
            Ok(face)
        }
    }

    pub(super) fn register(
        &mut self,
        sender: &FaceInfo,
        mut request: ControlParameters,
    ) -> Outcome {
        let (face, prefix) = (self.admit(sender, &request)?, prefix_of(&request));
        let lifetime =
            request.expiration_ms.filter(|&ms| ms < FOREVER_MS).map(Duration::from_millis);
        let route = Route {
            face,
            origin: *request.origin.get_or_insert(origin::APP),
            cost: *request.cost.get_or_insert(0),
            flags: *request.flags.get_or_insert(CHILD_INHERIT),
            expires: lifetime.map(|lifetime| Instant::now() + lifetime),
        };
        tracing::debug!(%prefix, face = face.number(), origin = route.origin, cost = route.cost, "route added");
        self.rib.register(&prefix, route);
        self.rib.expire(Instant::now());
        Ok(ControlParameters { face_id: Some(face.number().into()), ..request })
    }

    pub(super) fn unregister(
        &mut self,
        sender: &FaceInfo,
        mut request: ControlParameters,
    ) -> ControlParameters {
        let (number, face) = self.subject(sender, &request);
        let origin = *request.origin.get_or_insert(origin::APP);
        if let Some(face) = face {
            self.rib.unregister(&prefix_of(&request), face, origin);
        }
        ControlParameters { face_id: Some(number), ..request }
    }

    pub(super) fn add_next_hop(
        &mut self,
        sender: &FaceInfo,
        mut request: ControlParameters,
    ) -> Outcome {
        let face = self.admit(sender, &request)?;
        self.rib.add_next_hop(&prefix_of(&request), face, *request.cost.get_or_insert(0));
        Ok(ControlParameters { face_id: Some(face.number().into()), ..request })
    }

    pub(super) fn remove_next_hop(
        &mut self,
        sender: &FaceInfo,
        request: ControlParameters,
    ) -> ControlParameters {
        let (number, face) = self.subject(sender, &request);
        if let Some(face) = face {
            self.rib.remove_next_hop(&prefix_of(&request), face);
        }
        ControlParameters { face_id: Some(number), ..request }
    }

    pub(super) fn set_strategy(&mut self, request: ControlParameters) -> Outcome {
        let prefix = prefix_of(&request);
        check_depth(&prefix)?;
        let wanted = request.strategy.clone().unwrap_or_default();
        let chosen = strategy::named(wanted.as_name())
            .or_else(|error| refuse(error.code(), error.to_string()))?;
        if self.strategies.len() >= MAX_STRATEGY_CHOICES && !self.strategies.contains_key(&prefix) {
            return refuse(507, "there are too many strategy choices");
        }
        self.choose_strategy(&prefix, Some(chosen));
        Ok(ControlParameters { strategy: Some(strategy::name_of(chosen)), ..request })
    }

    pub(super) fn unset_strategy(&mut self, request: ControlParameters) -> ControlParameters {
        self.choose_strategy(&prefix_of(&request), None);
        request
    }
}
