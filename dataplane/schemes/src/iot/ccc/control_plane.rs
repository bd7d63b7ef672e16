//! Carries CCC's control messages and updates between nodes.
//!
//! A node learns its route to another from the face on which that node's latest message first
//! arrived, so CCC needs no configured routes except those to the producers.

use std::time::Duration;

use poolcache_engine::scheme::Context;
use poolcache_node::NodeInfo;
use poolcache_tables::{BoundedMap, FaceId, Instant};

use super::message::{Message, RoutedBody, Tier, UpdateHeader, encode_data_state};
use crate::iot::codec::{Id, Remaining};
use crate::peers;

/// The controller counts as gone after this many missed beacons.
const SILENT_BEACONS: u32 = 3;
/// How long to remember that a neighbour belongs to another system.
const FOREIGN_TIMEOUT: Duration = Duration::from_secs(600);
const MAX_NODES: usize = 1 << 16;
/// The hop limit of a routed message or an update, in case stale routes form a loop.
pub(super) const MAX_HOPS: u8 = 64;

/// The route to the controller, learned from its latest beacon.
struct Uplink {
    controller: Id,
    face: FaceId,
    serial: u32,
    until: Instant,
    leaves_system: bool,
}

pub(super) struct ControlPlane {
    pub id: Id,
    pub system: Id,
    pub is_controller: bool,
    period: Duration,
    next_beacon: (Instant, u32),
    uplink: Option<Uplink>,
    routes: BoundedMap<FaceId>,
    /// The faces of neighbours in other systems, and until when each entry holds.
    foreign: Vec<(FaceId, Instant)>,
    /// Counts the messages and updates that had no route or no hops left.
    pub undeliverable: u64,
}

/// Whether `serial` comes after `other`, allowing for wrap-around.
pub(super) fn is_later(serial: u32, other: u32) -> bool {
    serial.wrapping_sub(other).cast_signed() > 0
}

impl ControlPlane {
    pub fn new(node: &NodeInfo, period: Duration) -> Self {
        let id = Id::of(&node.name);
        let is_controller = node.controller.as_ref() == Some(&node.name);
        let named = node.iot.system.as_ref().filter(|_| !is_controller);
        Self {
            id,
            system: named.map_or(id, |system| Id::of(format!("system {system}"))),
            is_controller,
            period,
            next_beacon: (Instant::ZERO, 0),
            uplink: None,
            routes: BoundedMap::new(MAX_NODES),
            foreign: Vec::new(),
            undeliverable: 0,
        }
    }

    fn uplink(&self, now: Instant) -> Option<&Uplink> {
        self.uplink.as_ref().filter(|uplink| now < uplink.until)
    }

    /// The controller, if it is another node and alive.
    pub fn controller(&self, now: Instant) -> Option<Id> {
        self.uplink(now).map(|uplink| uplink.controller)
    }

    pub fn has_heard_beacon(&self) -> bool {
        self.uplink.is_some()
    }

    /// Whether this node is a gateway: its next hop towards the controller is in another system.
    pub fn is_gateway(&self, now: Instant) -> bool {
        self.uplink(now).is_some_and(|uplink| uplink.leaves_system)
    }

    pub fn face_to(&self, context: &Context<'_>, to: Id) -> Option<FaceId> {
        let up = self.uplink(context.now()).filter(|uplink| uplink.controller == to);
        let face = up.map(|uplink| uplink.face).or_else(|| self.routes.get(to.0).copied());
        face.filter(|&face| context.node().is_peer(face))
    }

    pub fn learn_route(&mut self, to: Id, face: FaceId) {
        if self.uplink.as_ref().is_none_or(|uplink| uplink.controller != to) {
            self.routes.insert(to.0, face);
        }
    }

    pub fn on_timer(&mut self, context: &mut Context<'_>) {
        if !self.is_controller {
            return;
        }
        let (due, serial) = self.next_beacon;
        if due <= context.now() {
            self.next_beacon = (context.now() + self.period, serial.wrapping_add(1));
            self.flood_beacon(context, self.id, serial, None);
        }
        context.wake_at(self.next_beacon.0);
    }

    pub fn on_beacon(
        &mut self,
        context: &mut Context<'_>,
        face: FaceId,
        controller: Id,
        serial: u32,
        system: Id,
    ) {
        let now = context.now();
        let is_newer = |old: &Uplink| old.controller == controller && is_later(serial, old.serial);
        if !self.is_controller && self.uplink(now).is_none_or(is_newer) {
            let (until, leaves_system) =
                (now + self.period * SILENT_BEACONS, system != self.system);
            self.uplink = Some(Uplink { controller, face, serial, until, leaves_system });
            self.flood_beacon(context, controller, serial, Some(face));
        }
    }

    fn flood_beacon(
        &self,
        context: &mut Context<'_>,
        controller: Id,
        serial: u32,
        from: Option<FaceId>,
    ) {
        let beacon = Message::Beacon { controller, serial, system: self.system }.encode();
        peers::broadcast(context, &beacon, from);
    }

    pub fn mark_foreign(&mut self, face: FaceId, now: Instant) {
        self.foreign.retain(|&(other, until)| other != face && now < until);
        self.foreign.push((face, now + FOREIGN_TIMEOUT));
    }

    /// Sends a payload to the neighbours in this node's system, except the one that it came `from`.
    pub fn flood_system(&self, context: &mut Context<'_>, payload: &[u8], from: Option<FaceId>) {
        let now = context.now();
        let is_foreign = |face| self.foreign.iter().any(|&(f, until)| f == face && now < until);
        for face in context.node().peers() {
            if self.system != self.id && Some(face) != from && !is_foreign(face) {
                context.send_message(face, payload);
            }
        }
    }

    pub fn send(&mut self, context: &mut Context<'_>, to: Id, tier: Tier, body: RoutedBody) {
        let message = Message::Routed { from: self.id, to, hops_left: MAX_HOPS, tier, body };
        self.relay(context, to, &message);
    }

    pub fn relay(&mut self, context: &mut Context<'_>, to: Id, message: &Message) {
        match self.face_to(context, to) {
            Some(face) => context.send_message(face, &message.encode()),
            None => self.undeliverable += 1,
        }
    }

    pub fn forward_update(
        &mut self,
        context: &mut Context<'_>,
        header: UpdateHeader,
        packet: &[u8],
        end: Instant,
    ) {
        match (self.face_to(context, header.to), header.hops_left.checked_sub(1)) {
            (Some(face), Some(hops_left)) => {
                let remaining = Remaining::until(end, context.now());
                let state =
                    encode_data_state(remaining, Some(UpdateHeader { hops_left, ..header }));
                context.send(face, packet, &state);
            }
            _ => self.undeliverable += 1,
        }
    }
}
