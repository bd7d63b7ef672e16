//! The tag-based caching strategy. A name's tags are its generic components, in any order. A
//! consumer's first router counts the latest requested tags in a counting Bloom filter, and caches
//! Data only if every one of its tags reaches a threshold there.

use std::collections::VecDeque;

use poolcache_engine::scheme::{Answer, Context, Delivery, Forward, Miss, Plan, Request, Scheme};
use poolcache_wire::{Name, types};

use crate::hop_state::mark;
use crate::{Param, Placement, SchemeKind};

const THRESHOLD: Param =
    Param::whole("threshold", "How often each tag of a name must be in the list", 2, (1, 1 << 20));
const TAGS: Param = Param::whole("tags", "The length of the list of tags", 4096, (1, 1 << 20));

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "tcs",
    "A consumer's first router keeps Data whose tags are all popular in its counting filter",
    |params, _| {
        let (limit, threshold) = (params.count(&TAGS), params.get(&THRESHOLD) as u32);
        Box::new(Tcs { list: VecDeque::new(), counters: Vec::new(), limit, threshold })
    },
)
.with_params(&[THRESHOLD, TAGS])
.placed(Placement::Edge);

/// Note bit: this is the consumer's first router.
const FIRST_HOP: u64 = 1;
const MAX_TAGS_PER_NAME: usize = 16;
/// The filter's size per listed tag. With three hash functions, that gives about 3% false positives
/// when all tags differ.
const COUNTERS_PER_TAG: usize = 8;

struct Tcs {
    list: VecDeque<u64>,
    /// The filter. It is allocated at the first request from a consumer, which most routers never
    /// see.
    counters: Vec<u32>,
    limit: usize,
    threshold: u32,
}

fn tags(context: &Context<'_>, name: Name<'_>) -> impl Iterator<Item = u64> {
    let suffixes = std::iter::successors(name.split_first(), |(_, rest)| rest.split_first());
    let is_generic = |tag: &Name<'_>| tag.get(0).is_some_and(|tag| tag.typ() == types::GENERIC);
    let tags = suffixes.map(|(tag, _)| tag).filter(is_generic).take(MAX_TAGS_PER_NAME);
    tags.map(|tag| context.key(tag).hash.0)
}

impl Tcs {
    fn indices(&self, tag: u64) -> [usize; 3] {
        [0, 21, 42].map(|bits| (tag.rotate_right(bits) % self.counters.len() as u64) as usize)
    }

    fn add(&mut self, tag: u64) {
        self.counters.resize(self.limit * COUNTERS_PER_TAG, 0);
        if self.list.len() >= self.limit
            && let Some(oldest) = self.list.pop_front()
        {
            self.indices(oldest).into_iter().for_each(|index| self.counters[index] -= 1);
        }
        self.list.push_back(tag);
        self.indices(tag).into_iter().for_each(|index| self.counters[index] += 1);
    }

    fn is_popular(&self, tag: u64) -> bool {
        !self.list.is_empty()
            && self.indices(tag).into_iter().all(|index| self.counters[index] >= self.threshold)
    }
}

impl Scheme for Tcs {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        if request.state.is_empty() {
            plan.note = FIRST_HOP;
            tags(context, request.key.name).for_each(|tag| self.add(tag));
        }
    }

    fn on_miss(&mut self, _: &mut Context<'_>, _: &Miss<'_>, forward: &mut Forward) {
        forward.state = mark();
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        delivery.store = answer.noted(FIRST_HOP)
            && tags(context, answer.key.name).all(|tag| self.is_popular(tag));
    }
}
