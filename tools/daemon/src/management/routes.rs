//! The commands of the modules `rib`, `fib` and `strategy-choice`.

use std::time::{Duration, Instant};

use poolcache_dataplane::FaceId;
use poolcache_faces::FaceInfo;
use poolcache_wire::NameBuf;
use poolcache_wire::management::route_flags::CHILD_INHERIT;
use poolcache_wire::management::{Command, ControlParameters, PrefixAnnouncement, origin};

use super::command::{CommandResult, refuse, target_face};
use crate::config::MAX_PREFIX_COMPONENTS;
use crate::forwarder::Forwarder;
use crate::rib::Route;
use crate::strategy;

/// How many routes an application that is no operator may have, so that one cannot fill the RIB.
const MAX_ROUTES_PER_APPLICATION: usize = 4096;
const MAX_STRATEGY_CHOICES: usize = 65_536;
/// NLSR asks for 2^63 - 1 ms and means "never". Anything beyond a century is read that way.
const FOREVER_MS: u64 = 100 * 365 * 24 * 3600 * 1000;

/// The registration that a `rib/announce` amounts to.
pub fn announced(command: &Command<'_>) -> CommandResult {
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

fn check_depth(prefix: &NameBuf) -> CommandResult<()> {
    match prefix.as_name().len() {
        0..=MAX_PREFIX_COMPONENTS => Ok(()),
        _ => refuse(414, format!("Prefix cannot exceed {MAX_PREFIX_COMPONENTS} components")),
    }
}

/// The face that a new route or next hop leads to, if there is room for it.
fn admit(
    forwarder: &Forwarder,
    sender: &FaceInfo,
    request: &ControlParameters,
) -> CommandResult<FaceId> {
    let prefix = prefix_of(request);
    check_depth(&prefix)?;
    let (_, Some(face)) = target_face(forwarder, sender, request) else {
        return refuse(410, "Face not found");
    };
    let origin = request.origin.unwrap_or(origin::APP);
    if forwarder
        .rib
        .routes_of(&prefix)
        .iter()
        .any(|route| (route.face, route.origin) == (face, origin))
    {
        return Ok(face);
    }
    let operator = forwarder.config.access.is_operator(sender);
    if !forwarder.rib.has_room(forwarder.config.max_routes, operator) {
        refuse(507, "the RIB is full; raise management.max_routes")
    } else if !operator && forwarder.rib.count_to(face) >= MAX_ROUTES_PER_APPLICATION {
        refuse(507, format!("an application may have {MAX_ROUTES_PER_APPLICATION} routes"))
    } else {
        Ok(face)
    }
}

pub fn register(
    forwarder: &mut Forwarder,
    sender: &FaceInfo,
    mut request: ControlParameters,
) -> CommandResult {
    let (face, prefix) = (admit(forwarder, sender, &request)?, prefix_of(&request));
    let lifetime = request.expiration_ms.filter(|&ms| ms < FOREVER_MS).map(Duration::from_millis);
    let route = Route {
        face,
        origin: *request.origin.get_or_insert(origin::APP),
        cost: *request.cost.get_or_insert(0),
        flags: *request.flags.get_or_insert(CHILD_INHERIT),
        expires: lifetime.map(|lifetime| Instant::now() + lifetime),
    };
    tracing::debug!(%prefix, face = face.number(), origin = route.origin, cost = route.cost, "route added");
    forwarder.rib.register(&prefix, route);
    forwarder.rib.expire(Instant::now());
    Ok(ControlParameters { face_id: Some(face.number().into()), ..request })
}

pub fn unregister(
    forwarder: &mut Forwarder,
    sender: &FaceInfo,
    mut request: ControlParameters,
) -> ControlParameters {
    let (number, face) = target_face(forwarder, sender, &request);
    let origin = *request.origin.get_or_insert(origin::APP);
    if let Some(face) = face {
        forwarder.rib.unregister(&prefix_of(&request), face, origin);
    }
    ControlParameters { face_id: Some(number), ..request }
}

pub fn add_next_hop(
    forwarder: &mut Forwarder,
    sender: &FaceInfo,
    mut request: ControlParameters,
) -> CommandResult {
    let face = admit(forwarder, sender, &request)?;
    forwarder.rib.add_next_hop(&prefix_of(&request), face, *request.cost.get_or_insert(0));
    Ok(ControlParameters { face_id: Some(face.number().into()), ..request })
}

pub fn remove_next_hop(
    forwarder: &mut Forwarder,
    sender: &FaceInfo,
    request: ControlParameters,
) -> ControlParameters {
    let (number, face) = target_face(forwarder, sender, &request);
    if let Some(face) = face {
        forwarder.rib.remove_next_hop(&prefix_of(&request), face);
    }
    ControlParameters { face_id: Some(number), ..request }
}

pub fn set_strategy(forwarder: &mut Forwarder, request: ControlParameters) -> CommandResult {
    let prefix = prefix_of(&request);
    check_depth(&prefix)?;
    let wanted = request.strategy.clone().unwrap_or_default();
    let chosen = strategy::named(wanted.as_name())
        .or_else(|error| refuse(error.code(), error.to_string()))?;
    if forwarder.strategies.len() >= MAX_STRATEGY_CHOICES
        && !forwarder.strategies.contains_key(&prefix)
    {
        return refuse(507, "there are too many strategy choices");
    }
    forwarder.set_strategy(&prefix, Some(chosen));
    Ok(ControlParameters { strategy: Some(strategy::name_of(chosen)), ..request })
}

pub fn unset_strategy(forwarder: &mut Forwarder, request: ControlParameters) -> ControlParameters {
    forwarder.set_strategy(&prefix_of(&request), None);
    request
}
