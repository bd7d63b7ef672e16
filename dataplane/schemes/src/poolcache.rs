//! PoolCache (Alahmri, Al-Ahmadi and Belghith, 2021): each name has one owner in a pool, and only
//! the owner caches it.
//!
//! The member where an Interest enters the pool (the entry) puts the owner's name first in the
//! forwarding hint. The owner removes that hint, and on a miss forwards by the content name. These
//! two legs can cross the same router, so they differ in their hint and their nonce. Only an
//! Interest from outside the pool is redirected, so members that disagree about the owner cause a
//! miss and never a loop.
//!
//! The producer may be a local application of the entry, to which no other member has a route. The
//! entry then marks the Interest, and on a miss the owner sends it back to the entry.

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

// Note bits: this node's role for an Interest. An Interest in transit has none of them.
/// The Interest entered the pool here.
const ENTRY: u64 = 1;
/// This node acts as the owner: it owns the name, or a member redirected the Interest here.
const OWNER: u64 = 2;
/// The Interest was last sent to another member, whose salt is the upper half of the note.
const REDIRECTED: u64 = 4;
/// The producer is behind the member that sent the Interest here.
const RETURN_TO_ENTRY: u64 = 8;
/// This node owns the Interest's name, so it stores the Data even if that has a longer name with
/// another owner.
const STORE_HERE: u64 = 16;
/// Another member owns the name, but the Interest must not be redirected.
const NO_REDIRECT: u64 = 32;

#[derive(Default)]
struct PoolCache {
    /// The most near copies (copies of hot names that others own) for the whole node.
    near_limit: usize,
    /// This worker's share of the near copies.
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

/// Whether an Interest must not be redirected. A multicast Interest, as synchronisation protocols
/// send, must reach every next hop of this node. An Interest that names its next hop must go there.
fn has_fixed_next_hops(context: &Context<'_>, request: &Request<'_>) -> bool {
    request.is_directed || context.strategy(request.interest.name()) == Strategy::Multicast
}

/// The next hops that the engine would choose from: those of the first hint that has any, or
/// without hints those of the name.
fn next_hops<'a>(context: &Context<'a>, miss: &Miss<'a>) -> &'a [NextHop] {
    let hints = || miss.request.interest.hints().skip(miss.spent_hints);
    let routed = hints().map(|hint| context.next_hops(hint)).find(|hops| !hops.is_empty());
    routed.unwrap_or(miss.hops)
}

/// Returns [`STORE_HERE`] if the Interest has CanBePrefix and this node owns its name, or else 0.
fn store_here_note(context: &Context<'_>, request: &Request<'_>) -> u64 {
    let keeps =
        request.interest.can_be_prefix() && other_owner(context, request.key.name).is_none();
    u64::from(keeps) * STORE_HERE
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
                (plan.note, plan.drop_hints) = (OWNER | store_here_note(context, request), 1);
                self.remote_requests += 1;
                if *request.state == *mark() {
                    // Use a separate PIT entry: an Interest that went upstream from here may be the
                    // very one that caused this one, so this one must not wait for it.
                    (plan.note, plan.leg) =
                        (plan.note | RETURN_TO_ENTRY, request.face.to_bits().into());
                }
            }
        } else {
            // A sender outside the pool cannot choose the owner, so its node hints are dropped. But
            // it may be a member that this node has not heard of yet, so an Interest with such
            // hints is not redirected again.
            self.entered += 1;
            plan.drop_hints = hints.take_while(|&hint| node_of(hint).is_some()).count();
            plan.note = ENTRY | OWNER | store_here_note(context, request);
            if plan.drop_hints == 0
                && let Some(owner) = other_owner(context, request.key.name)
            {
                // An Interest that is not redirected stays on leg 0, so that it is detected as a
                // loop if it comes back.
                (plan.note, plan.leg) = match has_fixed_next_hops(context, request) {
                    true => (ENTRY | NO_REDIRECT, 0),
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
        let Request { face: downstream, note, .. } = miss.request;
        if note & (ENTRY | OWNER) == OWNER {
            (forward.nonce_salt, forward.turn_back) = (salt(), true);
            forward.via.extend((note & RETURN_TO_ENTRY != 0).then_some(downstream));
        } else if note & (ENTRY | OWNER | NO_REDIRECT) == ENTRY {
            let hops = next_hops(context, miss);
            // The name is routed to the face that the Interest came from. Through the owner, the
            // Interest would return to that face.
            if hops.iter().any(|hop| hop.face == downstream) {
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

    /// If the owner cannot fetch a name, the entry asks upstream itself. It does not after a
    /// congestion Nack, since a second Interest would add to the congestion.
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
        delivery.store = answer.noted(STORE_HERE)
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
