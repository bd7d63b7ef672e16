//! The HTTP pages, and `poolcache status`.

use std::io::{Read, Write};
use std::net::TcpStream;

use anyhow::Result;
use poolcache_tests::{
    Client, Forwarder, Node, PATIENCE, Process, eventually, http_get, interest, name,
};

use super::{complaint, figure, poolcache, producer};

#[test]
fn every_page_counts_the_same_hits_and_none_counts_management() -> Result<()> {
    let node = Node::start("workers = 2")?;
    let (_producer, mut consumer) = (producer(&node, "/a")?, node.connect()?);
    for number in [1, 2, 1, 1, 2] {
        consumer.fetch(interest(&name(&format!("/a/{number}"))))?;
        consumer.general_status()?;
    }
    let figures =
        ["/requests", "/hits", "/misses", "/cache/entries"].map(|key| figure(&node, key).ok());
    assert_eq!(figures, [5, 3, 2, 2].map(Some));
    let metrics = node.get("/metrics")?;
    for line in [
        "poolcache_requests_total 5",
        "poolcache_hits_total 3",
        "poolcache_cache_entries 2",
        "# EOF",
    ] {
        assert!(metrics.lines().any(|l| l == line), "no {line} in\n{metrics}");
    }
    let address = node.plan.metrics.to_string();
    assert!(Process::run(&mut poolcache(&["status", &address])?)?.contains("60.0%"));
    Process::spawn(&mut poolcache(&["status", "--watch", &address])?)?
        .wait_for_output("a second")?;
    let _plan = node.stop()?;
    assert!(complaint(&mut poolcache(&["status", &address])?)?.contains("no node answers"));
    Ok(())
}

#[test]
fn a_malformed_datagram_is_counted() -> Result<()> {
    let node = Node::start("")?;
    Client::connect(&node.udp())?.send(b"\x05\x7fnot a packet")?;
    eventually("the drop", || Ok((figure(&node, "/drops/malformed_frame")? == 1).then_some(())))
}

#[test]
fn wrong_and_silent_http_clients_are_refused_and_hold_up_nobody() -> Result<()> {
    let node = Node::start("")?;
    let _silent =
        (0..8).map(|_| TcpStream::connect(node.plan.metrics)).collect::<Result<Vec<_>, _>>()?;
    let long = format!("GET /{}", "a".repeat(8192 - 5));
    let crowded = format!("GET / HTTP/1.1\r\n{}\r\n", "A: b\r\n".repeat(65));
    for (request, code) in [
        ("POST /status HTTP/1.1\r\n\r\n", b" 405"),
        ("\x05\x00\r\n\r\n", b" 400"),
        (&long, b" 400"),
        (&crowded, b" 400"),
    ] {
        let (mut stream, mut answer) = (TcpStream::connect(node.plan.metrics)?, [0; 12]);
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.write_all(request.as_bytes())?;
        stream.read_exact(&mut answer)?;
        assert!(answer.ends_with(code));
    }
    assert_eq!(http_get(node.plan.metrics, "/pool")?.0, 404);
    assert_eq!(http_get(node.plan.metrics, "/healthz?x=1")?, (200, "ok\n".into()));
    Ok(())
}

#[test]
fn silent_http_clients_lose_their_places() -> Result<()> {
    let node = Node::start("")?;
    let silent = (0..40).map(|_| TcpStream::connect(node.plan.metrics));
    let silent = silent.collect::<Result<Vec<_>, _>>()?;
    assert_eq!(node.get("/healthz")?, "ok\n");
    for mut stream in silent {
        stream.set_read_timeout(Some(PATIENCE))?;
        assert_eq!(stream.read(&mut [0])?, 0);
    }
    Ok(())
}
