use std::net::{SocketAddr, TcpStream};

use poolcache_faces::{Config, FaceDrop, FaceOptions, FaceUri};
use poolcache_wire::management::FaceEventKind;

use crate::rig::{Rig, data, each_io, interest, on_both_drivers};

/// The key and its answer are the example of RFC 6455.
const REQUEST: &[u8] =
    b"GET / HTTP/1.1\r\nHost: localhost\r\nupgrade: WebSocket\r\nConnection: Upgrade\r\n\
    Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\nSec-WebSocket-Version: 13\r\n\r\n";
const ACCEPT: &str = "Sec-WebSocket-Accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\r\n";

fn masked(first: u8, payload: &[u8]) -> Vec<u8> {
    let mask = [1, 2, 4, 8];
    let mut frame = vec![first, 0x80 | payload.len().min(126) as u8];
    if payload.len() >= 126 {
        frame.extend((payload.len() as u16).to_be_bytes());
    }
    frame.extend(mask);
    frame.extend(payload.iter().zip(mask.iter().cycle()).map(|(byte, mask)| byte ^ mask));
    frame
}

fn call(rig: &mut Rig, server: SocketAddr, bytes: &[u8], piece: usize) -> (TcpStream, String) {
    let mut stream = TcpStream::connect(server).unwrap();
    stream.set_nonblocking(true).unwrap();
    stream.set_nodelay(true).unwrap();
    for piece in bytes.chunks(piece) {
        rig.write(&mut stream, piece);
        rig.turn();
    }
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        head.push(rig.read(&mut stream, 1)[0]);
    }
    (stream, String::from_utf8(head).unwrap())
}

#[test]
fn messages_may_be_cut_fragmented_and_interleaved_with_pings() {
    on_both_drivers(|mut rig| {
        let server = rig.listen("ws://127.0.0.1:0");
        let packet = data(1, 300);
        let frames = [
            masked(0x02, &packet[..7]),
            masked(0x89, b"hi"),
            masked(0x80, &packet[7..]),
            masked(0x82, &interest(2)),
        ];
        for piece in [3, 4096] {
            let (mut stream, head) =
                call(&mut rig, server, &[REQUEST, &frames.concat()].concat(), piece);
            assert!(head.starts_with("HTTP/1.1 101") && head.contains(ACCEPT), "{head}");
            let got = rig.receive(2);
            assert_eq!([&got[0].bytes, &got[1].bytes], [&packet, &interest(2)]);
            assert!(!got[0].face.is_local());
            assert_eq!(rig.read(&mut stream, 4), b"\x8a\x02hi");

            rig.send(got[0].face, &packet);
            let expected =
                [&[0x82, 126][..], &(packet.len() as u16).to_be_bytes(), &packet].concat();
            assert_eq!(rig.read(&mut stream, expected.len()), expected);
            rig.write(&mut stream, &masked(0x88, b"\x03\xe8bye"));
            assert_eq!(rig.read(&mut stream, 100), b"\x88\x02\x03\xe8");
        }
        assert_eq!(rig.dropped(FaceDrop::LostFraming), 0);
    });
}

#[test]
fn a_peer_that_breaks_the_protocol_is_closed() {
    on_both_drivers(|mut rig| {
        let server = rig.listen("ws://127.0.0.1:0");
        let endless_head = [&b"GET / HTTP/1.1\r\nCookie: "[..], &[b'x'; 17_000]].concat();
        for request in [&b"GET / HTTP/1.1\r\nHost: x\r\n\r\n"[..], &interest(1), &endless_head] {
            assert!(call(&mut rig, server, request, 1 << 20).1.starts_with("HTTP/1.1 426"));
            rig.event(FaceEventKind::Destroyed);
        }
        for frame in
            [vec![0x82, 0], masked(0xc2, b""), masked(0x89, &[0; 126]), masked(0x81, b"text")]
        {
            let _stream = call(&mut rig, server, &[REQUEST, &frame].concat(), 1 << 20);
            rig.event(FaceEventKind::Destroyed);
        }
        assert_eq!((rig.dropped(FaceDrop::LostFraming), rig.got.len()), (7, 0));
    });
}

#[test]
fn a_face_can_dial_a_server_which_may_be_set_to_take_it_as_local() {
    each_io(Config { websocket_local: true, ..Config::default() }, |mut rig| {
        let uri = FaceUri::WebSocket(rig.listen("ws://127.0.0.1:0"));
        let mut caller = rig.sibling();
        let face = caller.faces.maintain(&uri, &FaceOptions::default()).unwrap().id;
        rig.until(|_| caller.faces.list()[0].up.then_some(()));
        caller.send(face, &data(1, 8000));
        caller.turn();
        let got = rig.next();
        assert!(got.bytes == data(1, 8000) && got.face.is_local());
        rig.send(got.face, &interest(1));
        rig.turn();
        assert_eq!(caller.next().bytes, interest(1));
    });
}
