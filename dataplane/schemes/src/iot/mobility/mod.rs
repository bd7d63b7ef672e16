//! Finding producers that move (Meddeb, 2017, chapter 6). A mode chooses the faces of an Interest in
//! the FIB's place, unless the scheme or a forwarding hint has already chosen.

mod afirm;
mod attached;
mod bloom;
mod cobra;
mod recovery;
mod routes;

use poolcache_engine::scheme::{Answer, Context, Forward, Miss, Plan, Request};
use poolcache_node::{NodeInfo, Role};
use poolcache_tables::{BoundedMap, FaceId, Instant};
use poolcache_wire::Name;
use smallvec::SmallVec;

use self::afirm::Afirm;
use self::cobra::Cobra;
use super::codec::Id;
use super::gateway::Gateway;
use super::trailer::{Trace, Trailer};
use crate::bounds::MAX_DEPTH;
use crate::unanswered::Unanswered;
use poolcache_node::sensors::Mobility;

/// Keeps a search apart from the Interest that set it off, which may wait at the same node.
const SEARCH_LEG: u64 = 0x5ea2_c400_0000_0000;

const REMEMBERED_INTERESTS: usize = 1 << 14;

type Faces = SmallVec<[FaceId; 4]>;

/// Data, with what the layers know about it.
pub(super) struct Arrival<'a> {
    pub answer: &'a Answer<'a>,
    pub trace: Option<Trace>,
    /// If it came straight from a sensor of this node: until when it is valid.
    pub sensor_until: Option<Instant>,
}

/// Where an Interest is to go.
enum Choice {
    These(Faces),
    /// To every neighbour, each of which chooses for itself.
    Flood,
    /// To every node, because routes have failed.
    Search,
}

enum Mode {
    Flooding,
    Cobra(Cobra),
    Afirm(Box<Afirm>),
}

pub(super) struct Finder {
    mode: Mode,
    id: Id,
    unanswered: Unanswered,
    /// Where and when recent Interests came first.
    forwarded: BoundedMap<(FaceId, Instant)>,
    duplicates: u64,
    flooded: u64,
    searches: u64,
}

/// A name and its prefixes, longest first.
fn prefixes(name: Name<'_>) -> impl Iterator<Item = Name<'_>> {
    let shorter = name.prefixes().filter(|p| *p != name && !p.is_empty()).take(MAX_DEPTH);
    shorter.chain([name]).collect::<SmallVec<[_; 8]>>().into_iter().rev()
}

/// The same for all copies of one Interest.
fn identity(request: &Request<'_>) -> Option<u64> {
    Some(request.key.hash.0 ^ Id::of(request.interest.nonce()?.0.to_be_bytes()).0)
}

fn is_search(context: &Context<'_>, request: &Request<'_>) -> bool {
    Trailer::split(request.state).1.is_search && context.node().is_peer(request.face)
}

/// Every face behind which a producer of the name may be.
fn everywhere(context: &Context<'_>, miss: &Miss<'_>) -> Faces {
    let mut faces: Faces =
        context.node().peers().chain(context.node().faces(Role::Producer)).collect();
    for hop in miss.hops {
        if !faces.contains(&hop.face) {
            faces.push(hop.face);
        }
    }
    faces
}

impl Finder {
    pub fn new(node: &NodeInfo) -> Option<Self> {
        let mode = match node.iot.mobility {
            Mobility::None => return None,
            Mobility::Flooding => Mode::Flooding,
            Mobility::Cobra => Mode::Cobra(Cobra::default()),
            Mobility::Afirm => Mode::Afirm(Box::new(Afirm::new(node))),
        };
        let (id, unanswered) = (Id::of(&node.name), Unanswered::default());
        Some(Self {
            mode,
            id,
            unanswered,
            forwarded: BoundedMap::new(REMEMBERED_INTERESTS),
            duplicates: 0,
            flooded: 0,
            searches: 0,
        })
    }

    /// A slow copy of a flooded Interest may come when the Data has already ended its PIT entry,
    /// and would set off the whole flood again.
    pub fn is_duplicate(&mut self, context: &Context<'_>, request: &Request<'_>) -> bool {
        let earlier = identity(request).and_then(|identity| self.forwarded.get(identity));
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
        let is_steered = !forward.via.is_empty()
            || forward.first_hint.is_some()
            || request.interest.hints().count() > miss.spent_hints + forward.drop_hints;
        if is_steered || !context.node().iot.covers(request.key.name) {
            return false;
        }
        if let Some(identity) = identity(request) {
            self.forwarded.insert(identity, (request.face, context.now()));
        }
        let was_search = is_search(context, request);
        let came_from = Some(request.face).filter(|_| !forward.turn_back);
        let mut faces = everywhere(context, miss);
        faces.retain(|face| Some(*face) != came_from);
        // A flood leaves most nodes without an answer, so only where it starts is silence a loss.
        let is_first = !context.node().is_peer(request.face) || forward.turn_back;
        let mut failures = || self.unanswered.ask(request.key.hash, context.now());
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
            Choice::These(faces) => faces,
            Choice::Flood | Choice::Search => {
                self.flooded += faces.len() as u64;
                faces
            }
        };
        searches
    }

    /// Returns the trace to send with a cached copy.
    pub fn on_hit(&mut self, context: &Context<'_>, to: FaceId, name: Name<'_>) -> Option<Trace> {
        let Mode::Afirm(afirm) = &mut self.mode else { return None };
        afirm.on_hit(context, to, name)
    }

    /// Returns the trace to send on.
    pub fn on_data(&mut self, context: &mut Context<'_>, arrival: &Arrival<'_>) -> Option<Trace> {
        let answer = arrival.answer;
        if !answer.waiting.is_empty() {
            self.unanswered.answer(context, answer.key.name);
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
