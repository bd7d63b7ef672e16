//! The `poolcache` command as a library, to build it with caching schemes and replacement policies
//! of your own. Their names then work in `replay`, `run`, `sim` and `list`.
//!
//! ```no_run
//! use std::process::ExitCode;
//!
//! use poolcache_dataplane::scheme::{Answer, Context, Delivery, Scheme, SchemeKind};
//!
//! /// Keeps about half of all names.
//! struct Half;
//!
//! impl Scheme for Half {
//!     fn on_data(&mut self, _: &mut Context<'_>, answer: &Answer<'_>, delivery: &mut Delivery) {
//!         delivery.store = answer.key.hash.0 % 2 == 0;
//!     }
//! }
//!
//! const HALF: SchemeKind = SchemeKind::new("half", "Keeps half of all names", |_, _| Box::new(Half));
//!
//! fn main() -> ExitCode {
//!     poolcache::Command::new().scheme(HALF).run()
//! }
//! ```
//!
//! `examples/own-scheme` in the repository is a whole program, with a scheme and a policy.

// Each subcommand is one module, which holds its arguments and its printing.
mod cli;
mod generate;
mod interrupt;
mod list;
mod load;
mod locate;
mod manual;
mod print;
mod replay;
mod run;
mod sim;
mod status;

use std::process::ExitCode;

use poolcache_dataplane::Policy;
use poolcache_dataplane::scheme::SchemeKind;

/// The whole command, with any schemes and policies beside the built-in ones.
#[derive(Clone, Debug, Default)]
#[must_use]
#[non_exhaustive]
pub struct Command {
    schemes: Vec<SchemeKind>,
    policies: Vec<Policy>,
}

impl Command {
    /// The command with only the built-in schemes and policies.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a caching scheme.
    pub fn scheme(mut self, kind: SchemeKind) -> Self {
        self.schemes.push(kind);
        self
    }

    /// Adds a replacement policy.
    pub fn policy(mut self, policy: Policy) -> Self {
        self.policies.push(policy);
        self
    }

    /// Registers the additions for the whole process, and runs the subcommand in its arguments.
    ///
    /// Call it once, from `main`: it handles signals, and exits the process after `--help` or a
    /// usage error. If an addition's name is invalid or taken, it says so and returns a failure.
    pub fn run(self) -> ExitCode {
        self.register().map_or_else(|error| print::failure(&error), |()| cli::run())
    }

    fn register(self) -> anyhow::Result<()> {
        self.schemes.into_iter().try_for_each(SchemeKind::register)?;
        self.policies.into_iter().try_for_each(Policy::register)?;
        Ok(())
    }
}
