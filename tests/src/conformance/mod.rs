//! A black-box suite of forwarding and management rules, for any forwarder on this host.
//!
//! Each rule is a conversation over new faces, under a prefix of its own.

mod rules;
mod session;

use std::fmt::{self, Display, Formatter};
use std::sync::Mutex;
use std::thread;

use anyhow::Result;

pub use rules::rules;
pub use session::Target;
use session::{Session, Unmet};

/// Rules mostly wait, so more of them run at once than there are cores.
const AT_ONCE: usize = 8;

/// A forwarder whose behaviour is on record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Make {
    /// The NDN Forwarding Daemon.
    Nfd,
    /// This project.
    Poolcache,
}

/// Where poolcache differs from NFD by design: what each of them does.
#[derive(Clone, Copy, Debug)]
pub struct Difference {
    /// What NFD does.
    pub nfd: &'static str,
    /// What poolcache does.
    pub poolcache: &'static str,
    observe: fn(&mut Session) -> Result<Make>,
}

#[derive(Clone, Copy, Debug)]
enum Check {
    Shared(fn(&mut Session) -> Result<()>),
    /// Reads or changes what belongs to the whole forwarder, so no other rule may run meanwhile.
    Alone(fn(&mut Session) -> Result<()>),
    Differs(Difference),
}

/// One rule of behaviour.
#[derive(Clone, Debug)]
pub struct Rule {
    /// Its group and its statement, such as `cache::a_repeated_interest_is_a_hit`.
    pub name: String,
    check: Check,
}

/// What came of checking a rule.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The forwarder keeps the rule.
    Pass,
    /// On a known difference, it does as this forwarder does.
    Like(Make),
    /// The forwarder lacks a listener that the rule needs.
    Skipped(String),
    /// The forwarder breaks the rule in this way.
    Fail(String),
}

impl Rule {
    /// What each forwarder does, if this is a known difference.
    pub fn difference(&self) -> Option<Difference> {
        match self.check {
            Check::Differs(difference) => Some(difference),
            Check::Shared(_) | Check::Alone(_) => None,
        }
    }

    fn check(&self, target: &Target, expected: Option<Make>) -> Verdict {
        let verdict = Session::open(target).and_then(|mut session| match self.check {
            Check::Shared(rule) | Check::Alone(rule) => rule(&mut session).map(|()| Verdict::Pass),
            Check::Differs(difference) => {
                let seen = (difference.observe)(&mut session)?;
                let differs = expected.is_some_and(|expected| expected != seen);
                anyhow::ensure!(!differs, "it does as {}", difference.describe(seen));
                Ok(Verdict::Like(seen))
            }
        });
        verdict.unwrap_or_else(|error| match error.downcast_ref::<Unmet>() {
            Some(unmet) => Verdict::Skipped(unmet.to_string()),
            None => Verdict::Fail(format!("{error:#}")),
        })
    }
}

impl Difference {
    fn describe(&self, make: Make) -> String {
        match make {
            Make::Nfd => format!("NFD: {}", self.nfd),
            Make::Poolcache => format!("poolcache: {}", self.poolcache),
        }
    }
}

/// A rule and its verdict. It prints as one line.
#[derive(Clone, Debug)]
pub struct Outcome<'a> {
    /// The rule.
    pub rule: &'a Rule,
    /// What came of it.
    pub verdict: Verdict,
}

impl Display for Outcome<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let name = &self.rule.name;
        match (&self.verdict, self.rule.difference()) {
            (Verdict::Like(make), Some(known)) => {
                write!(f, "known {name}: as {}", known.describe(*make))
            }
            (Verdict::Pass | Verdict::Like(_), _) => write!(f, "pass  {name}"),
            (Verdict::Skipped(why), _) => write!(f, "skip  {name}: {why}"),
            (Verdict::Fail(why), _) => write!(f, "FAIL  {name}: {why}"),
        }
    }
}

/// Checks `rules` and gives their outcomes in the same order. On a known difference either
/// behaviour passes, unless one is `expected`.
pub fn run<'a>(target: &Target, rules: &'a [Rule], expected: Option<Make>) -> Vec<Outcome<'a>> {
    let check = |(at, rule): (usize, &'a Rule)| {
        (at, Outcome { rule, verdict: rule.check(target, expected) })
    };
    let (alone, shared): (Vec<_>, Vec<_>) =
        rules.iter().enumerate().partition(|(_, rule)| matches!(rule.check, Check::Alone(_)));
    let queue = Mutex::new(shared.into_iter());
    let next = || queue.lock().ok()?.next();
    let mut outcomes: Vec<_> = thread::scope(|scope| {
        let work = || std::iter::from_fn(next).map(check).collect::<Vec<_>>();
        let threads: Vec<_> = (0..AT_ONCE).map(|_| scope.spawn(work)).collect();
        threads.into_iter().flat_map(|thread| thread.join().expect("no rule panics")).collect()
    });
    outcomes.extend(alone.into_iter().map(check));
    outcomes.sort_by_key(|&(at, _)| at);
    outcomes.into_iter().map(|(_, outcome)| outcome).collect()
}
