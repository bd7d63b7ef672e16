//! Whole pools of [`Membership`]s on a virtual network, in virtual time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::identity::{Identity, SessionId};
use super::member_state::MemberState;
use super::membership::Membership;

const INTERVAL: Duration = Duration::from_millis(200);
const DELAY: Duration = Duration::from_millis(1);
const STEP: Duration = Duration::from_millis(20);

fn seconds(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

fn address(node: usize) -> SocketAddr {
    (Ipv4Addr::from_bits(0x0a00_0000 + node as u32), 6363).into()
}

/// A datagram that arrives at a node or, without one, the node's timer.
type Scheduled = Reverse<(Duration, usize, Option<Vec<u8>>)>;

struct Network {
    now: Duration,
    nodes: Vec<Option<Membership>>,
    alarms: Vec<Duration>,
    events: BinaryHeap<Scheduled>,
    /// The chance that a datagram from one node to another is lost.
    loss: fn(usize, usize) -> f64,
    rng: SmallRng,
    datagrams: usize,
    bytes: usize,
    /// What was sent to node 0.
    recording: Vec<Vec<u8>>,
}

impl Network {
    /// A settled pool whose members each name only the first.
    fn settled(size: usize, seed: u64) -> Self {
        let mut network = Self {
            now: Duration::ZERO,
            nodes: (0..size).map(|_| None).collect(),
            alarms: vec![Duration::MAX; size],
            events: BinaryHeap::new(),
            loss: |_, _| 0.0,
            rng: SmallRng::seed_from_u64(seed),
            datagrams: 0,
            bytes: 0,
            recording: Vec::new(),
        };
        for node in 0..size {
            network.start(node, 1_800_000_000_000);
            network.run(Duration::from_millis(7));
        }
        network.settle();
        network
    }

    fn start(&mut self, node: usize, generation: u64) {
        let name = format!("edge-{node}").try_into().unwrap();
        let me = Identity {
            address: address(node),
            session: SessionId(self.rng.random()),
            generation,
            name,
            weight: 1,
        };
        self.nodes[node] =
            Some(Membership::new(me, &[b"secret".into()], vec![address(0)], INTERVAL));
        self.alarms[node] = Duration::MAX;
        self.flush(node);
    }

    fn flush(&mut self, from: usize) {
        let Some(node) = &mut self.nodes[from] else { return };
        while let Some((to, datagram)) = node.poll_transmit() {
            assert!(datagram.len() <= 1232, "a datagram of {} bytes", datagram.len());
            let SocketAddr::V4(to) = to else { unreachable!() };
            let to = (to.ip().to_bits() & 0xffff) as usize;
            (self.datagrams, self.bytes) = (self.datagrams + 1, self.bytes + datagram.len());
            if to == 0 && self.recording.len() < 10_000 {
                self.recording.push(datagram.clone());
            }
            if !self.rng.random_bool((self.loss)(from, to)) {
                self.events.push(Reverse((self.now + DELAY, to, Some(datagram))));
            }
        }
        let alarm = node.poll_timeout().max(self.now);
        if alarm < self.alarms[from] {
            self.alarms[from] = alarm;
            self.events.push(Reverse((alarm, from, None)));
        }
    }

    fn run(&mut self, span: Duration) {
        let end = self.now + span;
        while self.events.peek().is_some_and(|Reverse((at, ..))| *at <= end) {
            let Reverse((at, index, datagram)) = self.events.pop().unwrap();
            self.now = at;
            let Some(node) = &mut self.nodes[index] else { continue };
            match datagram {
                Some(datagram) => drop(node.handle_datagram(&datagram, at).unwrap()),
                None if at == self.alarms[index] => {
                    self.alarms[index] = Duration::MAX;
                    node.handle_timeout(at);
                }
                None => {}
            }
            self.flush(index);
        }
        self.now = end;
    }

    /// How many other members `node` would send Interests to.
    fn usable(&self, node: usize) -> usize {
        let others = self.nodes[node].iter().flat_map(Membership::others);
        others.filter(|(_, state)| *state == MemberState::Alive).count()
    }

    /// Whether every running member uses exactly the other running ones, in their present lives.
    fn agrees(&self) -> bool {
        let running = self.nodes.iter().flatten().count();
        let is_running = |id: &Identity| {
            let SocketAddr::V4(at) = id.address else { unreachable!() };
            self.nodes[(at.ip().to_bits() & 0xffff) as usize]
                .as_ref()
                .is_some_and(|node| node.me() == id)
        };
        self.nodes.iter().flatten().all(|node| {
            let mut alive = node.others().filter(|(_, state)| *state == MemberState::Alive);
            alive.try_fold(1, |count, (id, _)| is_running(id).then_some(count + 1)) == Some(running)
        })
    }

    /// Runs until all agree, and says how long that took.
    fn settle(&mut self) -> Duration {
        let start = self.now;
        while !self.agrees() {
            assert!(self.now - start < seconds(60.0), "the members never agree");
            self.run(STEP);
        }
        self.now - start
    }

    /// The part of `span` during which the members disagree.
    fn disagreement(&mut self, span: Duration) -> f64 {
        let steps = span.div_duration_f64(STEP);
        let disagrees = |_: &u32| {
            self.run(STEP);
            !self.agrees()
        };
        (0..steps as u32).filter(disagrees).count() as f64 / steps
    }
}

#[test]
fn a_dead_member_is_out_within_two_seconds_and_back_within_one_of_its_restart() {
    for (size, seed) in
        [2, 3, 4, 32].into_iter().flat_map(|size| (0..6).map(move |seed| (size, seed)))
    {
        let mut network = Network::settled(size, seed);
        // The first member names no other, so the others must find it.
        let victim = seed as usize % 2;
        network.nodes[victim] = None;
        assert!(network.settle() <= seconds(2.0), "{size} members, seed {seed}");
        network.run(seconds(0.7) * seed as u32);
        network.start(victim, 1_800_000_100_000);
        assert!(network.settle() <= seconds(1.3), "{size} members, seed {seed}");
        assert_eq!(network.disagreement(seconds(3.0)), 0.0, "{size} members, seed {seed}");
    }
}

#[test]
fn a_member_that_leaves_is_out_at_once() {
    let mut network = Network::settled(8, 1);
    network.nodes[3].as_mut().unwrap().leave();
    network.flush(3);
    network.nodes[3] = None;
    network.run(DELAY);
    assert!(network.agrees());
}

#[test]
fn a_member_whose_clock_went_back_still_rejoins() {
    for victim in [0, 1] {
        let mut network = Network::settled(3, 1);
        network.start(victim, 5);
        assert!(network.settle() <= seconds(2.0));
    }
}

#[test]
fn a_new_weight_reaches_everyone_and_nobody_is_suspected() {
    let mut network = Network::settled(8, 1);
    network.nodes[2].as_mut().unwrap().set_weight(7, network.now);
    network.flush(2);
    for _ in 0..100 {
        network.run(STEP);
        assert!((0..8).all(|node| network.usable(node) == 7));
    }
    assert!(network.agrees());
}

#[test]
fn each_side_of_a_broken_network_keeps_what_it_can_reach_and_all_agree_when_it_heals() {
    type Loss = fn(usize, usize) -> f64;
    let faults: [(Loss, [usize; 5]); 4] = [
        (|from, to| f64::from((from < 2) != (to < 2)), [1, 1, 2, 2, 2]),
        (|_, to| f64::from(to == 1), [3, 0, 3, 3, 3]),
        (|from, _| f64::from(from == 1), [3, 0, 3, 3, 3]),
        (|from, to| f64::from((from, to) == (1, 2)), [4, 3, 3, 4, 4]),
    ];
    for (seed, (loss, usable)) in faults.into_iter().cycle().take(40).enumerate() {
        let mut network = Network::settled(5, seed as u64);
        network.loss = loss;
        network.run(seconds(8.0));
        for _ in 0..100 {
            network.run(STEP * 5);
            assert_eq!([0, 1, 2, 3, 4].map(|node| network.usable(node)), usable, "seed {seed}");
        }
        network.loss = |_, _| 0.0;
        network.run(seconds(4.0));
        assert_eq!(network.disagreement(seconds(5.0)), 0.0, "seed {seed}");
    }
}

#[test]
fn a_probe_out_of_turn_finds_a_broken_link_within_half_a_second_and_spares_a_sound_one() {
    let mut network = Network::settled(64, 1);
    network.loss = |from, to| f64::from((from, to) == (2, 1));
    for member in [2, 3] {
        network.nodes[1].as_mut().unwrap().probe(address(member), network.now);
    }
    network.flush(1);
    network.run(seconds(0.5));
    assert_eq!(network.usable(1), 62);
    network.loss = |_, _| 0.0;
    assert!(network.settle() <= seconds(0.3));
}

#[test]
fn five_percent_loss_hardly_ever_moves_a_name() {
    for size in [2, 3, 8] {
        let mut network = Network::settled(size, 1);
        network.loss = |_, _| 0.05;
        assert!(network.disagreement(seconds(300.0)) < 0.001, "{size} members");
    }
}

#[test]
fn recorded_messages_change_nothing_even_after_a_restart() {
    let mut network = Network::settled(3, 1);
    network.run(seconds(3.0));
    let (recording, now) = (network.recording.clone(), network.now);
    network.run(DELAY);
    let first = network.nodes[0].as_mut().unwrap();
    assert!(
        recording.len() > 20
            && recording.iter().all(|old| first.handle_datagram(old, now).is_err())
    );
    network.start(0, 1_800_000_100_000);
    let first = network.nodes[0].as_mut().unwrap();
    assert!(recording.iter().all(|old| !matches!(first.handle_datagram(old, now), Ok(Some(_)))));
    assert_eq!(first.others().count(), 0);
}

/// Prints the manual's table of gossip traffic.
#[test]
#[ignore = "needs a quarter of a minute of one core"]
fn a_members_gossip_at_rest_does_not_grow_with_the_pool() {
    let mut at_rest = Vec::new();
    for size in [4, 32, 256, 1024] {
        let mut network = Network::settled(size, 1);
        let joined = network.now;
        let rates = |network: &mut Network, span: Duration| {
            (network.datagrams, network.bytes) = (0, 0);
            network.run(span);
            let per = |total: usize| total as f64 / size as f64 / span.as_secs_f64();
            (per(network.datagrams), per(network.bytes))
        };
        while rates(&mut network, seconds(1.0)).0 > 12.0 {}
        let (datagrams, bytes) = rates(&mut network, seconds(10.0));
        (network.nodes[1], network.bytes) = (None, 0);
        let out = network.settle();
        network.run(seconds(5.0) - out);
        let extra = network.bytes as f64 / size as f64 - 5.0 * bytes;
        network.start(1, 1_800_000_100_000);
        let back = network.settle();
        println!(
            "{size} members: formed in {joined:.1?}; each sends {datagrams:.1} datagrams and {bytes:.0} \
             bytes a second; a death is known to all in {out:?} for {extra:.0} more bytes each; \
             back in {back:?}"
        );
        at_rest.push(bytes);
    }
    assert!(at_rest[3] < 1.2 * at_rest[0]);
}
