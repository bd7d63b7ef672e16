//! A scheme of your own, beside built-in ones on the survey's network: a router keeps a packet
//! only when it passes for the second time.

use poolcache_dataplane::scheme::{
    Answer, BoundedMap, Context, Delivery, Param, Scheme, SchemeKind,
};
use poolcache_sim::{Error, Preset, simulate};

const MEMORY: Param =
    Param::whole("memory", "How many names a router remembers", 4096, (1, 1_000_000));

const KIND: SchemeKind = SchemeKind::new("second", "Keeps what passes twice", |params, _| {
    Box::new(Second { seen: BoundedMap::new(params.count(&MEMORY)) })
})
.with_params(&[MEMORY]);

struct Second {
    seen: BoundedMap<()>,
}

impl Scheme for Second {
    fn on_data(&mut self, _: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
        delivery.store = self.seen.get(answer.key.hash.0).is_some();
        self.seen.insert(answer.key.hash.0, ());
    }
}

fn main() -> Result<(), Error> {
    let mut scenario = Preset::find("survey")?.scenario()?;
    scenario.own_schemes.push(KIND);
    scenario.cache.scheme = ["lce", "second", "second:memory=256"].map(String::from).into();
    scenario.cache.capacity.truncate(1);
    let results = simulate(scenario)?;
    println!("{results}");

    let hits = |row: usize| results.rows()[row].get("hits").map(|hits| hits.mean);
    assert!(hits(1) > hits(0), "names that come once should no longer flush the caches");
    Ok(())
}
