//! Sending and receiving bundles of pool messages, and forwarding them between two other members.

use poolcache_tables::{FaceId, FibView};
use poolcache_wire::LinkHeader;

use crate::forwarder::Forwarder;
use crate::forwarder::egress::Egress;
use crate::forwarder::messages::{Origin, RequestQueue};
use crate::forwarder::packet::IncomingData;
use crate::tier::{Bundle, LinkId, MemberLinks, Message, Party, RelayStep, message_len};
use crate::{DropReason, Event, Output};

/// The hop limit of a bundle, in case the routes to its member loop.
const MAX_HOPS: u8 = 64;

impl Egress {
    /// Queues a message for a member, and sends the bundles that this fills.
    #[inline(always)]
    pub(in crate::forwarder) fn send_message(
        &mut self,
        out: &mut impl Output,
        fib: &FibView<'_>,
        (links, link): (&mut MemberLinks, LinkId),
        message: &Message<'_>,
    ) {
        if links.push(link, message) {
            self.seal(out, fib, (links, link), false);
        }
    }

    #[inline(never)]
    fn seal(
        &mut self,
        out: &mut impl Output,
        fib: &FibView<'_>,
        (links, link): (&mut MemberLinks, LinkId),
        all: bool,
    ) {
        links.seal(link, all, fib, |face, bundle| self.send_bundle(out, face, &[], bundle));
    }

    fn send_bundle(
        &mut self,
        out: &mut impl Output,
        face: Option<FaceId>,
        scheme_state: &[u8],
        bundle: &[u8],
    ) {
        let Some(face) = face else { return self.drop(DropReason::NoRoute) };
        self.counters.data_out += 1;
        self.counters.control_packets += 1;
        self.counters.control_bytes += bundle.len() as u64;
        out.observe(Event::Bundle(face));
        self.send(
            out,
            face,
            &LinkHeader { scheme_state, ..LinkHeader::default() },
            bundle,
            FaceId::SCHEME,
        );
    }
}

impl<O: Output> Forwarder<'_, O> {
    /// Sends every message that waits for its bundle to fill.
    #[inline(never)]
    pub(crate) fn send_bundles(&mut self) {
        let Some(pool) = &mut self.state.pool else { return };
        while let Some(link) = pool.links.pop_unsent() {
            self.state.egress.seal(self.out, self.fib, (&mut pool.links, link), true);
        }
    }

    /// Opens or forwards a bundle. Returns false if the Data is no bundle, or this node has no pool
    /// tier.
    #[inline(never)]
    pub(in crate::forwarder) fn on_bundle(&mut self, incoming: &IncomingData<'_>) -> bool {
        let Some(pool) = self.state.pool.as_mut().filter(|_| Bundle::is_one(incoming.key.name))
        else {
            return false;
        };
        let outcome = match Bundle::parse(incoming.packet.as_bytes()) {
            None => Err(DropReason::Malformed),
            Some(bundle) if bundle.receiver == pool.links.node.name => {
                let mut plaintext = std::mem::take(&mut pool.plaintext);
                let outcome = self.open_bundle(&bundle, &mut plaintext);
                if let Some(pool) = &mut self.state.pool {
                    pool.plaintext = plaintext;
                }
                outcome
            }
            Some(bundle) => self.forward_bundle(incoming, bundle.receiver),
        };
        match outcome {
            Ok(()) => self.state.egress.counters.answers += 1,
            Err(reason) => self.state.egress.drop(reason),
        }
        true
    }

    fn open_bundle(
        &mut self,
        bundle: &Bundle<'_>,
        plaintext: &mut Vec<u8>,
    ) -> Result<(), DropReason> {
        let links = &mut self.state.pool.as_mut().ok_or(DropReason::NotANeighbour)?.links;
        let (link, opened) = links.open(bundle, plaintext)?;
        let origin =
            Origin { from: Party::Member(link), erasures: opened.erasures, step: RelayStep::First };
        let (mut rest, mut queue) = (&plaintext[..opened.whole], RequestQueue::new());
        while let Ok(Some(len)) = message_len(rest)
            && let Some(message) = rest.split_off(..len)
        {
            self.dispatch_message(message, &origin, &mut queue);
        }
        self.process_requests(&mut queue);
        opened.dropped.map_or(Ok(()), Err)
    }

    /// Sends a bundle towards its receiver. Its hop state counts the routers that it has crossed.
    #[cold]
    fn forward_bundle(
        &mut self,
        incoming: &IncomingData<'_>,
        receiver: &str,
    ) -> Result<(), DropReason> {
        let node = self.state.pool.as_ref().map(|pool| &pool.links.node);
        let node = node
            .filter(|node| node.is_peer(incoming.frame.face))
            .ok_or(DropReason::NotANeighbour)?;
        let face = node.face_towards(receiver, self.fib).ok_or(DropReason::NoRoute)?;
        let hops = incoming.header.scheme_state.first().copied().unwrap_or(0);
        if hops >= MAX_HOPS {
            return Err(DropReason::HopLimit);
        }
        self.state.egress.send_bundle(
            self.out,
            Some(face),
            &[hops + 1],
            incoming.packet.as_bytes(),
        );
        Ok(())
    }
}
