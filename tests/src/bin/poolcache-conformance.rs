//! Checks a running NDN forwarder against the suite of forwarding rules.

use std::io::Write;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::Parser;
use poolcache_tests::Address;
use poolcache_tests::conformance::{self, Implementation, Target, Verdict};

/// Checks an NDN forwarder on this host against rules of forwarding and management.
///
/// Some rules shrink the cache or switch it off for a moment, so use a forwarder that serves
/// nobody, and run this as a user who may manage it.
#[derive(Parser)]
#[command(name = "poolcache-conformance", version)]
struct Arguments {
    /// The forwarder's local socket: unix:///PATH or tcp://127.0.0.1:PORT
    #[arg(required_unless_present = "list")]
    address: Option<Address>,
    /// Check only the rules whose name holds this text
    #[arg(long, value_name = "TEXT")]
    only: Vec<String>,
    /// On known differences, fail unless the forwarder does as this one
    #[arg(long, value_name = "FORWARDER")]
    expect: Option<Implementation>,
    /// Print the rules' names and check nothing
    #[arg(long)]
    list: bool,
}

fn check(Arguments { address, only, expect, list }: Arguments) -> Result<bool> {
    let mut out = std::io::stdout().lock();
    let mut rules = conformance::rules();
    rules.retain(|rule| only.is_empty() || only.iter().any(|text| rule.name.contains(text)));
    ensure!(!rules.is_empty(), "no rule's name holds any of {only:?}; --list shows the names");
    let Some(address) = address.filter(|_| !list) else {
        rules.iter().try_for_each(|rule| writeln!(out, "{}", rule.name))?;
        return Ok(true);
    };
    let target = Target::discover(address)?;
    eprintln!("checking {} rules", rules.len());
    let (mut passed, mut failed, mut skipped) = (0, 0, 0);
    for outcome in conformance::run(&target, &rules, expect) {
        writeln!(out, "{outcome}")?;
        match outcome.verdict {
            Verdict::Pass | Verdict::Like(_) => passed += 1,
            Verdict::Fail(_) => failed += 1,
            Verdict::Skipped(_) => skipped += 1,
        }
    }
    writeln!(out, "{passed} passed, {failed} failed, {skipped} skipped")?;
    Ok(failed == 0)
}

fn main() -> ExitCode {
    match check(Arguments::parse()) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
    }
}
