//! The pool's bundles and the messages in them: an unsealed bundle stores nothing, a sealed one
//! opens once at most, and whatever it holds, the member sends only well-formed packets.
#![no_main]

use poolcache_dataplane::pool::{Member, Pool, seal_messages};
use poolcache_dataplane::scheme::{NodeInfo, SchemeKind};
use poolcache_dataplane::{
    Capacity, DropReason, EngineConfig, FaceId, FibWriter, Frame, Instant, NextHop, Output, Policy,
    Worker,
};
use poolcache_wire::{InterestBuilder, LinkHeader, Name, NameBuf, Nonce, Packet};

const CONSUMER: FaceId = FaceId::remote(256);
const UPSTREAM: FaceId = FaceId::remote(257);
const OTHER_MEMBER: FaceId = FaceId::remote(258);
const SECRET: &[u8] = b"secret";

struct Checked;

impl Output for Checked {
    fn send(&mut self, _: FaceId, header: &LinkHeader<'_>, packet: &[u8], _: FaceId) {
        let mut frame = Vec::new();
        header.encode(packet, &mut frame);
        Packet::parse(&frame).unwrap();
    }
}

struct Node {
    workers: Vec<Worker>,
}

impl Node {
    /// Member a.
    fn new(members: &[Member; 2], workers: usize) -> Self {
        let mut fib = FibWriter::new();
        fib.set_route(Name::ROOT, &[NextHop { face: UPSTREAM, cost: 0 }]);
        let config = EngineConfig::new(Capacity::Packets(4), Policy::default()).seeded(1);
        let (mut workers, mut node) =
            (Worker::team(workers, &config, &fib.fib()), NodeInfo::named("a"));
        node.pool = Pool::new(members.to_vec()).ok();
        node.pool_settings.secrets = vec![SECRET.to_vec()];
        let (kind, params) = SchemeKind::parse("pool", &[]).unwrap();
        for worker in &mut workers {
            worker.engine_mut().set_scheme((kind.build)(&params, &node), node.clone());
        }
        Self { workers }
    }

    fn receive(&mut self, face: FaceId, frame: &[u8]) {
        self.workers[0].receive(&[Frame::new(face, Instant::ZERO, frame)], &mut Checked);
        self.settle(Instant::ZERO);
    }

    fn settle(&mut self, now: Instant) {
        for _ in 0..1000 {
            self.workers.iter_mut().for_each(|worker| _ = worker.poll(now, &mut Checked));
            if self.workers[0].is_settled() {
                return;
            }
        }
        panic!("messages keep going round between the workers");
    }

    fn count(&self, figure: impl Fn(&Worker) -> u64) -> u64 {
        self.workers.iter().map(figure).sum()
    }

    fn drops(&self, reason: DropReason) -> u64 {
        self.count(|worker| worker.engine().counters().drops[reason])
    }
}

// One byte chooses the number of workers and the MTU, and the bits of another which bundles are
// lost. The rest is taken as a frame, and then as the messages of member b for member a.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [choice, losses, ref bytes @ ..] = *input else { return };
    let (workers, mtu) = (1 + usize::from(choice & 1), 128 << (choice >> 1 & 7));
    let members = ["a", "b"]
        .map(|name| Member::new(name, 1.0, Some(OTHER_MEMBER)).with_session(1).with_mtu(mtu));
    let mut node = Node::new(&members, workers);
    // Some of these wait for member b, and the others hold leases at member a.
    for number in 0..8 {
        let name: NameBuf = format!("/{number}").parse().unwrap();
        let interest = InterestBuilder::new(name.as_name()).can_be_prefix(number >= 4);
        node.receive(CONSUMER, &interest.nonce(Nonce(number)).to_vec());
    }

    node.receive(OTHER_MEMBER, bytes);
    assert_eq!(node.count(|worker| worker.engine().counters().stored), 0);

    let bundles = seal_messages(&[SECRET.to_vec()], &members[1], &members[0], bytes);
    for (_, bundle) in bundles.iter().enumerate().filter(|(at, _)| losses >> (at % 8) & 1 == 0) {
        let replays = node.drops(DropReason::ReplayedBundle);
        (0..2).for_each(|_| node.receive(OTHER_MEMBER, bundle));
        assert_eq!(node.drops(DropReason::ReplayedBundle), replays + 1);
    }

    (1..4).for_each(|hours| node.settle(Instant::ZERO.plus_ms(hours * 3_600_000)));
    assert_eq!(node.count(|worker| worker.engine().usage().pending), 0);
});
