//! PoolCache (Alahmri, Al-Ahmadi and Belghith, 2021): each name has one owner in a pool, and only
//! the owner caches it.
//!
//! The member where an Interest enters puts the owner's name first in the forwarding hint. The
//! owner takes it off, and on a miss forwards by the content name. The two legs can cross the same
//! router, so they differ in their hint and their nonce. Only an Interest from outside the pool is
//! redirected, so members that disagree about the owner cause a miss and never a loop.

use poolcache_wire::NackReason;

use super::near::NearCopies;
use crate::pool::Member;
use crate::scheme::{
    Answer, Context, Delivery, Forward, Hit, Miss, Param, Placement, Plan, Request, Scheme,
    SchemeKind, node_of,
};
use crate::{Cached, FaceId};

const NEAR: Param = Param {
    name: "near",
    summary: "How many of the hottest names a member keeps a copy of although others own them",
    default: 0.0,
    range: (0.0, 65536.0),
    whole: true,
};

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "poolcache",
    "The members of a pool act as one cache, with one copy of each name",
    |params, _| {
        let near = Some(params.get(&NEAR) as usize).filter(|&near| near > 0).map(NearCopies::new);
        Box::new(PoolCache { near, ..PoolCache::default() })
    },
)
.with_params(&[NEAR])
.placed(Placement::Pool)
.shardable();

// What this node is to an Interest. One that only passes through has none of these.
/// It entered the pool here.
const ENTRY: u64 = 1;
/// It is this node's to answer: it entered at its owner, or a member sent it here.
const OWNER: u64 = 2;
/// It was last sent to another member.
const REDIRECTED: u64 = 4;

#[derive(Default)]
struct PoolCache {
    near: Option<NearCopies>,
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

impl Scheme for PoolCache {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        let (node, mut hints) = (context.node(), request.interest.hints());
        if node.pool.is_none() {
            plan.lookup = false;
        } else if node.is_peer(request.face) {
            plan.lookup = hints.next().and_then(node_of) == Some(node.name.as_bytes());
            if plan.lookup {
                (plan.note, plan.drop_hints) = (OWNER, 1);
            }
        } else {
            // An outsider has no say in who owns a name.
            plan.drop_hints = hints.take_while(|&hint| node_of(hint).is_some()).count();
            plan.note = ENTRY | OWNER;
            if let Some(owner) = other_owner(context, request.key.name) {
                (plan.note, plan.leg) = (ENTRY, owner.salt().into());
                plan.lookup =
                    self.near.as_mut().map(|near| near.count_request(request.key.hash)).is_some();
            }
        }
    }

    fn on_hit(&mut self, _: &mut Context<'_>, request: &Request<'_>, _: Cached<'_>, _: &mut Hit) {
        *match request.note {
            OWNER => &mut self.remote_hits,
            ENTRY => &mut self.near_hits,
            _ => &mut self.local_hits,
        } += 1;
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        let own =
            || context.node().pool.as_ref().and_then(|pool| pool.member(&context.node().name));
        let salt = || own().map_or(1, Member::salt);
        if miss.request.note == OWNER {
            (forward.nonce_salt, forward.turn_back) = (salt(), true);
        } else if miss.request.note & (ENTRY | OWNER) == ENTRY {
            match other_owner(context, miss.request.key.name).filter(|_| miss.refusals == 0) {
                Some(owner) => {
                    forward.note |= REDIRECTED;
                    forward.first_hint = Some(owner.hint());
                    forward.via.extend(owner.face());
                    self.redirects += u64::from(!miss.joined && !miss.again);
                }
                None => {
                    self.fallbacks += u64::from(miss.request.note & REDIRECTED != 0);
                    (forward.note, forward.nonce_salt) = (ENTRY, salt());
                }
            }
        }
    }

    /// An owner that cannot fetch a name does not make it unreachable: the entry goes upstream itself.
    fn on_nack(
        &mut self,
        _: &mut Context<'_>,
        request: &Request<'_>,
        _: FaceId,
        _: NackReason,
    ) -> bool {
        request.note & REDIRECTED != 0
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        delivery.turn_back = answer.noted(OWNER);
        delivery.store = answer.noted(ENTRY | OWNER)
            && (other_owner(context, answer.key.name).is_none()
                || answer.noted(ENTRY)
                    && self.near.as_mut().is_some_and(|near| near.admit(context, answer.key)));
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![
            ("local_hits", self.local_hits),
            ("near_hits", self.near_hits),
            ("remote_hits", self.remote_hits),
            ("redirects", self.redirects),
            ("fallbacks", self.fallbacks),
        ]
    }
}
