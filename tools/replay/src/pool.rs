//! A pool in a replay: its members' engines, and one thread's loop over its worker of each member.
//!
//! Thread `w` runs worker `w` of every member, and carries their frames to each other through
//! memory. So no thread waits for another member, and one worker gives the same result in every run.

use std::ops::Range;
use std::sync::atomic::Ordering::Acquire;

use arrayvec::ArrayVec;
use poolcache_dataplane::pool::{Member, Pool};
use poolcache_dataplane::scheme::{NodeInfo, Params, SchemeKind};
use poolcache_dataplane::{Frame, Instant, Worker};

use crate::Error;
use crate::faces::{ORIGIN, consumer, member_face};
use crate::thread::{Player, REQUEST_NANOS, Round};

/// The most frames that a member gets in one call, at the end of which it sends its bundles.
const MAX_FRAMES: usize = 512;
/// Members derive their keys from this, as live ones do from theirs.
const SECRET: &[u8] = b"replay";

/// Gives each member's workers the scheme, and tells them of the others.
pub(crate) fn join(
    members: &mut [Vec<Worker>],
    kind: SchemeKind,
    params: &Params,
) -> Result<(), Error> {
    let name = |place: usize| format!("member-{}", place + 1);
    let (count, mut first) = (members.len(), None::<Pool>);
    for (me, workers) in members.iter_mut().enumerate() {
        let member = |place| {
            let face = (place != me).then(|| member_face(place));
            Member::new(name(place), 1.0, face).with_session(place as u64)
        };
        let list = (0..count).map(member).collect();
        let pool = match &first {
            None => Pool::new(list),
            Some(first) => Pool::like(list, first),
        };
        let mut node = NodeInfo::named(name(me));
        node.pool = Some(pool.map_err(|error| Error::Setting(error.to_string()))?);
        node.pool_settings.secrets = vec![SECRET.to_vec()];
        node.pool_settings.local_upstreams = vec![ORIGIN];
        first = first.or_else(|| node.pool.clone());
        for worker in workers {
            worker.engine_mut().set_scheme((kind.build)(params, &node), node.clone());
        }
    }
    Ok(())
}

/// What one thread keeps for one member.
#[derive(Default)]
pub(crate) struct Seat {
    /// The requests that were dealt to it.
    pub requests: u64,
    /// Those of the present window, by their places in the batch.
    dealt: Vec<u32>,
}

impl Player {
    /// Deals a window of requests to the members, lets them and the origin answer, and so on.
    pub(crate) fn play_in_pool(&mut self, round: &Round<'_>) -> Result<(), Error> {
        let (me, mut asked, mut is_exhausted) = (self.index(), 0, self.window == 0);
        // With several workers, half a window is asked while the other half is at other workers.
        let size = if round.workers == 1 { self.window } else { self.window.div_ceil(2) };
        loop {
            let answered = self.faces.answered[me + 1] + round.answered[me].load(Acquire);
            let room = self.window - (asked - answered) as usize;
            if is_exhausted && room == self.window {
                return Ok(());
            }
            if !is_exhausted && room >= size && self.workers.iter().all(Worker::can_receive) {
                let requests = round.claim(size);
                (asked, is_exhausted) = (asked + requests.len() as u64, requests.is_empty());
                self.deal(round, requests);
            }
            self.serve(round)?;
        }
    }

    fn deal(&mut self, round: &Round<'_>, requests: Range<usize>) {
        let at =
            Instant::from_nanos(round.start.as_nanos() + requests.start as u64 * REQUEST_NANOS);
        let (me, members) = (self.index(), self.seats.len());
        for place in requests {
            let member = round.batch.member(place, members);
            if self.seats[member].dealt.is_empty() {
                self.asking.push(member);
            }
            self.seats[member].dealt.push(place as u32);
        }
        self.now = at;
        for member in self.asking.drain(..) {
            let seat = &mut self.seats[member];
            for places in seat.dealt.chunks(MAX_FRAMES) {
                let mut frames = ArrayVec::<Frame<'_>, MAX_FRAMES>::new();
                for (serial, &place) in (self.serial..).zip(places) {
                    frames.push(Frame::new(
                        consumer(me, serial),
                        at,
                        round.batch.packet(place as usize),
                    ));
                }
                self.serial += frames.len() as u64;
                self.faces.as_member(member, |faces| {
                    self.workers[member].engine_mut().receive(&frames, faces)
                });
            }
            seat.requests += seat.dealt.drain(..).len() as u64;
        }
    }

    /// Takes what other workers have handed over, and carries frames until none is left. Returns
    /// whether there was anything to do.
    pub(crate) fn carry(&mut self, has_peers: bool) -> bool {
        let (now, mut has_worked) = (self.now, false);
        for (member, worker) in self.workers.iter_mut().enumerate().filter(|_| has_peers) {
            has_worked |= self.faces.as_member(member, |faces| worker.poll(now, faces));
        }
        while let Some(member) = self.faces.next_inbox(&mut self.inbox) {
            let (inbox, worker) = (&self.inbox, &mut self.workers[member]);
            let from_members = inbox.senders.iter().zip(inbox.frames.iter());
            let from_members = from_members.map(|(&face, bytes)| Frame::new(face, now, bytes));
            let mut frames = from_members
                .chain(inbox.answers.iter().map(|bytes| Frame::new(ORIGIN, now, bytes)));
            for _ in 0..(inbox.frames.len() + inbox.answers.len()).div_ceil(MAX_FRAMES) {
                let mut burst = ArrayVec::<_, MAX_FRAMES>::new();
                burst.extend(frames.by_ref().take(MAX_FRAMES));
                self.faces.as_member(member, |faces| worker.engine_mut().receive(&burst, faces));
            }
            has_worked = true;
        }
        has_worked
    }
}
