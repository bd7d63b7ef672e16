//! A memif peer that misbehaves takes down its own link, and nothing else.

use poolcache_devices::{DropReason, Peer, Queue, SendError};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustix::fs::MemfdFlags;

use crate::mock::*;
use crate::support::*;

fn connected(socket: &Socket, server: &Queue) -> (Client, Control) {
    until("the last link is down", || !is_up(server));
    let client = Client::new();
    let control = client.connect(socket).unwrap();
    until("the link is up", || is_up(server));
    (client, control)
}

fn still_serves(socket: &Socket, server: &mut Queue) {
    until("the last link is down", || !is_up(server));
    let mut client = socket.one("role=client");
    until("both ends are up", || is_up(server) && is_up(&client));
    exchange(&mut client, server, [100, 8800]);
}

#[test]
fn a_bad_descriptor_ends_its_own_link_only() {
    let socket = Socket::new();
    let mut server = socket.one("");
    let (mut neighbour, mut its_client) = socket.pair("id=1");
    let cases = [
        ((0, 1, 10, BUFFERS), 1, "outside"),
        ((0, 0, 10, SIZE - 9), 1, "outside"),
        ((0, 0, u32::MAX, u32::MAX), 1, "outside"),
        ((1, 0, 10, BUFFERS), 1, "no end"),
        ((0, 0, 10, BUFFERS), SLOTS + 1, "index"),
    ];
    for (earlier, (descriptor, head, why)) in cases.into_iter().enumerate() {
        let (client, control) = connected(&socket, &server);
        client.memory.describe(TO_SERVER, 0, descriptor);
        client.memory.set_head(TO_SERVER, head);
        assert!(drain(&mut server).is_empty());
        assert_eq!(server.rx.drops()[DropReason::BadDescriptor], earlier as u64 + 1);
        assert!(control.receive().unwrap_err().contains(why));
        assert!(server.rx.describe().contains(why));
        exchange(&mut neighbour, &mut its_client, [100]);
    }
    still_serves(&socket, &mut server);
}

#[test]
fn nothing_is_written_to_a_bad_buffer() {
    let socket = Socket::new();
    let mut server = socket.one("");
    for (descriptor, head, why) in [
        ((0, 0, 100, SIZE - 50), 1, "outside"),
        ((0, 0, 0, BUFFERS), 1, "no room"),
        ((0, 0, 100, BUFFERS), 999, "index"),
    ] {
        let (client, control) = connected(&socket, &server);
        client.memory.describe(TO_CLIENT, 0, descriptor);
        client.memory.set_head(TO_CLIENT, head);
        assert_eq!(server.tx.send(&Peer::Memif, &[], &[1; 80]), Err(SendError::Down));
        assert!(control.receive().unwrap_err().contains(why));
    }
}

#[test]
fn empty_and_oversized_frames_are_counted_and_the_link_stays() {
    let socket = Socket::new();
    let mut server = socket.one("");
    let (client, _control) = connected(&socket, &server);
    client.memory.write(BUFFERS.into(), b"fine");
    for (slot, (flags, len)) in
        [(0, 0), (0, 20_000), (1, 9000), (0, 9000), (0, 4)].into_iter().enumerate()
    {
        client.memory.describe(TO_SERVER, slot as u16, (flags, 0, len, BUFFERS));
    }
    client.memory.set_head(TO_SERVER, 5);
    assert_eq!(receive(&mut server).0, b"fine");
    assert_eq!(
        Vec::from_iter(server.rx.drops().iter()),
        [(DropReason::TooLarge, 2), (DropReason::Malformed, 1)]
    );
}

#[test]
fn a_lent_frame_does_not_change_and_the_memory_cannot_shrink() {
    let socket = Socket::new();
    let mut server = socket.one("");
    let (client, _control) = connected(&socket, &server);
    client.memory.write(BUFFERS.into(), b"checked");
    client.memory.describe(TO_SERVER, 0, (0, 0, 7, BUFFERS));
    client.memory.set_head(TO_SERVER, 1);
    let burst = server.rx.receive();
    client.memory.write(BUFFERS.into(), b"swapped");
    assert!(client.memory.0.set_len(0).is_err());
    assert_eq!(burst[0].bytes, b"checked");
}

#[test]
fn unsafe_files_are_refused_in_the_handshake() {
    let socket = Socket::new();
    let mut server = socket.one("");
    let refusal = |client: Client| client.connect(&socket).err().unwrap();
    assert!(
        refusal(Client { memory: Memory::new(MemfdFlags::empty()), ..Client::new() })
            .contains("sealable")
    );
    assert!(
        refusal(Client { interrupt: std::io::pipe().unwrap().1.into(), ..Client::new() })
            .contains("eventfd")
    );
    let short = Client::new();
    short.memory.0.set_len(8192).unwrap();
    assert!(refusal(short).contains("shorter"));
    let blank = Client::new();
    blank.memory.write(TO_CLIENT, &[0; 4]);
    assert!(refusal(blank).contains("cookie"));
    still_serves(&socket, &mut server);
}

#[test]
fn a_saturated_interrupt_does_not_hold_a_worker() {
    let socket = Socket::new();
    let mut server = socket.one("");
    let (client, control) = connected(&socket, &server);
    client.memory.describe(TO_CLIENT, 0, (0, 0, 100, BUFFERS));
    client.memory.set_head(TO_CLIENT, 1);
    server.tx.send(&Peer::Memif, &[], b"x").unwrap();
    rustix::io::write(&client.interrupt, &(u64::MAX - 1).to_ne_bytes()).unwrap();
    let worker = std::thread::spawn(move || (server.tx.flush(), server));
    until("the flush returns", || worker.is_finished());
    assert!(control.receive().unwrap_err().contains("interrupt"));
}

#[test]
fn a_silent_connection_keeps_nobody_out() {
    let socket = Socket::new();
    let mut server = socket.one("");
    let _silent = Control::connect(&socket);
    still_serves(&socket, &mut server);
}

/// Works the queue as a worker would; whatever comes must be of a legal size.
fn exercise(queue: &mut Queue) {
    for len in [10, 5000, 10] {
        let mtu = queue.tx.mtu(&Peer::Memif);
        assert!(drain(queue).iter().all(|(bytes, _)| (1..=mtu).contains(&bytes.len())));
        let _any = queue.tx.send(&Peer::Memif, &[], &packet(0, len));
        queue.tx.flush();
    }
}

#[test]
fn a_server_outlives_mutated_handshakes_and_scribbled_rings() {
    let socket = Socket::new();
    let mut server = socket.one("");
    let mut random = Xoshiro256PlusPlus::seed_from_u64(6);
    let (mut accepted, mut refused) = (0, 0);
    for _ in 0..400 {
        let mut client = Client::new();
        let bytes = &mut client.script[random.random_range(0..5)];
        match random.random_range(0..8) {
            0 => bytes.resize(random.random_range(0..300), 0),
            1..4 => bytes[random.random_range(0..16)] ^= 1 << random.random_range(0..8),
            _ => bytes[random.random_range(0..24)] = random.random(),
        }
        let Ok(_control) = client.connect(&socket) else {
            refused += 1;
            continue;
        };
        accepted += 1;
        for ring in [TO_SERVER, TO_CLIENT] {
            for slot in 0..SLOTS {
                let (len, offset) =
                    (random.random_range(0..12_000), random.random_range(0..SIZE + 9000));
                client.memory.describe(
                    ring,
                    slot,
                    (random.random(), u16::from(random.random_ratio(1, 99)), len, offset),
                );
            }
            client.memory.set_head(ring, random.random_range(0..SLOTS + 4));
        }
        exercise(&mut server);
    }
    assert!(accepted > 50 && refused > 50, "{accepted} accepted, {refused} refused");
    until("the last link is down", || !is_up(&server));
    still_serves(&socket, &mut server);
}

#[test]
fn a_client_outlives_odd_greetings_and_scribbled_rings() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(7);
    let mut connections = 0;
    for _ in 0..60 {
        let socket = Socket::new();
        let listener = Control::listen(&socket);
        let mut client = socket.one("role=client&ring=64&buffer=256&queues=2");
        let control = listener.accept();
        let version = 0x200u16.to_ne_bytes();
        let mut hello =
            message(2, &[&[0; 32], &version, &version, &[1; 6], &[random.random_range(0..8)]]);
        hello[random.random_range(32..46)] = random.random();
        control.send(&hello, None);
        let mut memory = None;
        while let Ok((kind, file)) = control.receive() {
            memory = memory.or(file.map(|file| Memory(file.into())));
            control.send(&message(if kind == 6 { 7 } else { 1 }, &[]), None);
            if kind == 6 {
                let memory = memory.unwrap();
                until("the link is up", || is_up(&client));
                assert!(memory.0.set_len(0).is_err());
                memory.write(
                    0,
                    &Vec::from_iter(
                        (0..1500).map(|_| random.random::<u8>() & random.random::<u8>() & 0x11),
                    ),
                );
                exercise(&mut client);
                connections += 1;
                control.send(&message(8, &[&[0; 4], b"bye\x1b[2J"]), None);
                break;
            }
        }
        until("the link is down", || !is_up(&client));
        assert!(!client.rx.describe().contains('\x1b'));
    }
    assert!(connections > 20, "{connections} connections");
}
