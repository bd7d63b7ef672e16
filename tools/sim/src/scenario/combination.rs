//! The combinations of a scenario: the Cartesian product of its lists.

use serde::{Deserialize, Serialize};

use super::{Scenario, Size};

/// One value from each of a scenario's lists.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Combination {
    /// The scheme with its parameters, as written.
    pub scheme: String,
    /// The replacement policy.
    pub policy: String,
    /// The size of one router's cache.
    pub cache: Size,
    /// Zipf's exponent. `None` if requests come from a trace.
    pub alpha: Option<f64>,
    /// How routers judge that Data is stale.
    pub freshness: String,
    /// How the network follows producers that move.
    pub mobility: String,
}

impl Combination {
    pub(crate) fn has_policy(&self, name: &str) -> bool {
        self.policy.trim().eq_ignore_ascii_case(name)
    }

    /// Every combination, in the order of the report's rows.
    pub(crate) fn all(scenario: &Scenario) -> Vec<Self> {
        fn cross<T>(
            all: Vec<Combination>,
            values: &[T],
            set: fn(&mut Combination, &T),
        ) -> Vec<Combination> {
            let mut crossed = Vec::new();
            for mut combination in all {
                for value in values {
                    set(&mut combination, value);
                    crossed.push(combination.clone());
                }
            }
            crossed
        }
        let Scenario { cache, workload, .. } = scenario;
        let [scheme, policy, freshness, mobility] = Default::default();
        let mut all = vec![Self {
            scheme,
            policy,
            cache: cache.capacity[0],
            alpha: None,
            freshness,
            mobility,
        }];
        all = cross(all, &cache.scheme, |c, value| c.scheme.clone_from(value));
        all = cross(all, &cache.policy, |c, value| c.policy.clone_from(value));
        all = cross(all, &cache.capacity, |c, value| c.cache = *value);
        if workload.trace.is_none() {
            all = cross(all, &workload.alpha, |c, value| c.alpha = Some(*value));
        }
        all = cross(all, &scenario.freshness, |c, value| c.freshness.clone_from(value));
        cross(all, &scenario.mobility, |c, value| c.mobility.clone_from(value))
    }
}
