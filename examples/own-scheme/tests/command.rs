//! The scheme and the policy take effect in every subcommand.
//!
//! Each test asks a cache of three packets for four names in turn, four times over. `lru` never
//! hits. `mru` hits 8 times, or 6 times if `second` keeps nothing of the first round.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::UdpSocket;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::Duration;

use poolcache_wire::{DataBuilder, Interest, InterestBuilder, NameBuf, Nonce};
use serde_json::Value;
use tempfile::{TempDir, tempdir};

const REQUESTS: u32 = 16;
const TIMEOUT: Duration = Duration::from_secs(20);
const MAP: &str = "[nodes]\nc: role=consumer\nr:\np: role=producer prefix=/p\n[links]\nc:r\nr:p\n";

fn name(request: u32) -> String {
    format!("/p/{}", request % 4)
}

/// A folder with the requests in `log.csv`, and a network of one router in `map.conf`.
fn folder() -> TempDir {
    let folder = tempdir().unwrap();
    let rows = String::from_iter((0..REQUESTS).map(|at| format!("{at},c,{}\n", name(at))));
    fs::write(folder.path().join("log.csv"), format!("time,client,name\n{rows}")).unwrap();
    fs::write(folder.path().join("map.conf"), MAP).unwrap();
    folder
}

fn command(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_own-scheme"));
    command.current_dir(folder).args(arguments.split(' '));
    command
}

fn text(arguments: &str) -> String {
    let output = command(folder().path(), arguments).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn json(arguments: &str) -> Value {
    serde_json::from_str(&text(&format!("{arguments} --json"))).unwrap()
}

#[test]
fn list_names_them_after_the_built_in_ones() {
    let list = json("list");
    for (group, built_in, own) in [("schemes", "lce", "second"), ("policies", "lru", "mru")] {
        let names = Vec::from_iter(list[group].as_array().unwrap().iter().map(|e| &e["name"]));
        assert!(names.iter().any(|&name| name == built_in));
        assert_eq!(names[names.len() - 1], own);
    }
}

#[test]
fn a_misspelt_name_is_answered_with_theirs() {
    for (flag, own) in [("--scheme secnod", "second"), ("--policy mruu", "mru")] {
        let output = command(folder().path(), &format!("run --check {flag}")).output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(message.contains(&format!("did you mean {own:?}")), "{message}");
    }
}

#[test]
fn replay_uses_them() {
    for (scheme, policy, hits) in [("second", "lru", 0), ("lce", "mru", 8), ("second", "mru", 6)] {
        let flags = format!("--cache 3 --window 1 --scheme {scheme} --policy {policy}");
        let report = json(&format!("replay log.csv {flags}"));
        assert!(report["scheme"] == scheme && report["policy"] == policy);
        assert_eq!(report["hits"], hits, "{flags}");
    }
}

#[test]
fn sim_uses_them_and_the_schemes_parameter() {
    let flags = "--cache 3 --scheme lce,second,second:memory=1 --policy lru,mru";
    let report = json(&format!("sim --topology map.conf --trace log.csv {flags}"));
    let rows = report["results"].as_array().unwrap();
    let hits = Vec::from_iter(rows.iter().map(|row| row["hits"]["mean"].as_f64().unwrap()));
    assert_eq!(hits, [0.0, 8.0, 0.0, 6.0, 0.0, 0.0]);
}

#[test]
fn run_accepts_them() {
    assert!(text("run --check --scheme second --policy mru").contains("(mru, second)"));
}

/// A forwarder that ends with the test, even one that fails.
struct Forwarder(Child);

impl Drop for Forwarder {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Answers Interests until an empty datagram comes, and returns how many there were.
fn produce(socket: &UdpSocket) -> u32 {
    let (mut buffer, mut answered) = ([0; 1500], 0);
    while let Ok((len @ 1.., forwarder)) = socket.recv_from(&mut buffer) {
        let name = Interest::parse(&buffer[..len]).unwrap().name();
        socket.send_to(&DataBuilder::new(name).to_vec(), forwarder).unwrap();
        answered += 1;
    }
    answered
}

#[test]
fn a_live_forwarder_uses_them() {
    let (folder, producer) = (folder(), UdpSocket::bind("127.0.0.1:0").unwrap());
    producer.set_read_timeout(Some(TIMEOUT)).unwrap();
    let (socket, origin) = (folder.path().join("nfd.sock"), producer.local_addr().unwrap());
    let flags = "--cache 3 --scheme second --policy mru --metrics off";
    let mut run = command(folder.path(), &format!("run {flags} --route /p=udp://{origin}"));
    run.arg(format!("--listen=unix://{}", socket.display())).stdout(Stdio::piped());
    let mut forwarder = Forwarder(run.spawn().unwrap());
    // It prints a line when its sockets and routes are ready.
    BufReader::new(forwarder.0.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();

    let mut consumer = UnixStream::connect(&socket).unwrap();
    consumer.set_read_timeout(Some(TIMEOUT)).unwrap();
    let misses = thread::scope(|scope| {
        let misses = scope.spawn(|| produce(&producer));
        for request in 0..REQUESTS {
            let name: NameBuf = name(request).parse().unwrap();
            let interest = InterestBuilder::new(name.as_name()).nonce(Nonce(request));
            consumer.write_all(&interest.to_vec()).unwrap();
            let expected = DataBuilder::new(name.as_name()).to_vec();
            let mut data = vec![0; expected.len()];
            consumer.read_exact(&mut data).unwrap();
            assert_eq!(data, expected);
        }
        producer.send_to(&[], origin).unwrap();
        misses.join().unwrap()
    });
    assert_eq!(REQUESTS - misses, 6);
}
