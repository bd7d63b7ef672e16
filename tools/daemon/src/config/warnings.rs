//! Finds settings that are valid, but probably not what the operator meant.

use poolcache_dataplane::scheme::{Need, Role, node_prefix};
use poolcache_tables::{Capacity, system};

use super::Config;

impl Config {
    /// What is allowed, but probably not meant.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.input_warnings();
        if let (Capacity::Bytes(bytes), Some(memory)) = (self.capacity, system::total_bytes())
            && bytes > memory
        {
            warnings.push(format!(
                "a cache of {} cannot fill: this process can have {} MiB",
                self.capacity,
                memory >> 20
            ));
        }
        if self.pool.is_some() && self.scheme.kind.name == "lce" {
            warnings.push(
                "with scheme lce the members do not share their caches; leave cache.scheme out"
                    .into(),
            );
        }
        if self
            .pool
            .as_ref()
            .is_some_and(|pool| pool.secrets.iter().any(|secret| secret.len() < 16))
        {
            warnings.push("the pool's secret is short enough to guess; `openssl rand -hex 32` makes a good one".into());
        }
        warnings
    }

    /// Inputs that the scheme or policy needs and lacks, with the defaults used instead, and inputs
    /// that nothing reads.
    fn input_warnings(&self) -> Vec<String> {
        let (scheme, inputs, in_pool) = (&self.scheme, &self.scheme.inputs, self.pool.is_some());
        let routers = || scheme.neighbours.iter().filter(|(_, role, _)| *role == Role::Router);
        let lacking = scheme.kind.needs.iter().filter_map(|&need| {
            let key = match need {
                Need::Neighbours if !in_pool && routers().next().is_none() => "node.neighbours",
                Need::Domain if !in_pool && inputs.domain.is_empty() => "node.domain",
                Need::Controller if inputs.controller.is_none() => "node.controller",
                _ => return None,
            };
            Some(format!("scheme {} has no {key}. {}", scheme.kind, need.default_rule()))
        });
        let mut warnings: Vec<String> = lacking.collect();
        let is_unreachable = |&member: &&String| {
            let prefix = node_prefix(member);
            *member != scheme.node_name
                && routers().all(|(name, ..)| name != member)
                && !self.routes.iter().any(|r| prefix.as_name().starts_with(r.prefix.as_name()))
        };
        if let Some(member) = inputs.domain.iter().find(is_unreachable).filter(|_| !in_pool) {
            warnings.push(format!(
                "domain member {member:?} is no neighbour; add a [[route]] for {}",
                node_prefix(member)
            ));
        }
        match (self.policy.name() == "p-mdmr", inputs.preferred.is_empty()) {
            (true, true) => warnings
                .push("policy p-mdmr has no cache.prefer. The first source is preferred.".into()),
            (false, false) => warnings.push("only the policy p-mdmr reads cache.prefer".into()),
            _ => {}
        }
        warnings
    }
}
