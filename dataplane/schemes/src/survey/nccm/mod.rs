//! Network-coding-based cache management (Wang and others, 2014). Routers report their requests to
//! a controller, which answers with the holders of each name. Caches hold only coded blocks.
//!
//! A holder encodes its blocks when the Data passes. A consumer's first router asks the holders,
//! which send fresh combinations of theirs, and decodes the original packet. If any block is
//! missing the Interest goes to the producer instead, and its Data fills the holders on the way.

mod coding;
mod controller;

use std::time::Duration;

use poolcache_engine::scheme::{Answer, Context, Delivery, Forward, Miss, Plan, Request, Scheme};
use poolcache_node::NodeInfo;
use poolcache_tables::{BoundedMap, FaceId, Instant, Key};
use poolcache_wire::{Component, Data, DataBuilder, NackReason, Name, NameBuf, types};

use self::coding::Span;
use self::controller::Controller;
use super::parts::letter::{Letter, Reader, Subject};
use super::parts::seconds;
use crate::bounds::TABLE;
use crate::hop_state::mark;
use crate::{Need, Param, Params, SchemeKind};

const PIECES: Param =
    Param::whole("pieces", "Into how many coded blocks a packet is cut", 2, (2, 16));
const PERIOD: Param =
    seconds("period", "Seconds between a busy router's reports to the controller", 2.0);

pub(super) const KIND: SchemeKind = SchemeKind::new(
    "nccm",
    "A controller places coded blocks by reported demand, and a consumer's first router decodes them",
    Nccm::build,
)
.with_params(&[PIECES, PERIOD, TABLE])
.needing(&[Need::Neighbours, Need::Domain, Need::Controller]);

/// The most names in one router's report, and the most that it gathers at once.
const MAX_NAMES: usize = 4096;
/// Longer names are forwarded and never cached.
const MAX_NAME_BYTES: usize = 1024;
/// A list is cut into letters of about this size.
const LETTER_BYTES: usize = 1024;
/// Blocks that have not come by then are lost.
const GATHER_MS: u64 = 1000;

/// Blocks on their way here.
struct Gathering {
    name: NameBuf,
    /// Tells its blocks from latecomers of an earlier one.
    serial: u64,
    overdue: Instant,
    span: Span,
}

struct Nccm {
    pieces: u8,
    period: Duration,
    /// Requests since the last report.
    requests: BoundedMap<(NameBuf, u64)>,
    reports_at: Option<Instant>,
    /// The controller's last word on each name: a router for each block.
    holders: BoundedMap<Vec<String>>,
    gatherings: BoundedMap<Gathering>,
    controller: Controller,
    /// The size of the latest Data, from which a cache in bytes estimates its room.
    packet_bytes: usize,
    gathered: u64,
    decoded: u64,
}

/// The name that a holder caches a block under.
fn block_name(name: Name<'_>, index: usize) -> NameBuf {
    let keyword = Component::new(types::KEYWORD, b"poolcache-block");
    let mut name: NameBuf = name.components().chain(keyword).collect();
    name.push_number(types::SEQUENCE_NUM, index as u64);
    name
}

fn recode(context: &mut Context<'_>, span: &Span) -> Vec<u8> {
    span.combine(|| 1 + (context.random() * 255.0) as u8)
}

/// Whether the name alone says which Data answers.
fn is_exact(request: &Request<'_>) -> bool {
    let interest = request.interest;
    !interest.can_be_prefix()
        && interest.implicit_digest().is_none()
        && interest.parameters().is_none()
        && request.key.name.as_bytes().len() <= MAX_NAME_BYTES
}

/// Mails a list in as many letters as it takes, each beginning with `head`.
fn mail_list<T>(
    context: &mut Context<'_>,
    to: &str,
    head: &Letter,
    items: impl IntoIterator<Item = T>,
    write: impl Fn(Letter, T) -> Letter,
) {
    let mut items = items.into_iter().peekable();
    while items.peek().is_some() {
        let mut letter = head.clone();
        while let Some(item) = items.next_if(|_| letter.payload().len() < LETTER_BYTES) {
            letter = write(letter, item);
        }
        context.send_mail(to, letter.payload());
    }
}

impl Nccm {
    fn build(params: &Params, _: &NodeInfo) -> Box<dyn Scheme> {
        let (pieces, names) = (params.get(&PIECES) as u8, params.count(&TABLE));
        Box::new(Self {
            pieces,
            period: params.duration(&PERIOD),
            requests: BoundedMap::new(MAX_NAMES),
            reports_at: None,
            holders: BoundedMap::new(names),
            gatherings: BoundedMap::new(MAX_NAMES),
            controller: Controller::new(pieces.into(), names),
            packet_bytes: 0,
            gathered: 0,
            decoded: 0,
        })
    }

    fn count(&mut self, context: &mut Context<'_>, key: Key<'_>) {
        let (name, count) =
            self.requests.remove(key.hash.0).unwrap_or_else(|| (key.name.to_buf(), 0));
        self.requests.insert(key.hash.0, (name, count + 1));
        context.wake_at(*self.reports_at.get_or_insert(context.now() + self.period));
    }

    /// As the controller. Answering each report with the plan for its names mends any lost plan
    /// that still matters.
    fn take_report(
        &mut self,
        context: &mut Context<'_>,
        from: &str,
        mut report: Reader<'_>,
    ) -> Option<()> {
        let room = report.number()?;
        let item = || Some((context.key(report.name()?), u32::try_from(report.number()?).ok()?));
        let requests: Vec<_> = std::iter::from_fn(item).collect();
        self.controller.report(
            from,
            room,
            requests.iter().map(|(key, count)| (key.hash.0, *count)),
        );
        mail_list(context, from, &Letter::new(Subject::Plan), requests, |letter, (key, _)| {
            let holders = self.controller.holders(key.hash.0);
            let letter = letter.name(key.name).number(holders.len() as u64);
            holders.fold(letter, |letter, holder| letter.bytes(holder.as_bytes()))
        });
        Some(())
    }

    fn take_plan(&mut self, context: &mut Context<'_>, mut plan: Reader<'_>) -> Option<()> {
        while let Some(name) = plan.name().filter(|name| name.as_bytes().len() <= MAX_NAME_BYTES) {
            let blocks = plan.number().filter(|&blocks| blocks <= self.pieces.into())?;
            let holders = (0..blocks).map(|_| Some(str::from_utf8(plan.bytes()?).ok()?.to_owned()));
            let (holders, key): (Vec<_>, _) =
                (holders.collect::<Option<_>>()?, context.key(name).hash.0);
            let own = |holders: &Vec<String>| {
                holders.iter().filter(|&holder| *holder == context.node().name).count()
            };
            for index in own(&holders)..self.holders.get(key).map_or(0, own) {
                context.erase(block_name(name, index).as_name());
            }
            if holders.len() == self.pieces.into() {
                self.holders.insert(key, holders);
            } else {
                self.holders.remove(key);
            }
        }
        Some(())
    }

    /// As a holder: sends new combinations of its blocks, or an empty one if it has too few.
    fn take_want(
        &mut self,
        context: &mut Context<'_>,
        from: &str,
        mut want: Reader<'_>,
    ) -> Option<()> {
        let name = want.name().filter(|name| name.as_bytes().len() <= MAX_NAME_BYTES)?;
        let (serial, wanted, must_be_fresh) = (want.number()?, want.number()?, want.number()? != 0);
        if from != context.node().name {
            self.count(context, context.key(name));
        }
        let must_be_fresh = must_be_fresh || context.node().iot.expires(name);
        let mut span = Span::default();
        for index in 0..self.pieces.into() {
            let name = block_name(name, index);
            let Some(block) = context.cached(name.as_name()) else { continue };
            let will_do = !must_be_fresh || context.now() < block.stamp.fresh_until;
            if will_do && span.add(block.data().content()).is_some() {
                context.touch(name.as_name());
            }
        }
        let head = Letter::new(Subject::Block).name(name).number(serial);
        if wanted > span.rank() as u64 {
            context.send_mail(from, head.bytes(&[]).payload());
            return None;
        }
        for _ in 0..wanted {
            let block = recode(context, &span);
            context.send_mail(from, head.clone().bytes(&block).payload());
        }
        Some(())
    }

    fn take_block(&mut self, context: &mut Context<'_>, mut letter: Reader<'_>) -> Option<()> {
        let (key, serial, block) = (context.key(letter.name()?), letter.number()?, letter.bytes()?);
        let gathering = self.gatherings.get_mut(key.hash.0).filter(|open| open.serial == serial)?;
        if gathering.span.add(block).is_some() && gathering.span.rank() < self.pieces.into() {
            return Some(());
        }
        let packet = self.gatherings.remove(key.hash.0)?.span.decode();
        match packet.filter(|packet| Data::parse(packet).is_ok_and(|data| data.name() == key.name))
        {
            Some(packet) => {
                self.decoded += 1;
                context.inject(&packet, None);
            }
            None => context.refuse(key.name),
        }
        Some(())
    }

    /// Sends the Interests whose blocks are overdue to the producer.
    fn give_up_overdue(&mut self, context: &mut Context<'_>) {
        while let Some((key, oldest)) = self.gatherings.oldest() {
            if context.now() < oldest.overdue {
                return context.wake_at(oldest.overdue);
            }
            context.refuse(oldest.name.as_name());
            self.gatherings.remove(key);
            self.holders.remove(key);
        }
    }
}

impl Scheme for Nccm {
    fn on_interest(&mut self, context: &mut Context<'_>, request: &Request<'_>, plan: &mut Plan) {
        plan.lookup = false;
        if is_exact(request) {
            self.count(context, request.key);
        }
    }

    fn on_miss(&mut self, context: &mut Context<'_>, miss: &Miss<'_>, forward: &mut Forward) {
        let (request, key) = (&miss.request, miss.request.key);
        forward.state = mark();
        let is_new = request.state.is_empty() && !miss.joined && !miss.again && is_exact(request);
        let has_room =
            self.gatherings.len() < MAX_NAMES && self.gatherings.get(key.hash.0).is_none();
        let Some(holders) = self.holders.get(key.hash.0).filter(|_| is_new && has_room) else {
            return;
        };
        self.gathered += 1;
        let (serial, overdue) = (self.gathered, context.now().plus_ms(GATHER_MS));
        let gathering =
            Gathering { name: key.name.to_buf(), serial, overdue, span: Span::default() };
        self.gatherings.insert(key.hash.0, gathering);
        context.wake_at(overdue);
        forward.via.push(FaceId::SCHEME);
        for (at, holder) in
            holders.iter().enumerate().filter(|&(at, holder)| !holders[..at].contains(holder))
        {
            let wanted = holders[at..].iter().filter(|&other| other == holder).count() as u64;
            let want = Letter::new(Subject::Want).name(key.name).number(serial).number(wanted);
            context
                .send_mail(holder, want.number(request.interest.must_be_fresh().into()).payload());
        }
    }

    fn on_nack(&mut self, _: &mut Context<'_>, _: &Request<'_>, by: FaceId, _: NackReason) -> bool {
        by == FaceId::SCHEME
    }

    fn on_data(&mut self, context: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        let (packet, own) = (answer.data.as_bytes(), &context.node().name);
        (delivery.store, self.packet_bytes) = (false, packet.len());
        let holders = self.holders.get(answer.key.hash.0).into_iter().flatten();
        let blocks = holders.filter(|&holder| holder == own).count();
        if blocks > 0 && answer.face != FaceId::SCHEME && !answer.no_cache {
            let span = Span::of(packet, self.pieces);
            for name in (0..blocks).map(|index| block_name(answer.key.name, index)) {
                let block = recode(context, &span);
                let block = DataBuilder::new(name.as_name()).content(&block).unsigned().to_vec();
                context.store(&block, delivery.stamp);
            }
        }
    }

    /// Data from upstream may have overtaken the blocks.
    fn on_unsolicited(&mut self, _: &mut Context<'_>, answer: &Answer<'_>) -> bool {
        answer.face == FaceId::SCHEME
    }

    fn on_mail(&mut self, context: &mut Context<'_>, from: &str, payload: &[u8]) {
        let (node, open) = (context.node(), |subject| Reader::open(payload, subject));
        if let Some(report) = open(Subject::Report).filter(|_| node.controller() == node.name) {
            self.take_report(context, from, report);
        } else if let Some(plan) = open(Subject::Plan).filter(|_| node.controller() == from) {
            self.take_plan(context, plan);
        } else if let Some(want) = open(Subject::Want) {
            self.take_want(context, from, want);
        } else if let Some(block) = open(Subject::Block) {
            self.take_block(context, block);
        }
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        self.give_up_overdue(context);
        if self.reports_at.take_if(|due| *due <= context.now()).is_some() {
            let capacity = context.capacity();
            let room = capacity.amount()
                / capacity.cost(self.packet_bytes / usize::from(self.pieces) + 128);
            let (to, head) =
                (context.node().controller(), Letter::new(Subject::Report).number(room));
            let requests = std::iter::from_fn(|| self.requests.pop_oldest());
            mail_list(context, to, &head, requests, |letter, (_, (name, count))| {
                letter.name(name.as_name()).number(count)
            });
        }
        self.reports_at.inspect(|&due| context.wake_at(due));
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("gatherings", self.gathered), ("decoded_hits", self.decoded)]
    }
}
