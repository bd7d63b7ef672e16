//! A stream of link frames through an engine with any scheme: all that it sends is well formed.
#![no_main]

use poolcache_dataplane::pool::{Member, Pool};
use poolcache_dataplane::scheme::{Neighbour, NodeInfo, Role, SchemeKind};
use poolcache_dataplane::{
    Capacity, Engine, EngineConfig, FaceId, FibWriter, Frame, Instant, NextHop, Output, Policy,
};
use poolcache_wire::{LinkHeader, Name, Packet, frame_len};

const FACES: [FaceId; 4] =
    [FaceId::remote(256), FaceId::remote(257), FaceId::remote(258), FaceId::local(259)];

struct Checked;

impl Output for Checked {
    fn send(&mut self, _: FaceId, header: &LinkHeader<'_>, packet: &[u8], _: FaceId) {
        let mut frame = Vec::new();
        header.encode(packet, &mut frame);
        Packet::parse(&frame).unwrap();
    }
}

// Two bytes choose the scheme and the policy. A byte before each frame gives its face and a pause.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [scheme, policy, ref stream @ ..] = *input else { return };
    let kind = SchemeKind::all().cycle().nth(scheme.into()).unwrap();
    let policy = Policy::ALL[usize::from(policy) % Policy::ALL.len()];
    let mut fib = FibWriter::new();
    fib.set_route(Name::ROOT, &[NextHop { face: FACES[1], cost: 0 }]);
    let mut engine =
        Engine::new(&EngineConfig::new(Capacity::Packets(2), policy).seeded(1), fib.fib());
    let mut node = NodeInfo::named("a");
    node.neighbours = vec![
        Neighbour::new(FACES[1], "b", Role::Router),
        Neighbour::new(FACES[2], "c", Role::Router),
    ];
    node.pool =
        Pool::new(vec![Member::new("a", 1.0, None), Member::new("c", 1.0, Some(FACES[2]))]).ok();
    engine.set_scheme((kind.build)(&kind.configure([]).unwrap(), &node), node);

    let (mut stream, mut now) = (stream, Instant::ZERO);
    while let [lead, rest @ ..] = stream
        && let Some((frame, rest)) =
            frame_len(rest).ok().flatten().and_then(|len| rest.split_at_checked(len))
    {
        now = now.plus_ms(u64::from(lead >> 2).pow(2));
        engine.receive(&[Frame::new(FACES[usize::from(lead & 3)], now, frame)], &mut Checked);
        stream = rest;
    }
});
