//! PoolCache (Alahmri, Al-Ahmadi and Belghith, 2021): each name has one owner in a pool, and only
//! the owner caches it.
//!
//! The member where an Interest enters puts the owner's name first in the forwarding hint. The
//! owner takes it off, and on a miss forwards by the content name. The two legs can cross the same
//! router, so they differ in their hint and their nonce. Only an Interest from outside the pool is
//! redirected, so members that disagree about the owner cause a miss and never a loop.
//!
//! A producer may be an application of the entry member, to which no other member has a route. The
//! entry then marks the Interest, and on a miss the owner sends it back.

use poolcache_engine::scheme::{
    Admission, Answer, Context, Delivery, Forward, Hit, Miss, NearCopies, Plan, Request, Scheme,
};
use poolcache_node::node_of;
use poolcache_node::pool::Member;
use poolcache_tables::{Cached, FaceId, Key, NextHop, Strategy};
use poolcache_wire::NackReason;

use crate::hop_state::mark;
use crate::{Param, Placement, SchemeKind};

const NEAR: Param = Param::whole(
    "near",
    "How many of the hottest names a member keeps a copy of although others own them",
    0,
    (0, 65536),
);

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "poolcache",
    "The members of a pool act as one cache, with one copy of each name",
    |params, _| Box::new(PoolCache { near_limit: params.count(&NEAR), ..PoolCache::default() }),
)
.with_params(&[NEAR])
.placed(Placement::Pool)
.shardable();

// What this node is to an Interest. One that only passes through has none of these.
/// It entered the pool here.
const ENTRY: u64 = 1;
/// It is this node's to answer: it entered at its owner, or a member sent it here.
const OWNER: u64 = 2;
/// It was last sent to another member, whose salt is the upper half of the note.
const REDIRECTED: u64 = 4;
/// The member that sent it here is the way to its producer.
const BACK: u64 = 8;
/// This node owns its name, and so keeps the Data even if that has a longer name with another owner.
const KEEP: u64 = 16;
/// Another member owns its name, but it is not redirected.
const STAYS: u64 = 32;

#[derive(Default)]
struct PoolCache {
    /// For the whole node.
    near_limit: usize,
    /// This worker's part of them.
    near: Option<NearCopies>,
    entered: u64,
    remote_requests: u64,
    local_hits: u64,
    near_hits: u64,
    remote_hits: u64,
    redirects: u64,
    fallbacks: u64,
}

/// The owner of a name, if that is another member.
fn other_owner<'a>(context: &Context<'a>, name: poolcache_wire::Name<'_>) -> Option<&'a Member> {
    let node = context.node();
    node.pool.as_ref()?.owner(name).filter(|owner| owner.name() != node.name)
}

/// A multicast Interest, as synchronisation protocols send, must reach every next hop of this node,
/// and one that names its next hop has no other.
fn has_own_way(context: &Context<'_>, request: &Request<'_>) -> bool {
    request.is_directed || context.strategy(request.interest.name()) == Strategy::Multicast
}

/// The next hops that the engine would choose from: those of the first hint that has any, or
/// without hints those of the name.
fn next_hops<'a>(context: &Context<'a>, miss: &Miss<'a>) -> &'a [NextHop] {
    let hints = || miss.request.interest.hints().skip(miss.spent_hints);
    let routed = hints().map(|hint| context.next_hops(hint)).find(|hops| !hops.is_empty());
    routed.unwrap_or(miss.hops)
}

/// [`KEEP`], if the request may get Data of a longer name and this node owns the name that it has.
fn keep_note(context: &Context<'_>, request: &Request<'_>) -> u64 {
    let keeps =
        request.interest.can_be_prefix() && other_owner(context, request.key.name).is_none();
    u64::from(keeps) * KEEP
}

impl PoolCache {
    fn near(&mut self, context: &Context<'_>) -> Option<&mut NearCopies> {
        let new = || NearCopies::new(context.part_of(self.near_limit));
        (self.near_limit > 0).then(|| self.near.get_or_insert_with(new))
    }

    fn admit_near(&mut self, context: &mut Context<'_>, key: Key<'_>) -> bool {
        match self.near(context).map(|near| near.admit(key)) {
            None | Some(Admission::Refused) => false,
            Some(Admission::Admitted) => true,
            Some(Admission::InPlaceOf(name)) => {
                context.erase(name.as_name());
                true
            }
        }
    }
}

impl Scheme for PoolCache {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        let (node, mut hints) = (context.node(), request.interest.hints());
        if node.pool.is_none() {
            plan.lookup = false;
        } else if node.is_peer(request.face) {
            plan.lookup = hints.next().and_then(node_of) == Some(node.name.as_bytes());
            if plan.lookup {
                (plan.note, plan.drop_hints) = (OWNER | keep_note(context, request), 1);
                self.remote_requests += 1;
                if *request.state == *mark() {
                    // It must not wait for one that went upstream, and may be what led here.
                    (plan.note, plan.leg) = (plan.note | BACK, request.face.to_bits().into());
                }
            }
        } else {
            // An outsider has no say in who owns a name. But it may be a member that this one has
            // not heard of, so what it has redirected is not redirected again.
            self.entered += 1;
            plan.drop_hints = hints.take_while(|&hint| node_of(hint).is_some()).count();
            plan.note = ENTRY | OWNER | keep_note(context, request);
            if plan.drop_hints == 0
                && let Some(owner) = other_owner(context, request.key.name)
            {
                // One that is not redirected has one leg, so that it is a loop if it comes back.
                (plan.note, plan.leg) = match has_own_way(context, request) {
                    true => (ENTRY | STAYS, 0),
                    false => (ENTRY, owner.salt().into()),
                };
                plan.lookup =
                    self.near(context).map(|near| near.count_request(request.key.hash)).is_some();
            }
        }
    }

    fn on_hit(&mut self, _: &mut Context<'_>, request: &Request<'_>, _: Cached<'_>, _: &mut Hit) {
        *match request.note & (ENTRY | OWNER) {
            OWNER => &mut self.remote_hits,
            ENTRY => &mut self.near_hits,
            _ => &mut self.local_hits,
        } += 1;
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        let own =
            || context.node().pool.as_ref().and_then(|pool| pool.member(&context.node().name));
        let salt = || own().map_or(1, Member::salt);
        let Request { face: asker, note, .. } = miss.request;
        if note & (ENTRY | OWNER) == OWNER {
            (forward.nonce_salt, forward.turn_back) = (salt(), true);
            forward.via.extend((note & BACK != 0).then_some(asker));
        } else if note & (ENTRY | OWNER | STAYS) == ENTRY {
            let hops = next_hops(context, miss);
            // From a face that its name is routed to, it would come back to that face through the owner.
            if hops.iter().any(|hop| hop.face == asker) {
                return;
            }
            match other_owner(context, miss.request.key.name).filter(|_| miss.refusals == 0) {
                Some(owner) => {
                    forward.note = ENTRY | REDIRECTED | u64::from(owner.salt()) << 32;
                    self.fallbacks += u64::from(note & REDIRECTED != 0 && note != forward.note);
                    forward.first_hint = Some(owner.hint());
                    forward.via.extend(owner.face());
                    if owner.face().is_some() && hops.first().is_some_and(|hop| hop.face.is_local())
                    {
                        forward.state = mark();
                    }
                    self.redirects += u64::from(!miss.joined && !miss.again);
                }
                None => {
                    self.fallbacks += u64::from(note & REDIRECTED != 0);
                    (forward.note, forward.nonce_salt) = (ENTRY, salt());
                }
            }
        }
    }

    /// An owner that cannot fetch a name does not make it unreachable: the entry goes upstream itself.
    /// Congestion is no reason to, since a second Interest would add to it.
    fn on_nack(
        &mut self,
        _: &mut Context<'_>,
        request: &Request<'_>,
        _: FaceId,
        reason: NackReason,
    ) -> bool {
        request.note & REDIRECTED != 0 && reason != NackReason::Congestion
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        delivery.turn_back = answer.noted(OWNER);
        delivery.store = answer.noted(KEEP)
            || answer.noted(ENTRY | OWNER)
                && (other_owner(context, answer.key.name).is_none()
                    || answer.noted(ENTRY) && self.admit_near(context, answer.key));
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![
            ("entered", self.entered),
            ("remote_requests", self.remote_requests),
            ("local_hits", self.local_hits),
            ("near_hits", self.near_hits),
            ("remote_hits", self.remote_hits),
            ("redirects", self.redirects),
            ("fallbacks", self.fallbacks),
        ]
    }
}
