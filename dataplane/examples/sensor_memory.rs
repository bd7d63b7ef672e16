//! Measures the memory that a gateway needs for 100,000 sensors with full event histories. Usage:
//! `sensor_memory [none|afirm]`.

use std::error::Error;

use poolcache_dataplane::iot::{Freshness, HISTORY, Sensors, layered};
use poolcache_dataplane::scheme::{Neighbour, NodeInfo, Role, SchemeKind};
use poolcache_dataplane::{Engine, EngineConfig, FaceId, FibWriter, Frame, Instant, Output};
use poolcache_tables::system::peak_resident_bytes;
use poolcache_wire::{DataBuilder, LinkHeader, NameBuf};
use rand::{Rng, SeedableRng};

const SENSORS: usize = 100_000;
const RADIO: FaceId = FaceId::remote(256);

struct Discard;

impl Output for Discard {
    fn send(&mut self, _: FaceId, _: &LinkHeader<'_>, _: &[u8], _: FaceId) {}
}

fn peak_mib() -> Result<f64, Box<dyn Error>> {
    Ok(peak_resident_bytes().ok_or("the system does not tell")? as f64 / f64::from(1 << 20))
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut node = NodeInfo::named("gateway");
    node.iot.freshness = Freshness::Event;
    node.iot.mobility = std::env::args().nth(1).as_deref().unwrap_or("none").parse()?;
    node.iot.sensors.push(Sensors { prefix: "/building".parse()?, period: None });
    node.neighbours.push(Neighbour::new(RADIO, "radio", Role::Producer));
    let name = |sensor| format!("/building/room{}/sensor{sensor}", sensor / 10).parse();
    let names = (0..SENSORS).map(name).collect::<Result<Vec<NameBuf>, _>>()?;
    let before = peak_mib()?;

    let kind: SchemeKind = "lce".parse()?;
    let mut engine = Engine::new(&EngineConfig::default(), FibWriter::new().fib());
    engine.set_scheme(layered((kind.build)(&kind.configure([])?, &node), &node), node);
    let (mut now, mut rng) = (Instant::ZERO, rand_xoshiro::SplitMix64::seed_from_u64(1));
    for event in 0..HISTORY as u8 + 2 {
        for name in &names {
            now = Instant::from_nanos(now.as_nanos() + rng.random_range(1..200_000));
            let report = DataBuilder::new(name.as_name()).content(&[event; 100]).to_vec();
            engine.receive(&[Frame::new(RADIO, now, &report)], &mut Discard);
        }
    }
    println!("{:.1} MiB at the peak; {:?}", peak_mib()? - before, engine.scheme_counters());
    Ok(())
}
