//! A caching scheme: a router keeps a packet only when it passes for the second time, so that names
//! which are asked for once do not flush the cache.

use poolcache_dataplane::scheme::{
    Answer, BoundedMap, Context, Delivery, Param, Scheme, SchemeKind,
};

const MEMORY: Param =
    Param::whole("memory", "How many names a router remembers", 4096, (1, 1_000_000));

pub const SECOND: SchemeKind = SchemeKind::new("second", "Keeps what passes twice", |params, _| {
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
