//! A black-box suite of forwarding and management rules, for any forwarder on this host.
//!
//! Each rule is a conversation over new faces, under a prefix of its own.

mod rule;
mod rules;
mod session;

use std::sync::Mutex;
use std::thread;

use rule::Check;
pub use rule::{Difference, Implementation, Outcome, Rule, Verdict};
pub use rules::rules;
pub use session::Target;

/// Rules mostly wait, so more of them run at once than there are cores.
const CONCURRENT_RULES: usize = 8;

/// Checks `rules` and gives their outcomes in the same order. On a known difference either
/// behaviour passes, unless one is `expected`.
pub fn run<'a>(
    target: &Target,
    rules: &'a [Rule],
    expected: Option<Implementation>,
) -> Vec<Outcome<'a>> {
    let check = |(at, rule): (usize, &'a Rule)| {
        (at, Outcome { rule, verdict: rule.check(target, expected) })
    };
    let (exclusive, concurrent): (Vec<_>, Vec<_>) =
        rules.iter().enumerate().partition(|(_, rule)| matches!(rule.check, Check::Exclusive(_)));
    let queue = Mutex::new(concurrent.into_iter());
    let next = || queue.lock().ok()?.next();
    let mut outcomes: Vec<_> = thread::scope(|scope| {
        let work = || std::iter::from_fn(next).map(check).collect::<Vec<_>>();
        let threads: Vec<_> = (0..CONCURRENT_RULES).map(|_| scope.spawn(work)).collect();
        threads.into_iter().flat_map(|thread| thread.join().expect("no rule panics")).collect()
    });
    outcomes.extend(exclusive.into_iter().map(check));
    outcomes.sort_by_key(|&(at, _)| at);
    outcomes.into_iter().map(|(_, outcome)| outcome).collect()
}
