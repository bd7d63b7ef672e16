//! Network-coding-based cache management (Wang and others, 2014). Routers report their request
//! counts to a controller, which replies with the routers that should hold each name. Caches hold
//! only coded blocks.
//!
//! A holder encodes its blocks when the Data passes through it. A consumer's first router asks the
//! holders, which send new random combinations of their blocks, and decodes the original packet. If
//! a block is missing, the Interest goes to the producer instead, and the Data refills the holders
//! on its way back.

mod coding;
mod controller;

use std::time::Duration;

use poolcache_engine::scheme::{Answer, Context, Delivery, Forward, Miss, Plan, Request, Scheme};
use poolcache_node::NodeInfo;
use poolcache_tables::{BoundedMap, FaceId, Instant, Key};
use poolcache_wire::{Component, Data, DataBuilder, NackReason, Name, NameBuf, types};

use self::coding::Span;
use self::controller::Controller;
use super::shared::message::{MessageReader, MessageType, MessageWriter};
use super::shared::seconds;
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

/// The most names in one router's report, and the most whose blocks it fetches at once.
const MAX_NAMES: usize = 4096;
/// Longer names are forwarded and never cached.
const MAX_NAME_BYTES: usize = 1024;
/// A list is split into messages of about this size.
const MESSAGE_BYTES: usize = 1024;
/// Blocks that have not arrived within this time count as lost.
const FETCH_TIMEOUT_MS: u64 = 1000;

/// A fetch of one name's blocks that is in progress.
struct BlockFetch {
    name: NameBuf,
    /// Distinguishes this fetch's blocks from late blocks of an earlier fetch.
    serial: u64,
    deadline: Instant,
    span: Span,
}

struct Nccm {
    pieces: u8,
    period: Duration,
    /// Requests since the last report.
    requests: BoundedMap<(NameBuf, u64)>,
    next_report_at: Option<Instant>,
    /// The controller's latest assignment for each name: a router for each block.
    holders: BoundedMap<Vec<String>>,
    fetches: BoundedMap<BlockFetch>,
    controller: Controller,
    /// The size of the latest Data. A cache sized in bytes uses it to estimate how many blocks fit.
    packet_bytes: usize,
    fetches_started: u64,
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

/// Whether the Interest's name alone determines the Data, and is short enough to cache.
fn is_exact(request: &Request<'_>) -> bool {
    let interest = request.interest;
    !interest.can_be_prefix()
        && interest.implicit_digest().is_none()
        && interest.parameters().is_none()
        && request.key.name.as_bytes().len() <= MAX_NAME_BYTES
}

/// Sends a list in as many messages as it takes, each beginning with `head`.
fn send_list<T>(
    context: &mut Context<'_>,
    to: &str,
    head: &MessageWriter,
    items: impl IntoIterator<Item = T>,
    write: impl Fn(MessageWriter, T) -> MessageWriter,
) {
    let mut items = items.into_iter().peekable();
    while items.peek().is_some() {
        let mut message = head.clone();
        while let Some(item) = items.next_if(|_| message.payload().len() < MESSAGE_BYTES) {
            message = write(message, item);
        }
        context.send_mail(to, message.payload());
    }
}

impl Nccm {
    fn build(params: &Params, _: &NodeInfo) -> Box<dyn Scheme> {
        let (pieces, names) = (params.get(&PIECES) as u8, params.count(&TABLE));
        Box::new(Self {
            pieces,
            period: params.duration(&PERIOD),
            requests: BoundedMap::new(MAX_NAMES),
            next_report_at: None,
            holders: BoundedMap::new(names),
            fetches: BoundedMap::new(MAX_NAMES),
            controller: Controller::new(pieces.into(), names),
            packet_bytes: 0,
            fetches_started: 0,
            decoded: 0,
        })
    }

    fn count(&mut self, context: &mut Context<'_>, key: Key<'_>) {
        let (name, count) =
            self.requests.remove(key.hash.0).unwrap_or_else(|| (key.name.to_buf(), 0));
        self.requests.insert(key.hash.0, (name, count + 1));
        context.wake_at(*self.next_report_at.get_or_insert(context.now() + self.period));
    }

    /// Handles a report at the controller. The reply has the assignment of every reported name,
    /// which repairs any lost assignment that still matters.
    fn on_report(
        &mut self,
        context: &mut Context<'_>,
        from: &str,
        mut report: MessageReader<'_>,
    ) -> Option<()> {
        let room = report.number()?;
        let item = || Some((context.key(report.name()?), u32::try_from(report.number()?).ok()?));
        let requests: Vec<_> = std::iter::from_fn(item).collect();
        self.controller.report(
            from,
            room,
            requests.iter().map(|(key, count)| (key.hash.0, *count)),
        );
        send_list(
            context,
            from,
            &MessageWriter::new(MessageType::Assignment),
            requests,
            |message, (key, _)| {
                let holders = self.controller.holders(key.hash.0);
                let message = message.name(key.name).number(holders.len() as u64);
                holders.fold(message, |message, holder| message.bytes(holder.as_bytes()))
            },
        );
        Some(())
    }

    fn on_assignment(
        &mut self,
        context: &mut Context<'_>,
        mut assignment: MessageReader<'_>,
    ) -> Option<()> {
        while let Some(name) =
            assignment.name().filter(|name| name.as_bytes().len() <= MAX_NAME_BYTES)
        {
            let blocks = assignment.number().filter(|&blocks| blocks <= self.pieces.into())?;
            let holders =
                (0..blocks).map(|_| Some(str::from_utf8(assignment.bytes()?).ok()?.to_owned()));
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

    /// Handles a request at a holder: sends new combinations of its blocks, or one empty block if
    /// it has too few.
    fn on_block_request(
        &mut self,
        context: &mut Context<'_>,
        from: &str,
        mut block_request: MessageReader<'_>,
    ) -> Option<()> {
        let name = block_request.name().filter(|name| name.as_bytes().len() <= MAX_NAME_BYTES)?;
        let (serial, wanted, must_be_fresh) =
            (block_request.number()?, block_request.number()?, block_request.number()? != 0);
        if from != context.node().name {
            self.count(context, context.key(name));
        }
        let must_be_fresh = must_be_fresh || context.node().iot.expires(name);
        let mut span = Span::default();
        for index in 0..self.pieces.into() {
            let name = block_name(name, index);
            let Some(block) = context.cached(name.as_name()) else { continue };
            let is_usable = !must_be_fresh || context.now() < block.stamp.fresh_until;
            if is_usable && span.add(block.data().content()).is_some() {
                context.touch(name.as_name());
            }
        }
        let head = MessageWriter::new(MessageType::Block).name(name).number(serial);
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

    fn on_block(
        &mut self,
        context: &mut Context<'_>,
        mut message: MessageReader<'_>,
    ) -> Option<()> {
        let (key, serial, block) =
            (context.key(message.name()?), message.number()?, message.bytes()?);
        let fetch = self.fetches.get_mut(key.hash.0).filter(|open| open.serial == serial)?;
        if fetch.span.add(block).is_some() && fetch.span.rank() < self.pieces.into() {
            return Some(());
        }
        let packet = self.fetches.remove(key.hash.0)?.span.decode();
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
        while let Some((key, oldest)) = self.fetches.oldest() {
            if context.now() < oldest.deadline {
                return context.wake_at(oldest.deadline);
            }
            context.refuse(oldest.name.as_name());
            self.fetches.remove(key);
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
        let has_room = self.fetches.len() < MAX_NAMES && self.fetches.get(key.hash.0).is_none();
        let Some(holders) = self.holders.get(key.hash.0).filter(|_| is_new && has_room) else {
            return;
        };
        self.fetches_started += 1;
        let (serial, deadline) = (self.fetches_started, context.now().plus_ms(FETCH_TIMEOUT_MS));
        let fetch = BlockFetch { name: key.name.to_buf(), serial, deadline, span: Span::default() };
        self.fetches.insert(key.hash.0, fetch);
        context.wake_at(deadline);
        forward.via.push(FaceId::SCHEME);
        for (at, holder) in
            holders.iter().enumerate().filter(|&(at, holder)| !holders[..at].contains(holder))
        {
            let wanted = holders[at..].iter().filter(|&other| other == holder).count() as u64;
            let block_request = MessageWriter::new(MessageType::BlockRequest)
                .name(key.name)
                .number(serial)
                .number(wanted);
            context.send_mail(
                holder,
                block_request.number(request.interest.must_be_fresh().into()).payload(),
            );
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

    /// A packet decoded here may find its Interest already answered from upstream, which is no
    /// drop.
    fn on_unsolicited(&mut self, _: &mut Context<'_>, answer: &Answer<'_>) -> bool {
        answer.face == FaceId::SCHEME
    }

    fn on_mail(&mut self, context: &mut Context<'_>, from: &str, payload: &[u8]) {
        let (node, open) =
            (context.node(), |message_type| MessageReader::open(payload, message_type));
        if let Some(report) = open(MessageType::Report).filter(|_| node.controller() == node.name) {
            self.on_report(context, from, report);
        } else if let Some(assignment) =
            open(MessageType::Assignment).filter(|_| node.controller() == from)
        {
            self.on_assignment(context, assignment);
        } else if let Some(block_request) = open(MessageType::BlockRequest) {
            self.on_block_request(context, from, block_request);
        } else if let Some(block) = open(MessageType::Block) {
            self.on_block(context, block);
        }
    }

    fn on_timer(&mut self, context: &mut Context<'_>) {
        self.give_up_overdue(context);
        if self.next_report_at.take_if(|due| *due <= context.now()).is_some() {
            let capacity = context.capacity();
            let room = capacity.amount()
                / capacity.cost(self.packet_bytes / usize::from(self.pieces) + 128);
            let (to, head) =
                (context.node().controller(), MessageWriter::new(MessageType::Report).number(room));
            let requests = std::iter::from_fn(|| self.requests.pop_oldest());
            send_list(context, to, &head, requests, |message, (_, (name, count))| {
                message.name(name.as_name()).number(count)
            });
        }
        self.next_report_at.inspect(|&due| context.wake_at(due));
    }

    fn counters(&self) -> Vec<(&'static str, u64)> {
        vec![("gatherings", self.fetches_started), ("decoded_hits", self.decoded)]
    }
}
