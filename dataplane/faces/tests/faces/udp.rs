use std::net::UdpSocket;
use std::num::NonZeroU64;
use std::time::Duration;

use poolcache_dataplane::{FaceId, LinkType, Output};
use poolcache_faces::{Config, Error, FaceDrop, FaceOptions, FaceUri, RateLimit};
use poolcache_wire::management::{FaceEventKind, FacePersistency};

use crate::rig::{TIMEOUT, data, each_io, interest, on_both_drivers, reassembled, udp_to};

#[test]
fn a_peer_gets_one_non_local_face_that_any_worker_sends_on() {
    each_io(Config { workers: 3, ..Config::default() }, |mut rig| {
        let has_ipv6 = UdpSocket::bind("[::1]:0").is_ok();
        // A closed peer's port could go to a later peer, and its face with it.
        let mut kept_open = Vec::new();
        for uri in ["udp://127.0.0.1:0"].into_iter().chain(has_ipv6.then_some("udp://[::1]:0")) {
            let listener = rig.listen(uri);
            // The later peers say enough to get sockets of their own.
            for count in 1..16 {
                let (peer, face) = rig.peer(listener, count);
                let info = rig.faces.face(face.number().into()).unwrap();
                assert_eq!(
                    (info.uri, face.is_local()),
                    (FaceUri::Udp(peer.local_addr().unwrap()), false)
                );
                assert_eq!(info.counters.in_interests, u64::from(count));
                for worker in 0..3 {
                    rig.reactors[worker].output().send(
                        face,
                        &Default::default(),
                        &data(count, worker),
                        face,
                    );
                    assert_eq!(rig.datagram(&peer), data(count, worker));
                }
                kept_open.push(peer);
            }
        }
    });
}

#[test]
fn a_burst_of_mixed_sizes_reaches_each_peer_as_its_own_datagrams_in_order() {
    for udp_offload in [true, false] {
        each_io(Config { udp_offload, ..Config::default() }, |mut rig| {
            let listener = rig.listen("udp://127.0.0.1:0");
            let peers = [rig.peer(listener, 1), rig.peer(listener, 20)];
            let sizes = [vec![100; 70], vec![50, 50, 100, 8000, 8000, 0, 200]].concat();
            let packets: Vec<_> =
                (0..).zip(sizes).map(|(number, size)| data(number, size)).collect();
            for packet in &packets {
                peers.iter().for_each(|(_, face)| rig.send(*face, packet));
            }
            for (peer, _) in &peers {
                assert!(packets.iter().all(|packet| rig.datagram(peer) == *packet));
            }
        });
    }
}

#[test]
fn offloaded_datagrams_are_cut_apart_on_arrival() {
    on_both_drivers(|mut rig| {
        let listener = FaceUri::Udp(rig.listen("udp://127.0.0.1:0"));
        let mut sender = rig.sibling();
        let face = sender.faces.create(&listener, &FaceOptions::default()).unwrap().id;
        let packets: Vec<_> = (0..100).map(|n| data(n, if n == 99 { 10 } else { 1000 })).collect();
        packets.iter().for_each(|packet| sender.send(face, packet));
        sender.turn();
        assert!(rig.receive(100).into_iter().map(|got| got.bytes).eq(packets));
    });
}

#[test]
fn a_packet_above_the_mtu_leaves_in_fragments() {
    on_both_drivers(|mut rig| {
        let listener = rig.listen("udp://127.0.0.1:0");
        let (peer, face) = rig.peer(listener, 1);
        let mtu = |mtu| FaceOptions { mtu: Some(mtu), ..FaceOptions::default() };
        assert!(matches!(rig.faces.update(256, &mtu(10)), Err(Error::Setting(_))));
        assert_eq!(rig.faces.update(256, &mtu(1 << 20)).unwrap().mtu, Some(8800));
        rig.faces.update(256, &mtu(1400)).unwrap();
        rig.send(face, &data(1, 8000));
        let frames: Vec<_> = (0..6).map(|_| rig.datagram(&peer)).collect();
        assert!(frames.iter().all(|frame| frame.len() <= 1400));
        assert_eq!(reassembled(frames.clone()), data(1, 8000));

        frames.iter().for_each(|frame| drop(peer.send(frame)));
        rig.receive(6);
        let counters = rig.faces.list()[0].counters;
        assert_eq!((counters.in_data, counters.out_data), (1, 1));
    });
}

#[test]
fn a_malformed_datagram_is_counted_and_makes_no_face() {
    on_both_drivers(|mut rig| {
        let listener = rig.listen("udp://127.0.0.1:0");
        let bad = [
            vec![],
            vec![0xff; 9],
            interest(1)[..9].to_vec(),
            interest(1).repeat(2),
            vec![6; 60_000],
        ];
        let unknown_peer = udp_to(listener);
        bad.iter().chain([&vec![5, 1, 0]]).for_each(|bytes| drop(unknown_peer.send(bytes)));
        rig.await_drops(FaceDrop::Malformed, 6);
        assert_eq!(rig.faces.count(), 0);

        let (peer, _) = rig.peer(listener, 1);
        bad.iter().chain([&interest(2)]).for_each(|bytes| drop(peer.send(bytes)));
        assert_eq!(rig.next().bytes, interest(2));
        assert_eq!(rig.dropped(FaceDrop::Malformed), 11);
    });
}

#[test]
fn a_created_face_sends_from_the_listener_and_outlives_a_closed_port() {
    on_both_drivers(|mut rig| {
        let listener = rig.listen("udp://127.0.0.1:0");
        let peer = udp_to(listener);
        let uri = FaceUri::Udp(peer.local_addr().unwrap());
        let face = rig.faces.create(&uri, &FaceOptions::default()).unwrap();
        assert_eq!((face.local_uri, face.expires_in), (FaceUri::Udp(listener), None));
        for number in 0..20 {
            peer.send(&interest(number)).unwrap();
            assert_eq!(rig.next().face, face.id);
        }
        // Connected elsewhere, the port refuses the face's datagrams but stays this test's.
        peer.connect(peer.local_addr().unwrap()).unwrap();
        for _ in 0..3 {
            rig.send(face.id, &interest(0));
            rig.turn();
        }
        peer.connect(listener).unwrap();
        rig.send(face.id, &interest(1));
        rig.until(|rig| (rig.datagram(&peer) == interest(1)).then_some(()));
        peer.send(&data(1, 1)).unwrap();
        assert_eq!(rig.next().face, face.id);
        let itself = rig.faces.create(&FaceUri::Udp(listener), &FaceOptions::default());
        assert!(matches!(itself, Err(Error::Unsupported { .. })));
    });
}

#[test]
fn a_port_that_was_not_listened_on_accepts_no_unknown_peers() {
    on_both_drivers(|mut rig| {
        let peer = UdpSocket::bind("127.0.0.1:0").unwrap();
        let uri = FaceUri::Udp(peer.local_addr().unwrap());
        let own = rig.faces.create(&uri, &FaceOptions::default()).unwrap().local_uri;
        let other = rig.faces.create_another(&uri, &FaceOptions::default()).unwrap().local_uri;
        assert!(own != other && own.socket_addr().unwrap().ip().is_loopback());
        udp_to(own.socket_addr().unwrap()).send(&interest(1)).unwrap();
        rig.await_drops(FaceDrop::UnknownPeer, 1);
        assert_eq!((rig.faces.count(), rig.faces.channels()), (2, vec![]));
    });
}

#[test]
fn an_idle_on_demand_face_closes_and_its_peer_gets_a_new_number() {
    each_io(Config { idle_timeout: Duration::from_millis(50), ..Config::default() }, |mut rig| {
        let listener = rig.listen("udp://127.0.0.1:0");
        let (kept, (_client, _)) = (udp_to(listener), rig.client());
        rig.faces
            .create(&FaceUri::Udp(kept.local_addr().unwrap()), &FaceOptions::default())
            .unwrap();
        let (peer, face) = rig.peer(listener, 20);
        rig.until(|rig| (rig.faces.count() == 2).then_some(()));
        rig.turn();
        peer.send(&interest(1)).unwrap();
        assert_eq!(rig.next().face, FaceId::remote(face.number() + 1));
        assert_eq!(rig.event(FaceEventKind::Destroyed).face.persistency, FacePersistency::OnDemand);
        assert!(rig.faces.face(256).is_some() && rig.faces.face(257).is_some());
    });
}

#[test]
fn a_rate_limit_holds_for_remote_on_demand_faces_only() {
    let rate_limit = RateLimit { packets_in: NonZeroU64::new(1), bytes_out: NonZeroU64::new(1) };
    each_io(Config { rate_limit, ..Config::default() }, |mut rig| {
        let listener = rig.listen("udp://127.0.0.1:0");
        let (peer, face) = rig.peer(listener, 1);
        (0..50).for_each(|number| drop(peer.send(&interest(number))));
        rig.until(|rig| {
            (rig.got.drain(..).count() as u64 + rig.dropped(FaceDrop::ReceiveRate) >= 40)
                .then_some(())
        });
        (0..10).for_each(|number| rig.send(face, &data(number, 1000)));
        assert_eq!(rig.dropped(FaceDrop::SendRate), 9);

        rig.faces
            .maintain(&FaceUri::Udp(peer.local_addr().unwrap()), &FaceOptions::default())
            .unwrap();
        (0..10).for_each(|number| rig.send(face, &data(number, 1000)));
        (0..10).for_each(|number| drop(peer.send(&interest(number))));
        rig.receive(10);
        assert_eq!(rig.dropped(FaceDrop::SendRate), 9);
    });
}

#[test]
fn marked_datagrams_arrive_while_the_workers_queues_overflow() {
    each_io(Config { workers: 2, ..Config::default() }, |mut rig| {
        let listener = rig.listen("udp://127.0.0.1:0");
        let uri = FaceUri::Udp(listener);
        assert!(matches!(rig.faces.side_channel(&uri, 100), Err(Error::Setting(_))));
        let side = rig.faces.side_channel(&uri, 0xf0).unwrap();
        let member = udp_to(listener);
        rig.faces
            .maintain(&FaceUri::Udp(member.local_addr().unwrap()), &FaceOptions::default())
            .unwrap();
        for number in 0..20 {
            member.send(&interest(number)).unwrap();
            rig.next();
        }
        let large = data(1, 8000);
        (0..3000).for_each(|_| drop(member.send(&large)));
        member.send(b"\xf0ping").unwrap();
        let heard = side.incoming().recv_timeout(TIMEOUT).unwrap();
        assert_eq!(
            (heard.from, &heard.bytes[..]),
            (member.local_addr().unwrap(), &b"\xf0ping"[..])
        );
        side.send(heard.from, b"\xf0pong").unwrap();
        assert_eq!(rig.datagram(&member), b"\xf0pong");

        let (unknown_peer, _) = {
            rig.until(|rig| {
                (std::mem::take(&mut rig.got).is_empty()
                    && rig.faces.list()[0].counters.in_data > 0)
                    .then_some(())
            });
            rig.peer(listener, 20)
        };
        unknown_peer.send(b"\xf0join").unwrap();
        assert_eq!(rig.until(|_| side.incoming().try_recv().ok()).bytes, b"\xf0join");
    });
}

#[test]
fn members_of_a_group_hear_each_other_and_not_themselves() {
    on_both_drivers(|mut rig| {
        let free = UdpSocket::bind("127.0.0.1:0").unwrap();
        let group = format!("udp://239.255.23.170:{}?dev=lo", free.local_addr().unwrap().port());
        let mut other = rig.sibling();
        for member in [&rig, &other] {
            member.listen(&group);
        }
        let face = rig.faces.list().remove(0);
        assert_eq!(
            (face.id.link_type(), face.persistency),
            (LinkType::MultiAccess, FacePersistency::Permanent)
        );
        rig.send(face.id, &interest(1));
        rig.turn();
        let got = other.next();
        assert_eq!(got.bytes, interest(1));
        other.send(got.face, &data(1, 10));
        other.turn();
        assert_eq!(rig.next().bytes, data(1, 10));
    });
}
