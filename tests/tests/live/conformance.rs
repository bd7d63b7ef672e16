//! The suite of forwarding rules, on poolcache and on NFD.

use std::process::Command;
use std::time::Duration;

use anyhow::Result;
use poolcache_tests::{Address, Forwarder, Nfd, Node, PATIENCE, Process, isolated, name};
use poolcache_wire::management::{ControlParameters, Verb};

fn suite(address: &Address, arguments: &[&str]) -> Result<Process> {
    let program = env!("CARGO_BIN_EXE_poolcache-conformance");
    Process::spawn(Command::new(program).arg(address.to_string()).args(arguments))
}

/// Runs the whole suite, which must pass and skip nothing.
pub fn keeps_every_rule(address: &Address, make: &str) -> Result<()> {
    let mut suite = suite(address, &["--expect", make])?;
    let status = suite.wait(Duration::from_secs(900))?;
    let report = suite.stdout();
    let remarks: Vec<_> = report.lines().filter(|line| !line.starts_with("pass")).collect();
    let clean = status.success() && report.ends_with(" 0 failed, 0 skipped\n");
    assert!(clean, "{}", remarks.join("\n"));
    Ok(())
}

#[test]
fn poolcache_keeps_every_rule_with_one_worker() -> Result<()> {
    keeps_every_rule(&Node::start("workers = 1")?.unix(), "poolcache")
}

#[test]
fn poolcache_keeps_every_rule_with_two_workers() -> Result<()> {
    keeps_every_rule(&Node::start("workers = 2")?.unix(), "poolcache")
}

#[test]
fn poolcache_keeps_every_rule_on_epoll() -> Result<()> {
    keeps_every_rule(&Node::start("workers = 2\n[faces]\nio = \"epoll\"")?.unix(), "poolcache")
}

/// The suite cannot ask this of any forwarder, since it makes NFD exit.
#[test]
fn poolcache_refuses_a_face_to_a_port_that_cannot_exist() -> Result<()> {
    let node = Node::start("")?;
    let mut client = node.connect()?;
    let uri = Some("udp4://127.0.0.1:99999".into());
    let reply =
        client.try_command(Verb::FaceCreate, &ControlParameters { uri, ..Default::default() })?;
    assert_eq!(reply.code, 400);
    client.general_status().map(drop)
}

#[test]
#[ignore = "needs root, and nfd on PATH"]
fn peer_nfd_keeps_every_rule() -> Result<()> {
    isolated(|| keeps_every_rule(&Nfd::start()?.unix(), "nfd"))
}

#[test]
fn a_forwarder_without_a_cache_fails_the_suite() -> Result<()> {
    let node = Node::start("[cache]\nscheme = \"none\"\n[management]\ntrust_loopback = true")?;
    let mut suite = suite(&node.tcp(), &["--only", "cache::a_repeated_interest_is_a_hit"])?;
    assert_eq!(suite.wait(3 * PATIENCE)?.code(), Some(1));
    assert!(suite.stdout().starts_with("FAIL  cache::a_repeated_interest_is_a_hit: expected a"));
    Ok(())
}

#[test]
fn a_forwarder_with_a_default_route_is_not_checked() -> Result<()> {
    let node = Node::start("")?;
    let mut upstream = node.connect()?;
    upstream.register(&name("/"))?;
    let mut suite = suite(&node.unix(), &[])?;
    assert_eq!(suite.wait(PATIENCE)?.code(), Some(2));
    assert!(suite.stderr().contains("has a route for /"), "{}", suite.stderr());
    upstream.expect_nothing()
}
