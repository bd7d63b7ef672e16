//! The consumer and the producer with their faces: opens the faces, registers the prefix, and
//! passes each received packet to the one that it is for.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crossbeam_channel::Receiver;
use poolcache_dataplane::{FaceId, Frame, Instant, Output};
use poolcache_faces::{
    Config, FaceEvent, FaceInfo, FaceOptions, FaceUri, Faces, Limits, Reactor, Started,
};
use poolcache_wire::management::{
    ControlParameters, ControlResponse, FaceEventKind, FacePersistency, Record, Scope, Signing,
    Verb,
};
use poolcache_wire::{
    Data, Interest, Kind, LinkFrame, LinkHeader, Packet, Reassembler, ReassemblyLimits,
};

use crate::consumer::Consumer;
use crate::producer::Producer;
use crate::series::PacketSeries;
use crate::{Error, Plan, ProducerLink};

/// How long the thread busy-polls after the last packet before it sleeps. Sleeping sooner would
/// make the forwarder pay for waking it.
const SPIN: Duration = Duration::from_micros(500);
/// Room for a large window of large Data.
const QUEUE_BYTES: usize = 128 << 20;
const MAX_DRAIN_POLLS: usize = 32;
const REGISTRATION_RETRY: Duration = Duration::from_millis(500);

pub(crate) struct Endpoints {
    pub reactor: Reactor,
    pub faces: Faces,
    events: Receiver<FaceEvent>,
    pub consumer: Option<Consumer>,
    pub producer: Option<Producer>,
    pub listening: Option<FaceUri>,
    reassembler: Reassembler<FaceId>,
    reassembled: Vec<u8>,
    last_work: Instant,
    /// The time spent in polls that found no work, and in the first poll after them.
    pub idle: Duration,
    was_idle: bool,
}

fn random() -> u64 {
    ahash::RandomState::new().hash_one(SystemTime::now())
}

impl Endpoints {
    pub fn open(plan: &Plan) -> Result<Self, Error> {
        let limits = Limits {
            queue_bytes: QUEUE_BYTES,
            total_queue_bytes: QUEUE_BYTES,
            ..Limits::default()
        };
        let config = Config {
            io: plan.io,
            udp_offload: plan.udp_offload,
            congestion_marking: false,
            limits,
            ..Config::default()
        };
        let Started { faces, mut reactors, events, .. } = Faces::start(config)?;
        let mut endpoints = Self {
            reactor: reactors.remove(0).start()?,
            faces,
            events,
            consumer: None,
            producer: plan.producer.as_ref().map(|_| Producer::new(plan.prefix.clone())),
            listening: None,
            reassembler: Reassembler::new(ReassemblyLimits::default()),
            reassembled: Vec::new(),
            last_work: Instant::ZERO,
            idle: Duration::ZERO,
            was_idle: false,
        };
        match &plan.producer {
            Some(ProducerLink::Listen(uri)) => {
                endpoints.listening = Some(endpoints.faces.listen(uri)?)
            }
            Some(ProducerLink::Connect(uri)) => drop(endpoints.connect(uri, plan)?),
            Some(ProducerLink::Register(uri)) => {
                let face = endpoints.connect(uri, plan)?;
                endpoints.register(&face, plan)?;
            }
            None => {}
        }
        if let Some(uri) = &plan.consumer {
            let series = PacketSeries::new(plan.prefix.as_name(), random(), plan.payload)
                .expect("the plan is checked");
            endpoints.consumer = Some(Consumer::new(
                endpoints.connect(uri, plan)?.id,
                plan,
                series,
                random() as u32,
            ));
        }
        Ok(endpoints)
    }

    fn connect(&self, uri: &FaceUri, plan: &Plan) -> Result<FaceInfo, Error> {
        let options = FaceOptions { mtu: plan.mtu, ..FaceOptions::default() };
        self.faces.create_another(uri, &options).map_err(|error| match error {
            poolcache_faces::Error::Exists(_) => Error::Plan(format!(
                "the consumer and the producer cannot share {uri}; give the producer a link of its own"
            )),
            other => other.into(),
        })
    }

    fn register(&mut self, face: &FaceInfo, plan: &Plan) -> Result<(), Error> {
        let scope = if face.id.is_local() { Scope::Localhost } else { Scope::Localhop };
        let request = ControlParameters { name: Some(plan.prefix.clone()), ..Default::default() };
        let (deadline, mut next_try) = (self.faces.now() + plan.patience, Instant::ZERO);
        let (mut commands, mut outcome) = (Vec::new(), None);
        while outcome.is_none() && self.reactor.now() < deadline {
            self.check_faces()?;
            let is_up = self.faces.face(face.id.number().into()).is_some_and(|face| face.up);
            if is_up && self.reactor.now() >= next_try {
                let unix_ms = UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
                let command = Verb::RibRegister.interest(
                    scope,
                    &request,
                    Signing { unix_ms, nonce: random(), ..Signing::default() },
                );
                self.reactor.output().send(face.id, &LinkHeader::default(), &command, face.id);
                commands.push(command);
                next_try = self.reactor.now() + REGISTRATION_RETRY;
            }
            self.reactor.poll(Duration::from_millis(10), |frames, _| {
                outcome = outcome.take().or_else(|| {
                    frames.iter().find_map(|frame| registration_result(frame, &commands))
                });
            })?;
        }
        let outcome = outcome.unwrap_or_else(|| Err("there is no answer".to_owned()));
        outcome.map_err(|cause| Error::Register {
            prefix: plan.prefix.clone(),
            uri: face.uri.clone(),
            cause,
        })
    }

    fn check_faces(&self) -> Result<(), Error> {
        let is_loss = |event: &FaceEvent| {
            event.kind == FaceEventKind::Destroyed
                && event.face.persistency != FacePersistency::OnDemand
        };
        match self.events.try_iter().find(is_loss) {
            Some(FaceEvent { face, cause, .. }) => Err(Error::Closed { uri: face.uri, cause }),
            None => Ok(()),
        }
    }

    /// Polls until nothing more has arrived. A load that kept sending instead would lose answers at
    /// its own end, and blame the forwarder.
    pub fn drain(&mut self) -> Result<Instant, Error> {
        for _ in 0..MAX_DRAIN_POLLS {
            self.poll(true, Duration::ZERO)?;
            if self.was_idle {
                break;
            }
        }
        Ok(self.reactor.now())
    }

    /// Sends the queued packets, and handles those that have arrived. It sleeps for `max_sleep` at
    /// most, and only if there has been no work lately. `has_sent` says whether the caller has just
    /// sent.
    pub fn poll(&mut self, has_sent: bool, max_sleep: Duration) -> Result<Instant, Error> {
        let before = self.reactor.now();
        let has_answered =
            self.producer.as_mut().is_some_and(|p| p.serve_backlog(before, self.reactor.output()));
        let has_sent = has_sent || has_answered;
        self.reactor.flush();
        let timeout =
            if has_sent || before < self.last_work + SPIN { Duration::ZERO } else { max_sleep };
        let Self { reactor, consumer, producer, reassembler, reassembled, .. } = self;
        let received = reactor.poll(timeout, |frames, output| {
            for frame in frames {
                let mut parsed = LinkFrame::parse(frame.bytes);
                if let Ok(LinkFrame::Fragment(fragment)) = parsed {
                    reassembled.clear();
                    match reassembler.push(
                        frame.face,
                        &fragment,
                        frame.at - Instant::ZERO,
                        reassembled,
                    ) {
                        Ok(false) => continue,
                        pushed => parsed = pushed.and_then(|_| LinkFrame::parse(reassembled)),
                    }
                }
                dispatch(frame, parsed, consumer.as_mut(), producer.as_mut(), output);
            }
        })?;
        let now = self.reactor.now();
        if self.was_idle && !has_sent {
            self.idle += now - before;
        }
        self.was_idle = received == 0;
        if has_sent || received > 0 {
            self.last_work = now;
        }
        self.check_faces()?;
        Ok(now)
    }
}

#[inline]
fn dispatch(
    frame: &Frame<'_>,
    parsed: Result<LinkFrame<'_>, poolcache_wire::Error>,
    consumer: Option<&mut Consumer>,
    producer: Option<&mut Producer>,
    output: &mut impl Output,
) {
    let (header, packet) = match parsed {
        Ok(LinkFrame::Packet(header, packet)) => (header, packet),
        Ok(_) => return,
        Err(_) => (LinkHeader::default(), &[][..]),
    };
    match (Kind::of(&header, packet), consumer, producer) {
        (Some(Kind::Interest), _, Some(producer)) => {
            producer.handle_interest(frame, &header, packet, output)
        }
        (Some(Kind::Nack), Some(consumer), _) => consumer.handle_nack(packet),
        (Some(Kind::Data) | None, Some(consumer), _) => {
            consumer.handle_data(&header, packet, frame.at)
        }
        _ => {}
    }
}

/// The result of the registration, if `frame` answers one of `commands`.
fn registration_result(frame: &Frame<'_>, commands: &[Vec<u8>]) -> Option<Result<(), String>> {
    let (_, packet) = Packet::parse(frame.bytes).ok()?;
    commands
        .iter()
        .flat_map(|command| Interest::parse(command))
        .find(|command| command.name() == packet.base_name())?;
    let response = |data: Data<'_>| match ControlResponse::parse(data.content()) {
        Ok(ControlResponse { code: 200, .. }) => Ok(()),
        Ok(ControlResponse { code, text, .. }) => Err(format!("the answer is {code} {text:?}")),
        Err(error) => Err(format!("the answer is malformed ({error})")),
    };
    match packet {
        Packet::Data(data) => Some(response(data)),
        Packet::Nack(_, reason) => Some(Err(format!("the answer is a Nack ({reason:?})"))),
        Packet::Interest(_) => None,
    }
}
