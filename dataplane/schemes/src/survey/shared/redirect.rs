//! Redirects an Interest through the owner of its name: the one router of the domain that should
//! cache it. Each scheme chooses the owner in its own way.
//!
//! The router where the Interest enters the domain (the entry) names the owner in the forwarding
//! hint. The owner removes the hint. On a miss it forwards the Interest by its name, marked so that
//! no router redirects it again. The entry bypasses the owner after a Nack, or when the consumer
//! retransmits.
//!
//! An Interest at the entry, on its way to the owner (outbound) and past the owner (onward) has
//! separate PIT entries. Each waits only for a later one, so an Interest never waits for itself.

use std::sync::Arc;

use poolcache_engine::scheme::{Answer, Context, Delivery, Forward, HopState, Miss, Plan, Request};
use poolcache_node::{NodeInfo, node_of, node_prefix};
use poolcache_tables::FaceId;

use super::{may_leave_path, members, nonce_salt, reject};
use crate::retransmissions::RetransmissionTracker;

// The first byte of the hop state. A byte of flags follows, and then the hop count (outbound) or
// the domain's id (onward).
const OUTBOUND: u8 = 2;
const ONWARD: u8 = 3;

/// An Interest that has not reached the owner after this many hops gets a Nack.
const MAX_HOPS: u8 = 32;

// Note bits. The first two also travel as the flags. The note's second byte is the hop count.
/// Every hop so far was also the next hop towards the producer.
const ON_PATH: u64 = 1;
/// The Interest entered this router's domain, and goes to the producer without visiting the owner.
pub const BYPASS: u64 = 2;
/// The Interest entered the domain here.
pub const ENTRY: u64 = 4;
/// This router is the owner.
pub const OWNER: u64 = 8;
/// The Interest passes through on its way to the owner.
const TRANSIT: u64 = 16;
/// The Interest was last sent towards the owner.
const REDIRECTED: u64 = 32;

fn domain_id(node: &NodeInfo) -> [u8; 4] {
    members(node).first().map_or_else(|| nonce_salt(node), |first| first.salt()).to_be_bytes()
}

/// Records this router's role for an Interest in its note. `owner` is called only at the entry.
pub fn on_interest<'a>(
    node: &NodeInfo,
    request: &Request<'_>,
    plan: &mut Plan,
    owner: impl FnOnce() -> &'a str,
) {
    let mut node_hints = request.interest.hints().map_while(node_of).peekable();
    plan.note = match *request.state {
        // This state is accepted from any face, since all it does is skip the redirection.
        [ONWARD, flags, ref domain @ ..] => {
            plan.note = if domain == domain_id(node) { u64::from(flags) & BYPASS } else { 0 };
            return;
        }
        [OUTBOUND, flags, hops] => {
            let on_path = u64::from(flags) & ON_PATH;
            if node.is_peer(request.face)
                && node_hints.peek().is_some_and(|&to| to != node.name.as_bytes())
            {
                // Each hop count has its own PIT entry. A Nack reaches only the latest Interest
                // from a face, so if a neighbour's own Interest shared an entry with one that it
                // relays, one of the two would get no Nack.
                plan.leg = u64::from(hops.min(MAX_HOPS)) << 8;
                plan.note = TRANSIT | on_path | plan.leg;
                return;
            }
            OWNER | on_path
        }
        _ if owner() == node.name => ENTRY | OWNER | ON_PATH,
        _ => {
            plan.leg = ENTRY;
            ENTRY | ON_PATH
        }
    };
    plan.drop_hints = node_hints.count();
}

/// Whether this router is the owner, and the Interest left the path to the producer to get here.
pub fn is_off_path_owner(request: &Request<'_>) -> bool {
    request.note & (OWNER | ON_PATH) == OWNER
}

/// Redirects Interests, and remembers them so that a retransmission can bypass the owner.
#[derive(Default)]
pub struct Redirector {
    retransmissions: RetransmissionTracker,
}

impl Redirector {
    /// Forwards an Interest on its next leg. `owner` is called only at the entry.
    pub fn on_miss<'a>(
        &mut self,
        context: &mut Context<'_>,
        miss: &Miss<'_>,
        forward: &mut Forward,
        owner: impl FnOnce() -> &'a str,
    ) {
        let (node, request) = (context.node(), &miss.request);
        let hops = (request.note >> 8) as u8;
        let outbound = |forward: &mut Forward, face: FaceId| {
            let stays_on_path = miss.hops.first().is_some_and(|hop| hop.face == face);
            let flags = (request.note & u64::from(stays_on_path)) as u8;
            forward.state = HopState::from_iter([OUTBOUND, flags, hops + 1]);
            forward.via.push(face);
        };
        let onward = |forward: &mut Forward, flags: u64| {
            forward.state = [ONWARD, flags as u8].into_iter().chain(domain_id(node)).collect();
            forward.nonce_salt = nonce_salt(node);
        };
        if request.note & OWNER != 0 {
            onward(forward, 0);
            forward.turn_back = request.note & ENTRY == 0;
        } else if request.note & TRANSIT != 0 {
            let to = request.interest.hints().next().and_then(node_of);
            let face = to.and_then(|to| context.face_towards(str::from_utf8(to).ok()?));
            match face.filter(|&face| face != request.face && hops < MAX_HOPS) {
                Some(face) => outbound(forward, face),
                None => reject(context, miss, forward),
            }
        } else if request.note & ENTRY != 0 {
            let is_first_try = miss.refusals == 0
                && self.retransmissions.on_interest(request.key.hash, context.now()) == 0;
            let owner =
                Some(owner()).filter(|&to| is_first_try && to != node.name && may_leave_path(miss));
            if let Some((owner, face)) = owner.and_then(|to| Some((to, context.face_towards(to)?)))
            {
                outbound(forward, face);
                forward.first_hint = Some(Arc::new(node_prefix(owner)));
                forward.note |= REDIRECTED;
            } else {
                onward(forward, BYPASS);
                forward.note = ENTRY | BYPASS;
            }
        } else {
            forward.state = request.state.iter().copied().collect();
        }
    }

    /// Handles Data on its way back. It may have to leave by the face that it came from.
    pub fn on_data(&mut self, context: &Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        delivery.turn_back = true;
        if answer.waiting.iter().any(|waiting| waiting.note & (ENTRY | OWNER) == ENTRY) {
            self.retransmissions.on_data(context, answer.key.name);
        }
    }
}

/// Whether an Interest that got a Nack can be tried again, bypassing the owner.
pub fn can_bypass(request: &Request<'_>) -> bool {
    request.note & REDIRECTED != 0
}
