//! A rule, how it is checked, and its verdict.

use std::fmt::{self, Display, Formatter};

use anyhow::Result;

use super::session::{MissingListener, Session, Target};

/// A forwarder whose behaviour the suite knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Implementation {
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
    pub(super) observe: fn(&mut Session) -> Result<Implementation>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Check {
    Concurrent(fn(&mut Session) -> Result<()>),
    /// Reads or changes what belongs to the whole forwarder, so no other rule may run meanwhile.
    Exclusive(fn(&mut Session) -> Result<()>),
    Differs(Difference),
}

/// One rule of behaviour.
#[derive(Clone, Debug)]
pub struct Rule {
    /// Its group and its statement, such as `cache::a_repeated_interest_is_a_hit`.
    pub name: String,
    pub(super) check: Check,
}

/// The result of checking a rule.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The forwarder keeps the rule.
    Pass,
    /// On a known difference, the forwarder behaves like this implementation.
    Like(Implementation),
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
            Check::Concurrent(_) | Check::Exclusive(_) => None,
        }
    }

    pub(super) fn check(&self, target: &Target, expected: Option<Implementation>) -> Verdict {
        let verdict = Session::open(target).and_then(|mut session| match self.check {
            Check::Concurrent(rule) | Check::Exclusive(rule) => {
                rule(&mut session).map(|()| Verdict::Pass)
            }
            Check::Differs(difference) => {
                let seen = (difference.observe)(&mut session)?;
                let differs = expected.is_some_and(|expected| expected != seen);
                anyhow::ensure!(!differs, "it does as {}", difference.describe(seen));
                Ok(Verdict::Like(seen))
            }
        });
        verdict.unwrap_or_else(|error| match error.downcast_ref::<MissingListener>() {
            Some(missing) => Verdict::Skipped(missing.to_string()),
            None => Verdict::Fail(format!("{error:#}")),
        })
    }
}

impl Difference {
    fn describe(&self, implementation: Implementation) -> String {
        match implementation {
            Implementation::Nfd => format!("NFD: {}", self.nfd),
            Implementation::Poolcache => format!("poolcache: {}", self.poolcache),
        }
    }
}

/// A rule and its verdict. It prints as one line.
#[derive(Clone, Debug)]
pub struct Outcome<'a> {
    /// The rule.
    pub rule: &'a Rule,
    /// Its result.
    pub verdict: Verdict,
}

impl Display for Outcome<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let name = &self.rule.name;
        match (&self.verdict, self.rule.difference()) {
            (Verdict::Like(implementation), Some(known)) => {
                write!(f, "known {name}: as {}", known.describe(*implementation))
            }
            (Verdict::Pass | Verdict::Like(_), _) => write!(f, "pass  {name}"),
            (Verdict::Skipped(why), _) => write!(f, "skip  {name}: {why}"),
            (Verdict::Fail(why), _) => write!(f, "FAIL  {name}: {why}"),
        }
    }
}
