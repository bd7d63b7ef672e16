//! The setups that a scenario's lists multiply into.

use serde::{Deserialize, Serialize};

use crate::Scenario;
use crate::scenario::Size;

/// One value from each of a scenario's lists.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Combination {
    /// With its parameters, as written.
    pub scheme: String,
    /// The replacement policy.
    pub policy: String,
    /// For one router.
    pub cache: Size,
    /// `None` with a trace.
    pub alpha: Option<f64>,
    /// How routers judge that Data is stale.
    pub freshness: String,
    /// How the network follows producers that move.
    pub mobility: String,
}

impl Combination {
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
