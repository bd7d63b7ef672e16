//! A pool in a replay: sets up its members, and moves packets into them and between them.
//!
//! Thread `w` runs worker `w` of every member, and passes their frames to each other through
//! memory. So no thread waits for another member, and a replay with one worker gives the same
//! result in every run.

use std::ops::Range;

use arrayvec::ArrayVec;
use poolcache_dataplane::pool::{Member, Pool};
use poolcache_dataplane::scheme::{NodeInfo, Params, SchemeKind};
use poolcache_dataplane::{Frame, Instant, Worker};

use crate::Error;
use crate::faces::{MemberInbox, ORIGIN, ReplayFaces, consumer, member_face};
use crate::shared::SharedBatch;

/// The most frames that a member receives in one call. It sends its bundles at the end of each
/// call.
const MAX_FRAMES: usize = 512;
/// The pool's secret, from which the members derive their keys as live ones do.
const SECRET: &[u8] = b"replay";

/// Installs the scheme in every worker of every member, with the list of members.
pub(crate) fn join(
    members: &mut [Vec<Worker>],
    kind: SchemeKind,
    params: &Params,
) -> Result<(), Error> {
    let name = |index: usize| format!("member-{}", index + 1);
    let (count, mut first) = (members.len(), None::<Pool>);
    for (me, workers) in members.iter_mut().enumerate() {
        let member = |index| {
            let face = (index != me).then(|| member_face(index));
            Member::new(name(index), 1.0, face).with_session(index as u64)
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
        install_scheme(workers, kind, params, &node);
    }
    Ok(())
}

/// Gives each worker of one node its own instance of the scheme.
pub(crate) fn install_scheme(
    workers: &mut [Worker],
    kind: SchemeKind,
    params: &Params,
    node: &NodeInfo,
) {
    for worker in workers {
        worker.engine_mut().set_scheme((kind.build)(params, node), node.clone());
    }
}

/// One member's requests on one thread.
#[derive(Default)]
pub(crate) struct MemberRequests {
    /// How many have entered the pool at this member.
    pub total: u64,
    /// The batch indices of those that are about to enter.
    queued: Vec<u32>,
}

/// Moves one thread's packets into the members of a pool and between them. Its methods take that
/// thread's worker of each member.
pub(crate) struct PoolDriver {
    pub members: Vec<MemberRequests>,
    /// The Interests that the origin has answered.
    pub origin_requests: u64,
    /// The members that have queued requests.
    with_requests: Vec<usize>,
    /// The frames that are entering a member now.
    inbox: MemberInbox,
}

impl PoolDriver {
    pub fn new(members: usize) -> Self {
        Self {
            members: (0..members).map(|_| MemberRequests::default()).collect(),
            origin_requests: 0,
            with_requests: Vec::new(),
            inbox: MemberInbox::default(),
        }
    }

    /// Sends each request to its member, from consumers that are numbered from `next_serial` on.
    pub fn send_requests(
        &mut self,
        workers: &mut [Worker],
        faces: &mut ReplayFaces,
        shared: &SharedBatch<'_>,
        requests: Range<usize>,
        mut next_serial: u64,
    ) {
        let (at, me) = (shared.time_of(requests.start), workers[0].index());
        let member_count = self.members.len();
        for index in requests {
            let member = shared.batch.member(index, member_count);
            if self.members[member].queued.is_empty() {
                self.with_requests.push(member);
            }
            self.members[member].queued.push(index as u32);
        }
        for member in self.with_requests.drain(..) {
            let requests = &mut self.members[member];
            for indices in requests.queued.chunks(MAX_FRAMES) {
                let mut frames = ArrayVec::<Frame<'_>, MAX_FRAMES>::new();
                for (serial, &index) in (next_serial..).zip(indices) {
                    let packet = shared.batch.packet(index as usize);
                    frames.push(Frame::new(consumer(me, serial), at, packet));
                }
                next_serial += frames.len() as u64;
                faces.as_member(member, |faces| {
                    workers[member].engine_mut().receive(&frames, faces)
                });
            }
            requests.total += requests.queued.drain(..).len() as u64;
        }
    }

    /// Takes what other threads have handed over, then delivers the frames of the members and the
    /// origin until none is left. Returns whether there was anything to do.
    pub fn deliver(
        &mut self,
        workers: &mut [Worker],
        faces: &mut ReplayFaces,
        now: Instant,
        has_other_threads: bool,
    ) -> bool {
        let mut has_worked = false;
        for (member, worker) in workers.iter_mut().enumerate().filter(|_| has_other_threads) {
            has_worked |= faces.as_member(member, |faces| worker.poll(now, faces));
        }
        while let Some(member) = faces.next_inbox(&mut self.inbox) {
            let (inbox, worker) = (&self.inbox, &mut workers[member]);
            let from_members = inbox.senders.iter().zip(inbox.frames.iter());
            let from_members = from_members.map(|(&face, bytes)| Frame::new(face, now, bytes));
            let mut frames = from_members
                .chain(inbox.answers.iter().map(|bytes| Frame::new(ORIGIN, now, bytes)));
            for _ in 0..(inbox.frames.len() + inbox.answers.len()).div_ceil(MAX_FRAMES) {
                let mut burst = ArrayVec::<_, MAX_FRAMES>::new();
                burst.extend(frames.by_ref().take(MAX_FRAMES));
                faces.as_member(member, |faces| worker.engine_mut().receive(&burst, faces));
            }
            self.origin_requests += inbox.answers.len() as u64;
            has_worked = true;
        }
        has_worked
    }
}
