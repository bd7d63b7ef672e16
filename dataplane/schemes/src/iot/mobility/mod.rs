//! The mobility layer, which finds producers that move (Meddeb, 2017, chapter 6). Its mode
//! (flooding, COBRA or AFIRM) chooses an Interest's faces in place of the FIB, unless the wrapped
//! scheme or a forwarding hint has already chosen.

mod afirm;
mod attached;
mod bloom;
mod cobra;
mod common;
mod recovery;
mod routes;

use poolcache_engine::scheme::{Context, Forward, Miss, Plan, Request};
use poolcache_node::sensors::Mobility;
use poolcache_node::{NodeInfo, Role};
use poolcache_tables::{BoundedMap, FaceId, Instant};
use poolcache_wire::Name;

use self::afirm::Afirm;
use self::cobra::Cobra;
pub(super) use self::common::Arrival;
use self::common::{Choice, Faces};
use super::codec::Id;
use super::gateway::Gateway;
use super::trailer::{Origin, Trailer};
use crate::retransmissions::RetransmissionTracker;

/// Gives a search a different PIT entry from the Interest that started it, which may wait at the
/// same node.
const SEARCH_LEG: u64 = 0x5ea2_c400_0000_0000;

const REMEMBERED_INTERESTS: usize = 1 << 14;

enum Mode {
    Flooding,
    Cobra(Cobra),
    Afirm(Box<Afirm>),
}

pub(super) struct MobilityLayer {
    mode: Mode,
    id: Id,
    retransmissions: RetransmissionTracker,
    /// The incoming face and the time of recently forwarded Interests, by [`interest_id`].
    forwarded: BoundedMap<(FaceId, Instant)>,
    duplicates: u64,
    flooded: u64,
    searches: u64,
}

/// A hash of name and nonce, which is the same for all copies of a flooded Interest.
fn interest_id(request: &Request<'_>) -> Option<u64> {
    Some(request.key.hash.0 ^ Id::of(request.interest.nonce()?.0.to_be_bytes()).0)
}

fn is_search(context: &Context<'_>, request: &Request<'_>) -> bool {
    Trailer::split(request.state).1.is_search && context.node().is_peer(request.face)
}

/// Every face behind which a producer of the name may be.
fn flood_faces(context: &Context<'_>, miss: &Miss<'_>) -> Faces {
    let mut faces: Faces =
        context.node().peers().chain(context.node().faces(Role::Producer)).collect();
    for hop in miss.hops {
        if !faces.contains(&hop.face) {
            faces.push(hop.face);
        }
    }
    faces
}

impl MobilityLayer {
    pub fn new(node: &NodeInfo) -> Option<Self> {
        let mode = match node.iot.mobility {
            Mobility::None => return None,
            Mobility::Flooding => Mode::Flooding,
            Mobility::Cobra => Mode::Cobra(Cobra::default()),
            Mobility::Afirm => Mode::Afirm(Box::new(Afirm::new(node))),
        };
        let (id, retransmissions) = (Id::of(&node.name), RetransmissionTracker::default());
        Some(Self {
            mode,
            id,
            retransmissions,
            forwarded: BoundedMap::new(REMEMBERED_INTERESTS),
            duplicates: 0,
            flooded: 0,
            searches: 0,
        })
    }

    /// Whether an Interest is a copy of one that this node has already forwarded. A slow copy may
    /// arrive after the Data has removed the PIT entry, and would otherwise start the whole flood
    /// again.
    pub fn is_duplicate(&mut self, context: &Context<'_>, request: &Request<'_>) -> bool {
        let earlier = interest_id(request).and_then(|interest_id| self.forwarded.get(interest_id));
        let is_copy = |&(face, at): &(FaceId, Instant)| {
            face != request.face
                && context.now() < at.plus_ms(request.interest.lifetime_ms().into())
        };
        let is_duplicate = earlier.is_some_and(is_copy) && context.node().is_peer(request.face);
        self.duplicates += u64::from(is_duplicate);
        is_duplicate
    }

    pub fn on_interest(context: &Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        if is_search(context, request) {
            plan.leg ^= SEARCH_LEG;
        }
    }

    /// Returns whether the Interest goes on as a search.
    pub fn on_miss(
        &mut self,
        context: &mut Context<'_>,
        miss: &Miss<'_>,
        forward: &mut Forward,
    ) -> bool {
        let request = &miss.request;
        let is_already_routed = !forward.via.is_empty()
            || forward.first_hint.is_some()
            || request.interest.hints().count() > miss.spent_hints + forward.drop_hints;
        if is_already_routed || !context.node().iot.covers(request.key.name) {
            return false;
        }
        if let Some(interest_id) = interest_id(request) {
            self.forwarded.insert(interest_id, (request.face, context.now()));
        }
        let was_search = is_search(context, request);
        let came_from = Some(request.face).filter(|_| !forward.turn_back);
        let mut faces = flood_faces(context, miss);
        faces.retain(|face| Some(*face) != came_from);
        // Most nodes on a flood never get the Data, so a repeated Interest is a sign of loss only
        // at the node where the flood starts.
        let is_first = !context.node().is_peer(request.face) || forward.turn_back;
        let mut failures = || self.retransmissions.on_interest(request.key.hash, context.now());
        let choice = match &mut self.mode {
            Mode::Flooding => Choice::Flood,
            Mode::Cobra(_) if was_search => Choice::Search,
            Mode::Cobra(cobra) => match failures() {
                2.. if is_first => Choice::Search,
                failures => cobra.choose(context, request.key.name, &faces, failures > 0),
            },
            Mode::Afirm(afirm) => {
                let has_failed = was_search || is_first && failures() > 0;
                afirm.choose(context, request, came_from, has_failed)
            }
        };
        let searches = matches!(choice, Choice::Search);
        if searches && !was_search {
            // The producer may well be back the way that the Interest came.
            if came_from.is_some_and(|face| context.node().is_peer(face)) {
                faces.push(request.face);
            }
            forward.nonce_salt = (forward.nonce_salt ^ self.id.salt().rotate_left(7)) | 1;
            self.searches += 1;
        }
        forward.via = match choice {
            Choice::Faces(faces) => faces,
            Choice::Flood | Choice::Search => {
                self.flooded += faces.len() as u64;
                faces
            }
        };
        searches
    }

    /// Returns the origin to send with a cached copy.
    pub fn on_hit(&mut self, context: &Context<'_>, to: FaceId, name: Name<'_>) -> Option<Origin> {
        let Mode::Afirm(afirm) = &mut self.mode else { return None };
        afirm.on_hit(context, to, name)
    }

    /// Learns routes from Data, and returns the origin to send on with it.
    pub fn on_data(&mut self, context: &mut Context<'_>, arrival: &Arrival<'_>) -> Option<Origin> {
        let answer = arrival.answer;
        if !answer.waiting.is_empty() {
            self.retransmissions.on_data(context, answer.key.name);
        }
        match &mut self.mode {
            Mode::Afirm(afirm) => return afirm.on_data(context, arrival),
            Mode::Cobra(cobra) if !answer.waiting.is_empty() => cobra.learn(context, answer),
            _ => {}
        }
        None
    }

    /// Returns whether the message was for this layer.
    pub fn on_message(
        &mut self,
        context: &mut Context<'_>,
        gateway: &mut Gateway,
        from: FaceId,
        payload: &[u8],
    ) -> bool {
        let Mode::Afirm(afirm) = &mut self.mode else { return false };
        afirm.on_message(context, gateway, from, payload)
    }

    pub fn on_timer(&mut self, context: &mut Context<'_>, gateway: &mut Gateway) {
        if let Mode::Afirm(afirm) = &mut self.mode {
            afirm.on_timer(context, gateway);
        }
    }

    pub fn counters(&self) -> Vec<(&'static str, u64)> {
        let mut counters = vec![
            ("flooded", self.flooded),
            ("searches", self.searches),
            ("flood_duplicates", self.duplicates),
        ];
        if let Mode::Afirm(afirm) = &self.mode {
            counters.extend(afirm.counters());
        }
        counters
    }
}
