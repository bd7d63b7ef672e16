//! Sending an Interest by way of one router of the domain, the name's keeper.
//!
//! The router where it enters names the keeper in the forwarding hint. The keeper takes the hint
//! off, and on a miss sends the Interest onward by its name, marked so that nobody diverts it again.
//! If the way to the keeper ends in a Nack, or in silence so that the consumer asks again, the entry
//! bypasses it. Entry, outbound and onward Interests have separate PIT entries and each waits only
//! for a later kind, so none waits for itself.

use std::sync::Arc;

use poolcache_engine::scheme::{Answer, Context, Delivery, Forward, HopState, Miss, Plan, Request};
use poolcache_node::{NodeInfo, node_of, node_prefix};
use poolcache_tables::FaceId;

use super::{may_stray, members, salt};
use crate::unanswered::Unanswered;

// The first byte of hop state. Then come the flags, and the hops so far or else the domain.
const OUTBOUND: u8 = 2;
const ONWARD: u8 = 3;

/// The way to a keeper is given up after this many hops.
const MAX_HOPS: u8 = 32;

// Notes. The first two also travel as flags, and the second byte is the hops so far.
/// Every hop so far was also the next one towards the producer.
const ON_PATH: u64 = 1;
/// It entered this router's domain, and goes to the producer without visiting its keeper.
pub const BYPASS: u64 = 2;
/// It entered here.
pub const ENTRY: u64 = 4;
/// This router is its keeper.
pub const KEEPER: u64 = 8;
/// It passes through on its way to the keeper.
const TRANSIT: u64 = 16;
/// It was last sent towards the keeper.
const DIVERTED: u64 = 32;

fn domain_id(node: &NodeInfo) -> [u8; 4] {
    members(node).first().map_or_else(|| salt(node), |first| first.salt()).to_be_bytes()
}

/// Notes what this router is to an Interest. `keeper` is asked only if it enters here.
pub fn arrive<'a>(
    node: &NodeInfo,
    request: &Request<'_>,
    plan: &mut Plan,
    keeper: impl FnOnce() -> &'a str,
) {
    let mut visits = request.interest.hints().map_while(node_of).peekable();
    plan.note = match *request.state {
        // Anyone may decline a detour.
        [ONWARD, flags, ref domain @ ..] => {
            plan.note = if domain == domain_id(node) { u64::from(flags) & BYPASS } else { 0 };
            return;
        }
        [OUTBOUND, flags, hops] => {
            let on_path = u64::from(flags) & ON_PATH;
            if node.is_peer(request.face)
                && visits.peek().is_some_and(|&to| to != node.name.as_bytes())
            {
                // A Nack reaches only the latest Interest from a face. Were a neighbour's own and
                // one that it passes on to share an entry here, one of them would get none.
                plan.leg = u64::from(hops.min(MAX_HOPS)) << 8;
                plan.note = TRANSIT | on_path | plan.leg;
                return;
            }
            KEEPER | on_path
        }
        _ if keeper() == node.name => ENTRY | KEEPER | ON_PATH,
        _ => {
            plan.leg = ENTRY;
            ENTRY | ON_PATH
        }
    };
    plan.drop_hints = visits.count();
}

/// Whether this router is the keeper, and the Interest left the way to the producer to get here.
pub fn has_strayed(request: &Request<'_>) -> bool {
    request.note & (KEEPER | ON_PATH) == KEEPER
}

/// Sends the Interest back to its entry with a Nack.
pub fn turn_away(context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
    forward.via.push(FaceId::SCHEME);
    context.refuse(miss.request.key.name);
}

/// What a router remembers of the Interests that it has sent on a detour.
#[derive(Default)]
pub struct Detours {
    unanswered: Unanswered,
}

impl Detours {
    /// Sends an Interest on its next leg. `keeper` is asked only if it entered here.
    pub fn steer<'a>(
        &mut self,
        context: &mut Context<'_>,
        miss: &Miss<'_>,
        forward: &mut Forward,
        keeper: impl FnOnce() -> &'a str,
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
            forward.nonce_salt = salt(node);
        };
        if request.note & KEEPER != 0 {
            onward(forward, 0);
            forward.turn_back = request.note & ENTRY == 0;
        } else if request.note & TRANSIT != 0 {
            let to = request.interest.hints().next().and_then(node_of);
            let face = to.and_then(|to| context.face_towards(str::from_utf8(to).ok()?));
            match face.filter(|&face| face != request.face && hops < MAX_HOPS) {
                Some(face) => outbound(forward, face),
                None => turn_away(context, miss, forward),
            }
        } else if request.note & ENTRY != 0 {
            let is_first_try =
                miss.refusals == 0 && self.unanswered.ask(request.key.hash, context.now()) == 0;
            let keeper =
                Some(keeper()).filter(|&to| is_first_try && to != node.name && may_stray(miss));
            if let Some((keeper, face)) =
                keeper.and_then(|to| Some((to, context.face_towards(to)?)))
            {
                outbound(forward, face);
                forward.first_hint = Some(Arc::new(node_prefix(keeper)));
                forward.note |= DIVERTED;
            } else {
                onward(forward, BYPASS);
                forward.note = ENTRY | BYPASS;
            }
        } else {
            forward.state = request.state.iter().copied().collect();
        }
    }

    /// Takes Data on its way back, which may leave by the face that it came by.
    pub fn on_data(&mut self, context: &Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        delivery.turn_back = true;
        if answer.waiting.iter().any(|waiting| waiting.note & (ENTRY | KEEPER) == ENTRY) {
            self.unanswered.answer(context, answer.key.name);
        }
    }
}

/// Whether a refused Interest has another way: past its keeper.
pub fn can_bypass(request: &Request<'_>) -> bool {
    request.note & DIVERTED != 0
}
