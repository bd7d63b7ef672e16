//! Network maps: whatever is read can be given roles and searched.
#![no_main]

use poolcache_topology::Paths;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(mut map) = poolcache_topology::parse(text) else { return };
    if map.complete_roles(Default::default()).is_ok() {
        let first = Vec::from_iter(map.ids().take(1));
        let paths = Paths::toward(&map, &first);
        assert!(
            map.ids()
                .all(|node| paths.path(node).take(map.nodes().len() + 1).count()
                    <= map.nodes().len())
        );
    }
});
