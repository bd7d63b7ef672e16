//! The client and the fixtures themselves.

use std::net::{TcpListener, UdpSocket};
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use poolcache_tests::{
    Address, Client, Namespace, PATIENCE, Process, Producer, data, interest, name,
};

#[test]
fn a_dropped_process_is_gone_and_its_output_was_kept() -> Result<()> {
    let mut process = Process::spawn(Command::new("sh").args(["-c", "echo up; exec sleep 60"]))?;
    process.wait_for_output("up")?;
    let entry = format!("/proc/{}", process.id());
    assert!(Path::new(&entry).exists());
    drop(process);
    assert!(!Path::new(&entry).exists());
    Ok(())
}

#[test]
fn a_failed_process_is_reported_with_its_log() -> Result<()> {
    let mut process = Process::spawn(Command::new("sh").args(["-c", "echo $((6*7)) >&2; exit 3"]))?;
    let error = process.succeed(PATIENCE).unwrap_err().to_string();
    assert!(error.ends_with("\n42"), "{error}");
    Ok(())
}

#[test]
fn an_expectation_fails_on_any_other_packet() -> Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let mut near = Client::connect(&Address::Tcp(listener.local_addr()?))?;
    let mut far = Client::accept(&listener)?;
    let (a, b) = (name("/a"), name("/b"));
    near.send(&interest(&a).to_vec().repeat(4))?;
    far.expect_interest(&a)?;
    assert!(far.expect_interest(&b).is_err());
    assert!(far.expect_data(&a).is_err());
    assert!(far.expect_nothing().is_err());
    far.expect_nothing()
}

#[test]
#[ignore = "needs root and iproute2"]
fn namespaces_talk_over_their_link_and_go_when_dropped() -> Result<()> {
    let (left, right) = (Namespace::new()?, Namespace::new()?);
    left.join(&right, "link0", ["10.0.0.1/24", "10.0.0.2/24"])?;
    let end = |local: &str, remote: &str| {
        let socket = UdpSocket::bind(local)?;
        socket.connect(remote)?;
        Ok(Client::over_udp(socket))
    };
    let mut consumer = left.enter(|| end("10.0.0.1:6363", "10.0.0.2:6363"))?;
    let far = right.enter(|| end("10.0.0.2:6363", "10.0.0.1:6363"))?;
    let producer = Producer::spawn(far, |asked| Some(data(&asked.name).to_vec()));
    consumer.fetch(interest(&name("/a")))?;
    assert_eq!(producer.interests().len(), 1);

    let entry = Path::new("/var/run/netns").join(left.name());
    assert!(entry.exists());
    drop(left);
    assert!(!entry.exists());
    Ok(())
}
