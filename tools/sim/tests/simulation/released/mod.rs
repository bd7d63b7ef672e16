//! Files that release 0.1.0 wrote: a scenario by `sim --print`, and its run by `sim --shard 1/1`.

use std::path::Path;

use poolcache_sim::{Measurements, Results};

use crate::{mean, run};

#[test]
fn a_released_scenario_still_gives_the_results_in_its_released_shard() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/simulation/released");
    let then = Results::new(Measurements::merge(&[folder]).unwrap()).unwrap();
    let now = run(include_str!("scenario.toml"));
    assert_eq!((then.rows().len(), now.rows().len()), (5, 5));
    for (then, now) in then.rows().iter().zip(now.rows()) {
        for key in ["hits", "latency_ms", "stretch", "evictions", "packets", "signalling_bytes"] {
            assert_eq!(mean(then, key), mean(now, key), "{key} under {}", then.combination.scheme);
        }
    }
}
