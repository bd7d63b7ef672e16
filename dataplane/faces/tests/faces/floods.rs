use std::io::Write;
use std::net::UdpSocket;

use poolcache_dataplane::{FaceId, Output};
use poolcache_faces::{Config, FaceDrop, FaceOptions, Limits};
use poolcache_wire::management::FaceEventKind;

use crate::rig::{Rig, data, each_io, interest, on_both_drivers, udp_to};

fn limited(limits: Limits) -> Config {
    Config { limits, congestion_marking: false, ..Config::default() }
}

#[test]
fn a_peer_that_stops_reading_fills_only_its_own_queue() {
    each_io(limited(Limits { queue_bytes: 256 << 10, ..Limits::default() }), |mut rig| {
        let ((mut deaf, deaf_face), (mut good, good_face)) = (rig.client(), rig.client());
        for number in 0..500 {
            rig.send(deaf_face, &data(number, 8000));
            rig.send(good_face, &data(number, 8000));
            assert!(rig.read_frame(&mut good) == data(number, 8000));
        }
        let kept = 500 - rig.dropped(FaceDrop::QueueFull) as u32;
        assert!((32..400).contains(&kept), "{kept}");
        assert!((0..kept).all(|number| rig.read_frame(&mut deaf) == data(number, 8000)));
    });
}

#[test]
fn peers_that_never_read_pay_for_the_queue_of_one_that_does() {
    each_io(limited(Limits { total_queue_bytes: 4 << 20, ..Limits::default() }), |mut rig| {
        let (mut good, good_face) = rig.client();
        let burst: Vec<_> = (0..250).map(|number| data(number, 8000)).collect();
        let deaf: Vec<_> = (0..20).map(|_| rig.client()).collect();
        for round in 0..3 {
            for packet in &burst {
                rig.send(good_face, packet);
                deaf.iter().filter(|_| round > 0).for_each(|(_, face)| rig.send(*face, packet));
            }
            assert!(burst.iter().all(|packet| rig.read_frame(&mut good) == *packet));
        }
        assert!(rig.dropped(FaceDrop::QueueFull) > 5000);
    });
}

#[test]
fn silent_connections_displace_only_each_other() {
    each_io(limited(Limits { connections: 8, ..Limits::default() }), |mut rig| {
        let (mut good, good_face) = rig.client();
        let _silent: Vec<_> = (0..7).map(|_| rig.connect()).collect();
        let _more: Vec<_> = (0..40).map(|_| rig.connect()).collect();
        for _ in 0..40 {
            assert_ne!(rig.event(FaceEventKind::Destroyed).face.id, good_face);
        }
        let _newcomer = rig.client();
        assert_eq!(rig.faces.count(), 8);
        good.write_all(&interest(1)).unwrap();
        assert_eq!(rig.next().face, good_face);
    });
}

#[test]
fn a_table_full_of_active_connections_refuses_the_next() {
    each_io(limited(Limits { connections: 2, ..Limits::default() }), |mut rig| {
        let _active = [rig.client(), rig.client()];
        let mut refused = rig.connect();
        assert_eq!(rig.read(&mut refused, 1), []);
        rig.await_drops(FaceDrop::TooManyFaces, 1);
    });
}

#[test]
fn new_source_ports_displace_only_each_other() {
    each_io(limited(Limits { peers: 8, ..Limits::default() }), |mut rig| {
        let listener = rig.listen("udp://127.0.0.1:0");
        let (good, good_face) = rig.peer(listener, 2);
        let mut ports = Vec::new();
        let evicted = rig.until(|rig| {
            // Kept open for a while, so that the kernel does not give the same port out again.
            ports.truncate(200);
            ports.push(udp_to(listener));
            ports[ports.len() - 1].send(&interest(1)).unwrap();
            assert!(rig.faces.count() <= 8);
            rig.events.try_iter().find(|event| event.kind == FaceEventKind::Destroyed)
        });
        assert_ne!(evicted.face.id, good_face);
        good.send(&data(1, 1)).unwrap();
        rig.until(|rig| rig.got.iter().any(|got| got.face == good_face).then_some(()));
    });
}

/// Fills a socket's queue in the kernel, whatever its size, while no worker reads.
fn overflow(flooder: &UdpSocket) {
    let large = data(1, 8000);
    (0..3000).for_each(|_| drop(flooder.send(&large)));
}

fn count(rig: &Rig, face: FaceId) -> usize {
    rig.got.iter().filter(|got| got.face == face).count()
}

#[test]
fn a_known_udp_peer_loses_nothing_to_a_flood_and_the_flood_is_counted() {
    on_both_drivers(|mut rig| {
        let listener = rig.listen("udp://127.0.0.1:0");
        let ((good, good_face), (flooder, _)) = (rig.peer(listener, 20), rig.peer(listener, 20));
        overflow(&flooder);
        overflow(&udp_to(listener));
        (0..20).for_each(|number| drop(good.send(&interest(number))));
        rig.until(|rig| (count(rig, good_face) == 20).then_some(()));
        rig.until(|rig| {
            // The kernel reports its drops with the next datagram that it keeps.
            flooder.send(&interest(1)).unwrap();
            (rig.dropped(FaceDrop::ReceiveOverflow) > 0).then_some(())
        });
    });
}

#[test]
fn a_flood_of_commands_leaves_room_for_another_face_whichever_worker_owns_it() {
    each_io(Config { workers: 2, ..Config::default() }, |mut rig| {
        let ((_a, good), (_b, flooder)) = (rig.client(), rig.client());
        let post = |rig: &mut Rig, from, count| {
            for number in 0..count {
                rig.reactors[0].output().send(
                    FaceId::MANAGEMENT,
                    &Default::default(),
                    &interest(number),
                    from,
                );
            }
        };
        for _ in 0..2 {
            post(&mut rig, flooder, 5000);
            post(&mut rig, good, 300);
            let posted: Vec<_> = rig.management.try_iter().collect();
            let of = |face| posted.iter().filter(move |packet| packet.from == face);
            assert!(of(good).map(|packet| packet.frame.clone()).eq((0..300).map(interest)));
            assert_eq!(of(flooder).count(), 683);
        }
        assert_eq!(rig.dropped(FaceDrop::ManagementFull), 2 * (5000 - 683));
    });
}

#[test]
fn a_face_number_is_not_used_again_when_its_slot_is() {
    let limits = Limits { connections: 0, peers: 0, created: 3, ..Limits::default() };
    each_io(limited(limits), |mut rig| {
        let peer = UdpSocket::bind("127.0.0.1:0").unwrap();
        peer.set_nonblocking(true).unwrap();
        let uri = poolcache_faces::FaceUri::Udp(peer.local_addr().unwrap());
        let mut old = Vec::new();
        for number in 256..276 {
            let face = rig.faces.create(&uri, &FaceOptions::default()).unwrap().id;
            assert_eq!(face.number(), number);
            rig.send(face, &interest(number));
            old.iter().for_each(|&old| rig.send(old, &data(0, 0)));
            assert_eq!(rig.datagram(&peer), interest(number));
            rig.faces.destroy(number.into());
            old.push(face);
        }
        assert_eq!(rig.dropped(FaceDrop::NoFace), (0..20).sum::<u64>());
    });
}
