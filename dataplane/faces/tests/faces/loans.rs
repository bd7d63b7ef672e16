//! Packets that are lent: they arrive whole and in order, whatever becomes of their buffers later.

use std::io::Read;
use std::net::TcpStream;

use poolcache_dataplane::{FaceId, Output, Recall};
use poolcache_faces::{Config, FaceDrop, FaceOptions, FaceUri};
use poolcache_wire::LinkHeader;

use crate::rig::{Rig, data, each_io, framed, interest, on_both_drivers, reassembled};

const SIZES: [usize; 8] = [8000, 10, 1100, 1100, 3000, 900, 8000, 8000];

/// Lends packets of mixed sizes to each face, recalls and spoils them, and returns their frames.
fn lend(rig: &mut Rig, faces: &[FaceId], count: u32, which: Recall) -> Vec<Vec<u8>> {
    let mut packets = Vec::from_iter((0..count).map(|n| data(n, SIZES[n as usize % SIZES.len()])));
    let (output, mut frames) = (rig.reactors[0].output(), Vec::new());
    for (at, packet) in packets.iter().enumerate() {
        let header = LinkHeader { pit_token: &b"token"[..at % 3], ..LinkHeader::default() };
        frames.push(framed(&header, packet));
        for &face in faces {
            #[allow(unsafe_code)]
            // SAFETY: the packets stay until the recall below.
            unsafe {
                output.lend(face, &header, packet, FaceId::CONTENT_STORE);
            }
        }
    }
    output.recall(which);
    packets.iter_mut().for_each(|packet| packet.fill(0xee));
    std::hint::black_box(&packets);
    frames
}

#[test]
fn streams_get_what_was_lent_even_if_the_kernel_takes_only_a_part() {
    let mut config = Config::default();
    (config.limits.queue_bytes, config.limits.total_queue_bytes) = (32 << 20, 64 << 20);
    each_io(config, |mut rig| {
        let (mut unix, first) = rig.client();
        let mut tcp = TcpStream::connect(rig.listen("tcp://127.0.0.1:0")).unwrap();
        tcp.set_nonblocking(true).unwrap();
        rig.write(&mut tcp, &interest(0));
        let faces = [first, rig.next().face];
        for face in faces {
            let unmarked = FaceOptions { congestion_marking: Some(false), ..Default::default() };
            rig.faces.update(face.number().into(), &unmarked).unwrap();
        }
        for which in [Recall::Cached, Recall::All] {
            // The last is more than the sockets hold, and nobody reads meanwhile.
            for count in [1, 5, 40, 1500] {
                let sent = [(); 2].map(|()| lend(&mut rig, &faces, count, which).concat()).concat();
                assert!(rig.read(&mut unix, sent.len()) == sent, "{which:?} {count}");
                assert!(rig.read(&mut tcp, sent.len()) == sent, "{which:?} {count}");
            }
        }
        assert_eq!(rig.dropped(FaceDrop::QueueFull), 0);
    });
}

#[test]
fn the_last_recall_writes_and_an_early_one_leaves_little_to_the_flush() {
    on_both_drivers(|mut rig| {
        let (mut client, face) = rig.client();
        let mut buffer = [0; 1 << 16];
        let early = lend(&mut rig, &[face], 1, Recall::Cached);
        assert!(client.read(&mut buffer).is_err());
        let all = [early, lend(&mut rig, &[face], 1, Recall::All)].concat().concat();
        let len = client.read(&mut buffer).unwrap();
        assert!(buffer[..len] == all);
    });
}

#[test]
fn datagrams_and_their_fragments_are_what_was_lent() {
    on_both_drivers(|mut rig| {
        let listener = rig.listen("udp://127.0.0.1:0");
        let (peer, face) = rig.peer(listener, 1);
        for which in [Recall::Cached, Recall::All] {
            for count in [1, 16] {
                for frame in lend(&mut rig, &[face], count, which) {
                    assert!(rig.datagram(&peer) == frame, "{which:?} {count}");
                }
            }
        }
        let narrow = FaceOptions { mtu: Some(1400), ..Default::default() };
        rig.faces.update(face.number().into(), &narrow).unwrap();
        for which in [Recall::Cached, Recall::All] {
            let sent = lend(&mut rig, &[face], 1, which);
            assert!(reassembled([(); 6].map(|()| rig.datagram(&peer))) == sent[0]);
        }
    });
}

#[test]
fn both_ends_of_a_websocket_send_what_was_lent() {
    on_both_drivers(|mut server| {
        let uri = FaceUri::WebSocket(server.listen("ws://127.0.0.1:0"));
        let mut client = server.sibling();
        let face = client.faces.maintain(&uri, &FaceOptions::default()).unwrap().id;
        server.until(|_| client.faces.list()[0].up.then_some(()));
        let pass = |from: &mut Rig, face, to: &mut Rig| {
            let sent = lend(from, &[face], 8, Recall::All);
            from.turn();
            let got = to.receive(sent.len());
            assert!(got.iter().map(|got| &got.bytes).eq(&sent));
            got[0].face
        };
        let back = pass(&mut client, face, &mut server);
        pass(&mut server, back, &mut client);
    });
}

#[test]
fn a_face_that_closes_with_loans_counts_them() {
    on_both_drivers(|mut rig| {
        let (client, face) = rig.client();
        drop(client);
        lend(&mut rig, &[face], 3, Recall::All);
        rig.await_drops(FaceDrop::SendFailed, 3);
    });
}
