//! Our memif against our memif.

use std::thread;
use std::time::Duration;

use poolcache_devices::{DropReason, Link, Peer, SendError, open};

use crate::support::*;

#[test]
fn frames_of_every_size_cross_whole() {
    for options in ["", "buffer=256&ring=64", "buffer=9216&ring=64", "trusted=true&ring=64"] {
        let (mut server, mut client) = Socket::new().pair(options);
        let edges = [1, 255, 256, 257, 2047, 2048, 2049, 4096, 8800, server.tx.mtu(&Peer::Memif)];
        exchange(&mut client, &mut server, edges.into_iter().chain((1..8800).step_by(37)));
        assert_eq!(server.rx.drops().total() + client.rx.drops().total(), 0);
    }
}

#[test]
fn a_full_ring_refuses_counts_and_recovers() {
    let (server, client) = Socket::new().pair("ring=64");
    let mut ends = [server, client];
    for _each_direction in 0..2 {
        let [from, to] = &mut ends;
        until("the ring is offered", || from.tx.send(&Peer::Memif, &[], &[0]).is_ok());
        let before = from.tx.drops()[DropReason::TransmitFull];
        (1..63).for_each(|n| from.tx.send(&Peer::Memif, &[], &[n]).unwrap());
        assert_eq!(from.tx.send(&Peer::Memif, &[], &[0; 3000]), Err(SendError::Full));
        from.tx.send(&Peer::Memif, &[], &[63]).unwrap();
        assert_eq!(from.tx.send(&Peer::Memif, &[], &[64]), Err(SendError::Full));
        assert_eq!(from.tx.send(&Peer::Memif, &[], &[0; 10_000]), Err(SendError::TooLarge));
        assert_eq!(from.tx.drops()[DropReason::TransmitFull] - before, 2);
        assert!(drain(to).is_empty(), "nothing leaves before the flush");
        from.tx.flush();
        let got: Vec<u8> =
            [drain(to), drain(to)].concat().iter().map(|(bytes, _)| bytes[0]).collect();
        assert_eq!(got, Vec::from_iter(0..64));
        send(from, b"again");
        assert_eq!(receive(to).0, b"again");
        ends.reverse();
    }
}

#[test]
fn a_sleeper_misses_no_frame_while_the_indices_wrap() {
    const ROUNDS: usize = 70_000;
    let (mut server, mut client) = Socket::new().pair("ring=64");
    let echo = thread::spawn(move || {
        for _ in 0..ROUNDS {
            let (bytes, _) = receive(&mut server);
            send(&mut server, &bytes);
        }
        server
    });
    for round in 0..ROUNDS {
        send(&mut client, &round.to_le_bytes());
        assert_eq!(receive(&mut client).0, round.to_le_bytes());
    }
    echo.join().unwrap();
}

#[test]
fn only_an_armed_queue_is_woken() {
    let (mut server, mut client) = Socket::new().pair("");
    until("the news of the link is cleared", || {
        let quiet = drain(&mut server).is_empty()
            && server.rx.arm()
            && !readable(&server, Duration::from_millis(50));
        server.rx.disarm();
        quiet
    });
    send(&mut client, b"polled");
    assert!(!readable(&server, Duration::ZERO));
    assert_eq!(receive(&mut server).0, b"polled");

    assert!(server.rx.arm());
    send(&mut client, b"slept for");
    assert!(readable(&server, Duration::ZERO));
    server.rx.disarm();
    assert!(!server.rx.arm(), "a frame is waiting");
}

#[test]
fn every_worker_is_heard_whatever_the_number_of_rings() {
    for (servers, clients) in [(1, 3), (3, 1), (2, 2), (3, 2)] {
        let socket = Socket::new();
        let mut ends = [socket.open("", servers), socket.open("role=client", clients)];
        until("both ends are up", || ends.iter().all(|queues| is_up(&queues[0])));
        for _each_direction in 0..2 {
            let [from, to] = &mut ends;
            let sent: Vec<_> = (0..from.len()).map(|worker| packet(worker, 100)).collect();
            from.iter_mut().zip(&sent).for_each(|(queue, packet)| send(queue, packet));
            assert_eq!(collect(to, sent.len()), sent);
            ends.reverse();
        }
    }
}

#[test]
fn either_end_may_leave_and_come_back() {
    for (stays, leaves) in [("role=server", "role=client"), ("role=client", "role=server")] {
        let socket = Socket::new();
        let mut stayer = socket.one(stays);
        for connection in 1..=3 {
            assert_eq!(stayer.tx.send(&Peer::Memif, &[], b"x"), Err(SendError::Down));
            let mut leaver = socket.one(leaves);
            until("both ends are up", || is_up(&stayer) && is_up(&leaver));
            assert_eq!(stayer.rx.link(), Link::Up { connection });
            exchange(&mut stayer, &mut leaver, [100]);
            send(&mut leaver, b"unread");
            drop(leaver);
            until("the link is down", || !is_up(&stayer));
            assert!(drain(&mut stayer).is_empty());
            assert_eq!(stayer.rx.drops()[DropReason::LinkDown], connection);
        }
    }
}

#[test]
fn ids_share_a_socket_and_refusals_are_explained() {
    let socket = Socket::new();
    let (mut server, mut client) = socket.pair("id=1");
    let (mut guarded, mut admitted) = socket.pair("id=2&secret=sesame");
    for (options, why) in [
        ("id=3", "no interface has id 3"),
        ("id=2&secret=x", "secret"),
        ("id=1", "already connected"),
    ] {
        let refused = socket.one(&format!("role=client&{options}"));
        until(why, || refused.rx.describe().contains(why));
    }
    let twice = open(&format!("memif://{}?id=1", socket.path()), 1).err().unwrap();
    assert_eq!(twice.cure, "choose another id");
    exchange(&mut client, &mut server, [10]);
    exchange(&mut admitted, &mut guarded, [20]);
}

#[test]
fn a_stale_socket_is_replaced_but_no_other_file() {
    let socket = Socket::new();
    drop(std::os::unix::net::UnixListener::bind(socket.path()).unwrap());
    drop(socket.pair(""));
    std::fs::write(socket.path(), "precious").unwrap();
    assert_eq!(
        open(&format!("memif://{}", socket.path()), 1).err().unwrap().cure,
        "choose a path where no file is"
    );
    assert_eq!(std::fs::read(socket.path()).unwrap(), b"precious");
}
