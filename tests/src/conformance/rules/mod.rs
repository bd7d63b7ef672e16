//! The rules, one file a group. A rule is a function whose name states it.

/// Defines a group's `rules()` from the names of its functions.
macro_rules! group {
    ($($concurrent:ident),* $(,)? $(; exclusive: $($exclusive:ident),* $(,)?)?) => {
        pub fn rules() -> Vec<(&'static str, $crate::conformance::rule::Check)> {
            vec![
                $((stringify!($concurrent), $crate::conformance::rule::Check::Concurrent($concurrent)),)*
                $($((stringify!($exclusive), $crate::conformance::rule::Check::Exclusive($exclusive)),)*)?
            ]
        }
    };
}

mod cache;
mod commands;
mod common;
mod differences;
mod faces;
mod link;
mod malformed;
mod nacks;
mod pending;
mod rib;
mod scope;
mod strategy;

use super::Rule;

/// Every rule.
pub fn rules() -> Vec<Rule> {
    let groups = [
        ("pending", pending::rules()),
        ("cache", cache::rules()),
        ("nacks", nacks::rules()),
        ("scope", scope::rules()),
        ("strategy", strategy::rules()),
        ("rib", rib::rules()),
        ("link", link::rules()),
        ("faces", faces::rules()),
        ("commands", commands::rules()),
        ("malformed", malformed::rules()),
        ("differences", differences::rules()),
    ];
    let mut all = Vec::new();
    for (group, rules) in groups {
        let rule = |(name, check)| Rule { name: format!("{group}::{name}"), check };
        all.extend(rules.into_iter().map(rule));
    }
    all
}
