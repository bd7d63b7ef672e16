//! `poolcache run` as its operator sees it: starting, reloading, stopping, watching and guarding.

mod access;
mod ethernet;
mod lifecycle;
mod pages;
mod pressure;

use std::process::Command;

use anyhow::Result;
use poolcache_tests::{Node, PATIENCE, Process, Producer, data, name, poolcache_binary};

/// The program with these arguments.
pub fn poolcache(arguments: &[&str]) -> Result<Command> {
    let mut command = Command::new(poolcache_binary()?);
    command.args(arguments);
    Ok(command)
}

/// What a command that must fail says.
pub fn complaint(command: &mut Command) -> Result<String> {
    let mut process = Process::spawn(command)?;
    assert!(!process.wait(PATIENCE)?.success(), "it succeeded: {}", process.stdout());
    Ok(process.stderr())
}

/// An application of `node` that answers everything under `prefix`.
pub fn producer(node: &Node, prefix: &str) -> Result<Producer> {
    Producer::serve(node.connect()?, &name(prefix), |interest| Some(data(&interest.name).to_vec()))
}

/// The number at a JSON pointer in `/status`.
pub fn figure(node: &Node, pointer: &str) -> Result<u64> {
    let figure = node.status()?.pointer(pointer).and_then(serde_json::Value::as_u64);
    figure.ok_or_else(|| anyhow::anyhow!("/status has no number at {pointer}"))
}
