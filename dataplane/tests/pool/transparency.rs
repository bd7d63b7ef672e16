//! Consumers get the same answers from a pool as from the same nodes apart.
//!
//! Each round sends one Interest, at one member or at several within a few milliseconds. The
//! reference is the same nodes with no pool and no cache, so it shows what forwarding alone yields.
//! A lookup delays an Interest, and where two Interests meet in a PIT their order matters even to
//! lone nodes. So the reference plays the round as it is, with each group of its requests, and with
//! and without a member that fails during it; if that does not explain the pool's outcome, also
//! with other gaps between those events. The rules are:
//!
//! - A consumer gets a Nack, or nothing, only if it got the same in one of those plays. So it gets
//!   Data wherever forwarding alone is sure to yield Data.
//! - It may always get what a cache may give, and no other Data: a packet that satisfies its
//!   Interest and that an upstream has given to some member, for MustBeFresh only while it is fresh.
//! - No member sends an Interest that it did not send, on that face and with those fields, in one
//!   of the plays. A request that is alone in its round is sent no more often than there.

use std::collections::{BTreeMap, BTreeSet};

use poolcache_dataplane::{FaceId, Instant};
use poolcache_wire::{Interest, Nonce, Rewrite};

use crate::cases::{Environment, InterestTemplate, LIFETIME_MS, TestRng};
use crate::network::{Network, Reply, Setup};

const ROUNDS: usize = 40;
/// After this, every Interest has expired, and Data that is not fresh for an hour is stale.
const ROUND_MS: u64 = 2 * LIFETIME_MS;

/// When things may happen in a play: around the links' and the upstreams' delays, the suppression
/// of retransmissions, and the end of a lookup and of a lease.
const TIMES: &[u64] = &[0, 1, 2, 3, 4, 5, 8, 12, 20, 30, 40, 70, 100, 170, 260];

/// A member, and a time in milliseconds from the start of a round.
type Moment = (usize, u64);
/// A member, a face and an Interest with its nonce set to 0.
type Sent = (usize, FaceId, Vec<u8>);

/// How often each outcome occurred, to show that every rule was exercised.
#[derive(Debug, Default)]
struct Coverage {
    data: u64,
    nacks: u64,
    silences: u64,
    only_from_a_cache: u64,
    pool_hits: u64,
    pool_aggregated: u64,
    fallbacks: u64,
}

#[derive(Debug)]
struct Round {
    template: InterestTemplate,
    askers: Vec<Moment>,
    failure: Option<Moment>,
}

/// What the pool did in a round.
#[derive(Debug)]
struct Outcome {
    /// With the member that was asked.
    replies: Vec<(usize, Reply)>,
    sent: Vec<Sent>,
}

/// What the reference did in the plays of a round.
#[derive(Debug, Default)]
struct Allowed {
    replies: Vec<(usize, Reply)>,
    sent: BTreeSet<Sent>,
    most_sent: usize,
}

/// What the pool did that the reference does not explain.
#[derive(Debug, PartialEq, Eq)]
enum Fault {
    Reply,
    Interest,
}

struct Case {
    rng: TestRng,
    environments: Vec<Environment>,
    pool: Network,
    apart: Network,
    /// What upstreams have given to the pool, with the end of the last round in which they did.
    fetched: BTreeMap<Vec<u8>, Instant>,
}

/// Stops a member just before what happens at that moment.
fn fail(network: &mut Network, (member, millis): Moment) {
    millis.checked_sub(1).inspect(|&before| network.wait(before));
    network.nodes[member].is_stopped = true;
}

fn take_sent(network: &mut Network) -> Vec<Sent> {
    let sent = network.forwarded.drain(..).map(|forwarded| {
        let (rewrite, mut plain) =
            (Rewrite { nonce: Some(Nonce(0)), ..Rewrite::default() }, vec![]);
        rewrite.apply(&Interest::parse(&forwarded.interest).unwrap(), &mut plain);
        (forwarded.by, forwarded.face, plain)
    });
    sent.collect()
}

/// Every group of the askers, with each of them at each of `times`.
fn plays(askers: &[Moment], times: &[u64]) -> Vec<Vec<Moment>> {
    let mut plays = vec![Vec::new()];
    for &(member, _) in askers {
        for play in plays.clone() {
            plays.extend(times.iter().map(|&at| [&play[..], &[(member, at)]].concat()));
        }
    }
    plays.retain(|play| play.iter().any(|&(_, at)| at == 0));
    plays.push(askers.to_vec());
    plays
}

impl Case {
    fn new(seed: u64, scheme: &'static str) -> Self {
        let mut rng = TestRng::new(seed);
        let (members, workers) = (2 + rng.below(3), 1 + seed as usize % 2);
        let (packets, mtu) = (rng.pick(&[2, 8, 100]), rng.pick(&[300, 1452, 8800]));
        let environments =
            Vec::from_iter((0..members).map(|me| Environment::new(&mut rng, me, members)));
        let setup = Setup { members, workers, scheme, packets, mtu };
        let [mut pool, apart] =
            [setup, Setup { scheme: "lce", packets: 0, ..setup }].map(|setup| {
                let (mut network, theirs) = (Network::new(setup), environments.clone());
                theirs.iter().zip(&mut network.nodes).for_each(|(it, node)| it.install(node));
                network.upstream = Box::new(move |by, face, asked| theirs[by].reply(face, asked));
                network
            });
        let (trouble, mut bundle_delays) = (rng.pick(&[0, 0, 10, 50]), TestRng::new(!seed));
        pool.bundle_delays = Box::new(move |_, _, _| bundle_delays.bundle_delays(trouble));
        Self { rng, environments, pool, apart, fetched: BTreeMap::new() }
    }

    /// A stopped member may start again, and each member may learn of the changes so far.
    fn change_membership(&mut self) {
        for member in 0..self.environments.len() {
            if self.pool.nodes[member].is_stopped && self.rng.one_in(4) {
                if self.rng.one_in(2) {
                    self.pool.restart(member);
                    self.environments[member].install(&mut self.pool.nodes[member]);
                }
                self.pool.nodes[member].is_stopped = false;
                self.apart.nodes[member].is_stopped = false;
            }
            if self.rng.one_in(3) {
                self.pool.tell(member);
            }
        }
    }

    fn play_apart(&mut self, round: &Round, times: &[u64]) -> Allowed {
        let (apart, mut allowed) = (&mut self.apart, Allowed::default());
        let victim = round.failure.map(|(member, _)| member);
        let failures = victim.iter().flat_map(|&member| times.iter().map(move |&at| (member, at)));
        for failure in failures.map(Some).chain([None]) {
            for play in plays(&round.askers, times) {
                let requests = Vec::from_iter(play.iter().map(|&at| round.template.ask(apart, at)));
                failure.inspect(|&at| fail(apart, at));
                apart.wait(ROUND_MS);
                failure.inspect(|&(member, _)| apart.nodes[member].is_stopped = false);
                for (&(member, _), request) in play.iter().zip(requests) {
                    let reply = (member, apart.reply(request));
                    if !allowed.replies.contains(&reply) {
                        allowed.replies.push(reply);
                    }
                }
                let sent = take_sent(apart);
                allowed.most_sent = allowed.most_sent.max(sent.len());
                allowed.sent.extend(sent);
            }
        }
        allowed
    }

    fn play_pooled(&mut self, round: &Round) -> Outcome {
        let (pool, Round { template, askers, failure }) = (&mut self.pool, round);
        let requests = Vec::from_iter(askers.iter().map(|&at| template.ask(pool, at)));
        if let &Some(at) = failure {
            fail(pool, at);
            // Some are told while their lookups wait for it.
            (0..pool.nodes.len()).filter(|_| self.rng.one_in(3)).for_each(|it| pool.tell(it));
        }
        pool.wait(ROUND_MS);
        for forwarded in &pool.forwarded {
            if let Reply::Data(data) = &forwarded.reply {
                self.fetched.insert(data.clone(), pool.now);
            }
        }
        let replies = askers.iter().zip(requests).map(|(at, request)| (at.0, pool.reply(request)));
        Outcome { replies: replies.collect(), sent: take_sent(pool) }
    }

    /// Applies the rules at the top of this file.
    fn fault(&self, round: &Round, outcome: &Outcome, allowed: &Allowed) -> Option<Fault> {
        let is_right = |reply: &(usize, Reply)| match &reply.1 {
            Reply::Data(data) => {
                let fetched_at = self.fetched.get(data);
                fetched_at.is_some_and(|&at| round.template.accepts(data, at < self.pool.now))
            }
            _ => allowed.replies.contains(reply),
        };
        if !outcome.replies.iter().all(is_right) {
            return Some(Fault::Reply);
        }
        let is_too_much = round.askers.len() == 1 && outcome.sent.len() > allowed.most_sent;
        let is_new = |sent| !allowed.sent.contains(sent);
        (is_too_much || outcome.sent.iter().any(is_new)).then_some(Fault::Interest)
    }

    fn round(&mut self, coverage: &mut Coverage) -> Result<(), (Fault, String)> {
        self.change_membership();
        let (rng, members) = (&mut self.rng, self.environments.len());
        let (template, first) = (InterestTemplate::new(rng), rng.below(members));
        let count = rng.pick(&[1, 1, 1, 2, 2, 3]).min(members);
        let askers = (first..first + count).map(|n| (n % members, rng.pick(&[0, 0, 1, 3, 15])));
        let askers = Vec::from_iter(askers);
        let failure = rng.one_in(12).then(|| (rng.below(members), rng.pick(&[0, 1, 2, 10, 40])));
        let failure = failure.filter(|&(member, _)| !self.pool.nodes[member].is_stopped);
        let round = Round { template, askers, failure };

        let (outcome, mut allowed) = (self.play_pooled(&round), self.play_apart(&round, &[0]));
        if self.fault(&round, &outcome, &allowed).is_some() {
            allowed = self.play_apart(&round, TIMES);
        }
        failure.inspect(|&(member, _)| self.apart.nodes[member].is_stopped = true);
        if let Some(fault) = self.fault(&round, &outcome, &allowed) {
            return Err((fault, format!("{round:?}\n{outcome:?}\n{allowed:?}")));
        }
        for reply in &outcome.replies {
            *match reply.1 {
                Reply::Data(_) if allowed.replies.contains(reply) => &mut coverage.data,
                Reply::Data(_) => &mut coverage.only_from_a_cache,
                Reply::Nack(_) => &mut coverage.nacks,
                Reply::Silence => &mut coverage.silences,
            } += 1;
        }
        Ok(())
    }

    /// Once all is over and erased, no table holds an entry or a buffer.
    fn assert_nothing_is_left(&mut self) {
        self.pool.nodes.iter_mut().for_each(|node| node.is_stopped = false);
        (0..4).for_each(|_| self.pool.wait(ROUND_MS));
        for node in &mut self.pool.nodes {
            node.erase("/");
            let usage = node.usage();
            assert_eq!([usage.names, usage.pending, usage.cached_bytes], [0; 3]);
        }
    }
}

/// `POOLCACHE_SEEDS` sets the number of random networks.
#[test]
fn consumers_get_the_same_answers_from_a_pool_as_from_its_nodes_apart() {
    let seeds = std::env::var("POOLCACHE_SEEDS").map_or(500, |count| count.parse().unwrap());
    let mut coverage = Coverage::default();
    for seed in 0..seeds {
        let mut case = Case::new(seed, ["pool", "pool", "pool:near=2"][seed as usize % 3]);
        for round in 0..ROUNDS {
            if let Err((fault, details)) = case.round(&mut coverage) {
                panic!("seed {seed}, round {round}: {fault:?}\n{details}\n{:?}", case.environments);
            }
        }
        case.assert_nothing_is_left();
        coverage.pool_hits += case.pool.count("pool_hits");
        coverage.pool_aggregated += case.pool.count("pool_aggregated");
        coverage.fallbacks += case.pool.count("fallbacks");
    }
    let Coverage {
        data,
        nacks,
        silences,
        only_from_a_cache,
        pool_hits,
        pool_aggregated,
        fallbacks,
    } = coverage;
    let counts = [data, nacks, silences, only_from_a_cache, pool_hits, pool_aggregated, fallbacks];
    assert!(counts.iter().all(|&count| count > 100), "{coverage:?}");
}

/// That scheme forwards through the owner, whose routes and upstreams then decide.
#[test]
fn the_comparison_tells_the_scheme_poolcache_from_nodes_apart() {
    let mut faults = Vec::new();
    for mut case in (0..4).map(|seed| Case::new(2 * seed, "poolcache")) {
        let outcomes = (0..ROUNDS).map(|_| case.round(&mut Coverage::default()));
        faults.extend(outcomes.filter_map(Result::err).map(|(fault, _)| fault));
    }
    assert!(faults.contains(&Fault::Reply) && faults.contains(&Fault::Interest), "{faults:?}");
}
