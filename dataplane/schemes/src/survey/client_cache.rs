//! Client-Cache (Meddeb and others, 2015): a consumer's first router caches, and serves a copy only
//! after checking that the producer has no other version.
//!
//! The Interest waits while a version query travels towards the producer. The query's name is the
//! Interest's name plus one keyword component. Producers do not understand such queries, so the
//! last router fetches the Data itself (a probe) and answers the query with a fingerprint of it.

use poolcache_engine::scheme::{
    Answer, Context, Delivery, Forward, Hit, Miss, Plan, Request, Scheme,
};
use poolcache_tables::{BoundedMap, Cached, FaceId, NameHash};
use poolcache_wire::{
    Component, Data, DataBuilder, InterestBuilder, MAX_PACKET, NackReason, Name, NameBuf, Packet,
    types,
};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128_with_seed};

use crate::hop_state::mark;
use crate::{Need, Placement, SchemeKind};

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "client-cache",
    "A consumer's first router caches, and checks each hit against the producer's version",
    |_, _| {
        Box::new(ClientCache {
            to_validate: None,
            copies: BoundedMap::new(MAX_QUERIES),
            valid: 0,
            outdated: 0,
        })
    },
)
.needing(&[Need::Neighbours, Need::Versions])
.placed(Placement::Edge);

const MAX_QUERIES: usize = 1 << 14;
/// The last component of a query: for an exact name, and for a prefix.
const KEYWORDS: [&[u8]; 2] = [b"poolcache-version", b"poolcache-latest"];

// Note bits.
/// This is the consumer's first router.
const FIRST_HOP: u64 = 1;
/// The Interest is this router's probe. The length of its name is in the note's upper half.
const PROBE: u64 = 2;
/// The probe has CanBePrefix.
const CAN_BE_PREFIX: u64 = 4;

/// A version query: the name and the selector that it asks about.
#[derive(Clone, Copy)]
struct VersionQuery<'a> {
    name: Name<'a>,
    can_be_prefix: bool,
}

impl<'a> VersionQuery<'a> {
    fn parse(query: Name<'a>) -> Option<Self> {
        let (name, last) = query.split_last().filter(|(_, last)| last.typ() == types::KEYWORD)?;
        let keyword = KEYWORDS.iter().position(|&keyword| keyword == last.value())?;
        Some(Self { name, can_be_prefix: keyword == 1 })
    }

    fn to_name(self) -> NameBuf {
        let keyword = Component::new(types::KEYWORD, KEYWORDS[usize::from(self.can_be_prefix)]);
        self.name.components().chain(keyword).collect()
    }
}

/// A hash of name and content. It leaves out the signature, because a producer may sign the same
/// content again.
fn fingerprint(data: &Data<'_>) -> [u8; 16] {
    xxh3_128_with_seed(data.content(), xxh3_64(data.name().as_bytes())).to_be_bytes()
}

fn send_interest(context: &mut Context<'_>, name: Name<'_>, can_be_prefix: bool) {
    let interest = InterestBuilder::new(name).can_be_prefix(can_be_prefix).must_be_fresh(true);
    let interest = interest.nonce(context.nonce()).to_vec();
    context.inject(&interest, None);
}

struct ClientCache {
    /// Passed from `on_hit` to `on_miss`: the hash of the Interest's name, and the name of the copy
    /// to validate.
    to_validate: Option<(NameHash, NameBuf)>,
    /// For each pending query, the name of the copy that it validates.
    copies: BoundedMap<NameBuf>,
    valid: u64,
    outdated: u64,
}

impl ClientCache {
    /// Answers the waiting Interests with the copy if its fingerprint is `current`, and otherwise
    /// sends them upstream.
    fn finish_validation(
        &mut self,
        context: &mut Context<'_>,
        query_name: Name<'_>,
        query: VersionQuery<'_>,
        current: Option<&[u8]>,
    ) {
        let name = self.copies.remove(context.key(query_name).hash.0);
        if let Some((copy, current)) =
            name.and_then(|name| context.cached(name.as_name())).zip(current)
        {
            if fingerprint(&copy.data()) == current {
                self.valid += 1;
                context.touch(copy.data().name());
                context.inject(copy.packet, None);
            } else {
                self.outdated += 1;
                context.erase(copy.data().name());
            }
        }
        context.refuse(query.name);
    }
}

impl Scheme for ClientCache {
    fn on_interest(&mut self, _: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        let (interest, name) = (request.interest, request.key.name);
        self.to_validate = None;
        if VersionQuery::parse(name).is_some() {
            plan.lookup = false;
        } else if request.face == FaceId::SCHEME {
            let selector = if interest.can_be_prefix() { CAN_BE_PREFIX } else { 0 };
            plan.note = PROBE | selector | (name.as_bytes().len() as u64) << 32;
            (plan.lookup, plan.leg) = (false, PROBE);
        } else {
            plan.note = if request.state.is_empty() { FIRST_HOP } else { 0 };
            // A query cannot carry hints, parameters or a very long name, so such Interests skip
            // the cache.
            plan.lookup = interest.hints().next().is_none()
                && interest.parameters().is_none()
                && name.as_bytes().len() < MAX_PACKET / 2;
        }
    }

    /// A copy is served at once only for a name with an implicit digest, which has just one
    /// version.
    fn on_hit(
        &mut self,
        _: &mut Context<'_>,
        request: &Request<'_>,
        copy: Cached<'_>,
        hit: &mut Hit,
    ) {
        hit.serve = request.interest.implicit_digest().is_some();
        self.to_validate = (!hit.serve).then(|| (request.key.hash, copy.data().name().to_buf()));
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        let key = miss.request.key;
        forward.state = mark();
        if let Some((_, copy)) = self.to_validate.take().filter(|(hash, _)| *hash == key.hash) {
            let can_be_prefix = miss.request.interest.can_be_prefix();
            let query = VersionQuery { name: key.name, can_be_prefix }.to_name();
            self.copies.insert(context.key(query.as_name()).hash.0, copy);
            forward.via.push(FaceId::SCHEME);
            send_interest(context, query.as_name(), false);
        } else if let Some(query) = VersionQuery::parse(key.name)
            && !miss.hops.first().is_some_and(|hop| context.node().is_peer(hop.face))
        {
            forward.via.push(FaceId::SCHEME);
            if VersionQuery::parse(query.name).is_some() {
                context.refuse(key.name);
            } else {
                send_interest(context, query.name, query.can_be_prefix);
            }
        }
    }

    fn on_nack(
        &mut self,
        _: &mut Context<'_>,
        request: &Request<'_>,
        by: FaceId,
        _: NackReason,
    ) -> bool {
        by == FaceId::SCHEME && VersionQuery::parse(request.key.name).is_none()
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        delivery.store = answer.noted(FIRST_HOP) && answer.face != FaceId::SCHEME;
        delivery.turn_back = answer.face == FaceId::SCHEME;
        for note in
            answer.waiting.iter().map(|waiting| waiting.note).filter(|note| note & PROBE != 0)
        {
            let asked = answer.key.name.as_bytes().get(..(note >> 32) as usize);
            if let Some(Ok(name)) = asked.map(Name::parse) {
                let query =
                    VersionQuery { name, can_be_prefix: note & CAN_BE_PREFIX != 0 }.to_name();
                let version = fingerprint(answer.data);
                context.inject(&DataBuilder::new(query.as_name()).content(&version).to_vec(), None);
            }
        }
    }

    /// Data that this scheme injects may find its Interests already answered from upstream, which
    /// is no drop.
    fn on_unsolicited(&mut self, _: &mut Context<'_>, answer: &Answer<'_>) -> bool {
        answer.face == FaceId::SCHEME
    }

    fn on_reply(&mut self, context: &mut Context<'_>, reply: &Packet<'_>, _: &[u8]) {
        let name = reply.base_name();
        match (VersionQuery::parse(name), reply) {
            (Some(query), Packet::Data(data)) => {
                self.finish_validation(context, name, query, Some(data.content()))
            }
            (Some(query), _) => self.finish_validation(context, name, query, None),
            (None, Packet::Nack(probe, _)) => {
                context.refuse(
                    VersionQuery { name, can_be_prefix: probe.can_be_prefix() }.to_name().as_name(),
                );
            }
            (None, _) => {}
        }
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("valid_hits", self.valid), ("outdated_copies", self.outdated)]
    }
}
