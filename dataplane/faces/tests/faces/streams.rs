use std::io::Write;
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use poolcache_dataplane::{FaceId, Output};
use poolcache_faces::{Config, Counters, Error, FaceDrop, FaceOptions, FaceUri};
use poolcache_wire::management::{FaceEventKind, FacePersistency};
use poolcache_wire::{LinkHeader, NackReason, Packet};

use crate::rig::{data, each_io, framed, interest, on_both_drivers};

#[test]
fn frames_arrive_whole_and_in_order_however_the_stream_is_cut() {
    on_both_drivers(|mut rig| {
        let (mut client, face) = rig.client();
        let packets: Vec<_> = (0..300).map(|n| data(n, n as usize * 7919 % 8700)).collect();
        let stream = packets.concat();
        let (start, rest) = stream.split_at(40);
        for piece in start.chunks(1).chain(rest.chunks(70_001)) {
            rig.write(&mut client, piece);
            rig.turn();
        }
        let got = rig.receive(packets.len());
        assert!(got.iter().zip(&packets).all(|(got, sent)| got.bytes == *sent && got.face == face));
    });
}

#[test]
fn a_slow_reader_gets_every_byte_of_a_long_queue() {
    on_both_drivers(|mut rig| {
        let (mut client, face) = rig.client();
        let packets: Vec<_> = (0..800).map(|n| data(n, n as usize * 7919 % 8700)).collect();
        let quiet = FaceOptions { congestion_marking: Some(false), ..FaceOptions::default() };
        rig.faces.update(face.number().into(), &quiet).unwrap();
        packets.iter().for_each(|packet| rig.send(face, packet));
        let sent = packets.concat();
        assert!(rig.read(&mut client, sent.len()) == sent);
    });
}

#[test]
fn a_stream_that_loses_framing_is_closed_alone() {
    on_both_drivers(|mut rig| {
        let (mut good, good_face) = rig.client();
        for (count, garbage) in (1..).zip([&b"GET / HTTP/1.1\r\n"[..], &[6, 254, 0, 1, 0, 0]]) {
            let (mut bad, bad_face) = rig.client();
            bad.write_all(&[&interest(1), garbage].concat()).unwrap();
            assert_eq!(rig.next().bytes, interest(1));
            assert_eq!(rig.event(FaceEventKind::Destroyed).face.id, bad_face);
            assert_eq!(rig.read(&mut bad, 1), []);
            assert_eq!(rig.dropped(FaceDrop::LostFraming), count);
        }
        rig.send(good_face, &data(1, 10));
        assert_eq!(rig.read_frame(&mut good), data(1, 10));
    });
}

#[test]
fn what_a_peer_wrote_before_it_left_is_delivered() {
    on_both_drivers(|mut rig| {
        let (mut client, face) = rig.client();
        client.write_all(&[interest(1), interest(2)[..9].to_vec()].concat()).unwrap();
        client.shutdown(Shutdown::Both).unwrap();
        rig.send(face, &data(0, 10));
        assert_eq!(rig.next().bytes, interest(1));
        rig.event(FaceEventKind::Destroyed);
        rig.send(face, &data(1, 10));
        let reasons = [FaceDrop::SendFailed, FaceDrop::LostFraming, FaceDrop::NoFace];
        assert_eq!(reasons.map(|reason| rig.dropped(reason)), [1; 3]);
    });
}

#[test]
fn a_unix_face_is_local_and_knows_its_peer() {
    on_both_drivers(|mut rig| {
        let (_client, face) = rig.client();
        let info = rig.faces.face(256).unwrap();
        assert_eq!((face, info.persistency), (FaceId::local(256), FacePersistency::OnDemand));
        assert!(matches!(info.uri, FaceUri::Fd(_)) && info.local_uri == rig.unix_uri());
        let (peer, own) = (info.credentials.unwrap(), rig.dir.path().metadata().unwrap());
        assert_eq!((peer.pid as u32, peer.uid), (std::process::id(), own.uid()));
    });
}

#[test]
fn counters_tell_the_kinds_of_packet_apart() {
    on_both_drivers(|mut rig| {
        let (mut client, face) = rig.client();
        let nack = LinkHeader { nack: Some(NackReason::NoRoute), ..LinkHeader::default() };
        let token = LinkHeader { pit_token: b"token", ..LinkHeader::default() };
        let frames = [
            framed(&nack, &interest(1)),
            framed(&token, &interest(2)),
            framed(&token, &data(1, 5)),
        ];
        client.write_all(&frames.concat()).unwrap();
        rig.receive(3);
        rig.send_under(face, &nack, &interest(1));
        rig.send(face, &data(1, 5));
        let expected = Counters {
            in_interests: 2,
            in_data: 1,
            in_nacks: 1,
            in_bytes: (interest(0).len() + frames.concat().len()) as u64,
            out_interests: 0,
            out_data: 1,
            out_nacks: 1,
            out_bytes: (frames[0].len() + data(1, 5).len()) as u64,
        };
        assert_eq!(rig.faces.list()[0].counters, expected);
    });
}

#[test]
fn local_fields_count_only_once_they_are_switched_on() {
    on_both_drivers(|mut rig| {
        let ((mut client, face), (_other, other)) = (rig.client(), rig.client());
        let towards = |number| {
            framed(&LinkHeader { next_hop_face: Some(number), ..Default::default() }, &interest(1))
        };
        client.write_all(&towards(other.number())).unwrap();
        assert_eq!(rig.next().via, None);

        let on = FaceOptions { local_fields: Some(true), ..FaceOptions::default() };
        rig.faces.update(face.number().into(), &on).unwrap();
        client
            .write_all(&[towards(other.number()), towards(other.number() + (1 << 20))].concat())
            .unwrap();
        assert_eq!([rig.next().via, rig.next().via], [Some(other), None]);
        rig.send(face, &data(1, 5));
        assert_eq!(Packet::parse(&rig.read_frame(&mut client)).unwrap().0.incoming_face, Some(254));

        let largest = (8700..).map(|len| data(1, len)).find(|data| data.len() == 8800).unwrap();
        rig.send(face, &largest);
        assert!(
            rig.read_frame(&mut client) == largest,
            "no field may push a frame past 8,800 bytes"
        );
    });
}

#[test]
fn a_queue_that_stays_long_marks_packets_and_a_short_one_does_not() {
    on_both_drivers(|mut rig| {
        let (mut client, face) = rig.client();
        let hasty = FaceOptions {
            congestion_interval: Some(Duration::from_micros(1)),
            ..Default::default()
        };
        rig.faces.update(face.number().into(), &hasty).unwrap();
        let mut marks = |count| {
            for number in 0..count {
                rig.send(face, &data(number, 8000));
                rig.turn();
            }
            let frames = (0..count).map(|_| rig.read_frame(&mut client));
            frames.filter(|frame| Packet::parse(frame).unwrap().0.congestion_mark).count()
        };
        assert_eq!(marks(5), 0);
        assert!(marks(400) > 0);
        assert_eq!(marks(5), 0);
    });
}

#[test]
fn streams_are_spread_over_the_workers() {
    each_io(Config { workers: 3, ..Config::default() }, |mut rig| {
        let mut clients: Vec<_> = (0..6).map(|_| rig.client()).collect();
        let owners =
            clients.iter().map(|(_, face)| rig.reactors[0].output().other_worker_for(*face));
        assert_eq!(owners.collect::<Vec<_>>(), [None, Some(1), Some(2)].repeat(2));
        for (number, (_, face)) in (0..).zip(&clients) {
            rig.send(*face, &data(number, 100));
        }
        for (number, (client, _)) in (0..).zip(&mut clients) {
            assert_eq!(rig.read_frame(client), data(number, 100));
        }
    });
}

#[test]
fn tcp_on_loopback_is_local_in_both_directions() {
    on_both_drivers(|mut rig| {
        let address = rig.listen("tcp://127.0.0.1:0");
        let mut caller = rig.sibling();
        let face = caller.faces.create(&FaceUri::Tcp(address), &FaceOptions::default()).unwrap();
        caller.send(face.id, &interest(1));
        caller.turn();
        let got = rig.next();
        assert!(got.bytes == interest(1) && got.face.is_local() && face.id.is_local());
        assert_eq!(rig.faces.list()[0].uri, face.local_uri);
        let again = caller.faces.create(&FaceUri::Tcp(address), &FaceOptions::default());
        assert!(matches!(again, Err(Error::Exists(same)) if same.id == face.id));
        assert!(caller.faces.destroy(face.id.number().into()));
        caller.turn();
        assert_eq!(rig.event(FaceEventKind::Destroyed).face.id, got.face);
    });
}

#[test]
fn a_permanent_face_connects_again_under_the_same_number() {
    on_both_drivers(|mut rig| {
        let server = TcpListener::bind("127.0.0.1:0").unwrap();
        server.set_nonblocking(true).unwrap();
        let uri = FaceUri::Tcp(server.local_addr().unwrap());
        let face = rig.faces.maintain(&uri, &FaceOptions::default()).unwrap().id;
        for round in 0..2 {
            let mut stream: TcpStream = rig.until(|_| server.accept().ok()).0;
            stream.set_nonblocking(true).unwrap();
            assert_eq!(rig.event(FaceEventKind::Up).face.id, face);
            rig.send(face, &interest(round));
            assert_eq!(rig.read_frame(&mut stream), interest(round));
            drop(stream);
            assert_eq!(rig.event(FaceEventKind::Down).face.id, face);
        }
    });
}

#[test]
fn only_a_permanent_face_waits_for_a_peer_that_is_not_there() {
    on_both_drivers(|mut rig| {
        let uri = rig.unix_uri();
        assert!(matches!(
            rig.faces.create(&uri, &FaceOptions::default()),
            Err(Error::Connect { .. })
        ));
        let face = rig.faces.maintain(&uri, &FaceOptions::default()).unwrap();
        rig.send(face.id, &interest(1));
        assert_eq!((face.up, rig.dropped(FaceDrop::FaceDown)), (false, 1));
        let late = rig.sibling();
        late.faces.listen(&uri).unwrap();
        assert_eq!(rig.event(FaceEventKind::Up).face.id, face.id);
    });
}
