//! Consumers get the same answers from a pool as from the same nodes apart.
//!
//! Each round asks one question, at one member or at several within a few milliseconds. The
//! reference is the same nodes with no pool and no cache, so it shows what forwarding alone yields.
//! A lookup delays an Interest, and where two Interests meet in a PIT their order matters even to
//! lone nodes. So the reference plays the round in several orders and with each request alone, and
//! with and without a member that fails during it. Then:
//!
//! - A consumer gets what it got in one of those plays: the same Data, the same Nack, or nothing.
//! - Or it gets what a cache may give: Data that satisfies its Interest and that an upstream has
//!   given to some member before, and for MustBeFresh only while that is fresh. A cache excuses no
//!   Nack and no silence.
//! - No member sends an Interest that it did not send, on that face and with those fields, in one
//!   of the plays. A request that is alone in its round is sent no more often than there.

use std::collections::BTreeSet;

use poolcache_dataplane::FaceId;
use poolcache_wire::{Interest, Nonce, Rewrite};

use crate::cases::{Dice, LIFETIME_MS, Question, Surroundings};
use crate::network::{Network, Reply, Setup};

const ROUNDS: usize = 40;
/// After this, every Interest has expired, and Data that is not fresh for an hour is stale.
const ROUND_MS: u64 = 2 * LIFETIME_MS;

/// A member, a face and an Interest with its nonce set to 0.
type Sent = (usize, FaceId, Vec<u8>);

/// What the rounds came to, to show that every rule had its turn.
#[derive(Debug, Default)]
struct Variety {
    data: u64,
    nacks: u64,
    silences: u64,
    only_from_a_cache: u64,
    pool_hits: u64,
    pool_aggregated: u64,
    fallbacks: u64,
}

/// What the reference did in the plays of a round.
#[derive(Debug, Default)]
struct Allowed {
    /// With the member that was asked.
    replies: Vec<(usize, Reply)>,
    sent: BTreeSet<Sent>,
    most_sent: usize,
}

struct Case {
    dice: Dice,
    surroundings: Vec<Surroundings>,
    pool: Network,
    apart: Network,
    /// What upstreams have given to the pool in earlier rounds.
    fetched: BTreeSet<Vec<u8>>,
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

/// Every order of the askers, with each of some gaps, and every smaller group of them likewise.
fn plays(askers: &[(usize, u64)]) -> Vec<Vec<(usize, u64)>> {
    let mut plays = vec![Vec::new()];
    for &(member, _) in askers {
        let times = if askers.len() == 1 { &[0][..] } else { &[0, 1, 12, 40] };
        let with = |play: &Vec<_>| {
            times.iter().map(|&at| [&play[..], &[(member, at)]].concat()).collect::<Vec<_>>()
        };
        plays.extend(plays.iter().flat_map(with).collect::<Vec<_>>());
    }
    plays.retain(|play| play.iter().any(|&(_, at)| at == 0));
    plays.push(askers.to_vec());
    plays
}

impl Case {
    fn new(seed: u64, scheme: &'static str) -> Self {
        let mut dice = Dice::new(seed);
        let (members, workers) = (2 + dice.below(3), 1 + seed as usize % 2);
        let (packets, mtu) = (dice.pick(&[2, 8, 100]), dice.pick(&[300, 1452, 8800]));
        let surroundings =
            Vec::from_iter((0..members).map(|me| Surroundings::new(&mut dice, me, members)));
        let setup = Setup { members, workers, scheme, packets, mtu };
        let [mut pool, apart] = [setup, Setup { workers: 1, scheme: "lce", packets: 0, ..setup }]
            .map(|setup| {
                let (mut network, theirs) = (Network::new(setup), surroundings.clone());
                theirs.iter().zip(&mut network.nodes).for_each(|(it, node)| it.install(node));
                network.upstream = Box::new(move |by, face, asked| theirs[by].reply(face, asked));
                network
            });
        let (trouble, mut fate) = (dice.pick(&[0, 0, 10, 50]), Dice::new(!seed));
        pool.fate = Box::new(move |_, _, _| fate.fate(trouble));
        Self { dice, surroundings, pool, apart, fetched: BTreeSet::new() }
    }

    /// A stopped member may start again, and each member may learn of the changes so far.
    fn change_membership(&mut self) {
        for member in 0..self.surroundings.len() {
            if self.pool.nodes[member].is_stopped && self.dice.one_in(4) {
                if self.dice.one_in(2) {
                    self.pool.restart(member);
                    self.surroundings[member].install(&mut self.pool.nodes[member]);
                }
                self.pool.nodes[member].is_stopped = false;
                self.apart.nodes[member].is_stopped = false;
            }
            if self.dice.one_in(3) {
                self.pool.tell(member);
            }
        }
    }

    fn play_apart(&mut self, question: &Question, askers: &[(usize, u64)], allowed: &mut Allowed) {
        for play in plays(askers) {
            let requests = Vec::from_iter(play.iter().map(|&at| question.ask(&mut self.apart, at)));
            self.apart.wait(ROUND_MS);
            for (&(member, _), request) in play.iter().zip(requests) {
                let reply = (member, self.apart.reply(request));
                if !allowed.replies.contains(&reply) {
                    allowed.replies.push(reply);
                }
            }
            let sent = take_sent(&mut self.apart);
            allowed.most_sent = allowed.most_sent.max(sent.len());
            allowed.sent.extend(sent);
        }
    }

    fn round(&mut self, variety: &mut Variety) -> Result<(), String> {
        self.change_membership();
        let (dice, members) = (&mut self.dice, self.surroundings.len());
        let (question, first) = (Question::new(dice), dice.below(members));
        let count = dice.pick(&[1, 1, 1, 2, 2, 3]).min(members);
        let askers = (first..first + count).map(|n| (n % members, dice.pick(&[0, 0, 1, 3, 15])));
        let askers = Vec::from_iter(askers);
        let failure = dice.one_in(12).then(|| (dice.below(members), dice.pick(&[0, 1, 2, 10, 40])));

        let requests = Vec::from_iter(askers.iter().map(|&at| question.ask(&mut self.pool, at)));
        let mut allowed = Allowed::default();
        self.play_apart(&question, &askers, &mut allowed);
        if let Some((member, millis)) = failure {
            self.pool.wait(millis);
            self.pool.nodes[member].is_stopped = true;
            self.apart.nodes[member].is_stopped = true;
            self.play_apart(&question, &askers, &mut allowed);
            // Some are told while their lookups wait for it.
            (0..members).filter(|_| self.dice.one_in(3)).for_each(|other| self.pool.tell(other));
        }
        self.pool.wait(ROUND_MS);

        let data = self.pool.forwarded.iter().filter_map(|forwarded| match &forwarded.reply {
            Reply::Data(data) => Some(data.clone()),
            _ => None,
        });
        let just_fetched = BTreeSet::from_iter(data);
        let blame = |what| Err(format!("{what}\n{question:?} at {askers:?}, failure {failure:?}"));
        for (&(member, _), request) in askers.iter().zip(requests) {
            let reply = self.pool.reply(request);
            let is_cached = |data| {
                just_fetched.contains(data) && question.accepts(data, false)
                    || self.fetched.contains(data) && question.accepts(data, true)
            };
            *match (&reply, allowed.replies.contains(&(member, reply.clone()))) {
                (Reply::Data(data), true) if is_cached(data) => &mut variety.data,
                (Reply::Data(data), false) if is_cached(data) => &mut variety.only_from_a_cache,
                (Reply::Nack(_), true) => &mut variety.nacks,
                (Reply::Silence, true) => &mut variety.silences,
                _ => return blame(format!("m{member} got {reply:?}, not {:?}", allowed.replies)),
            } += 1;
        }
        self.fetched.extend(just_fetched);
        let sent = take_sent(&mut self.pool);
        if !sent.iter().all(|it| allowed.sent.contains(it))
            || count == 1 && sent.len() > allowed.most_sent
        {
            return blame(format!("the pool sent {sent:?}, not {:?}", allowed.sent));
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

fn check(seed: u64, scheme: &'static str, variety: &mut Variety) -> Result<(), String> {
    let mut case = Case::new(seed, scheme);
    for round in 0..ROUNDS {
        let outcome = case.round(variety);
        let around = &case.surroundings;
        outcome.map_err(|why| format!("seed {seed}, round {round}: {why}\n{around:?}"))?;
    }
    case.assert_nothing_is_left();
    variety.pool_hits += case.pool.count("pool_hits");
    variety.pool_aggregated += case.pool.count("pool_aggregated");
    variety.fallbacks += case.pool.count("fallbacks");
    Ok(())
}

/// `POOLCACHE_SEEDS` sets the number of random networks.
#[test]
fn consumers_get_the_same_answers_from_a_pool_as_from_its_nodes_apart() {
    let seeds = std::env::var("POOLCACHE_SEEDS").map_or(300, |count| count.parse().unwrap());
    let mut variety = Variety::default();
    let failures = (0..seeds).filter_map(|seed| {
        check(seed, ["pool", "pool", "pool:near=2"][seed as usize % 3], &mut variety).err()
    });
    let failures = Vec::from_iter(failures.take(5));
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
    let Variety { data, nacks, silences, only_from_a_cache, pool_hits, pool_aggregated, fallbacks } =
        variety;
    let counts = [data, nacks, silences, only_from_a_cache, pool_hits, pool_aggregated, fallbacks];
    assert!(counts.iter().all(|&count| count > 100), "{variety:?}");
}

/// That scheme forwards through the owner, whose routes and upstreams then decide.
#[test]
fn the_comparison_tells_the_scheme_poolcache_from_nodes_apart() {
    let differs = |seed: &u64| check(2 * seed, "poolcache", &mut Variety::default()).is_err();
    assert!((0..20).filter(differs).count() >= 15);
}
