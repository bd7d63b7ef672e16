//! What a worker does when it is given more than it has time for.

use std::io::{Read, Write};
use std::time::Duration;

use poolcache_dataplane::{FaceId, Output};
use poolcache_faces::{Config, FaceDrop, Limits};
use poolcache_wire::LinkHeader;
use poolcache_wire::management::FaceEventKind;

use crate::rig::{ReceivedFrame, Rig, data, each_io, interest, on_both_drivers};

/// One turn that never sleeps, and passes the frames of `from` on to `to`. Returns how many those were.
fn relay(rig: &mut Rig, from: FaceId, to: FaceId) -> usize {
    let before = rig.got.len();
    let polled = rig.reactors[0].poll(Duration::ZERO, |frames, output| {
        for frame in frames.iter().filter(|frame| frame.face == from) {
            output.send(to, &LinkHeader::default(), frame.bytes, from);
            rig.got.push(ReceivedFrame { face: from, bytes: frame.bytes.to_vec(), via: None });
        }
    });
    polled.unwrap();
    rig.reactors[0].flush();
    rig.got.len() - before
}

#[test]
fn a_stream_of_interests_waits_for_their_answers_and_loses_nothing_by_it() {
    on_both_drivers(|mut rig| {
        let ((mut consumer, down), (mut producer, up)) = (rig.client(), rig.client());
        let batch = |first: u32| Vec::from_iter((first..first + 1000).flat_map(interest));
        // A pause is short, so on a busy machine it may be over before the next turn.
        let mut batches = (0..100).map(|round| round * 2000);
        let rested = batches.find(|&first| {
            consumer.write_all(&batch(first)).unwrap();
            while relay(&mut rig, down, up) == 0 {}
            consumer.write_all(&batch(first + 1000)).unwrap();
            let mut answer = |rig: &mut Rig| {
                producer.write_all(&data(0, 10)).unwrap();
                relay(rig, down, up)
            };
            let early: usize = (0..5).map(|_| answer(&mut rig)).sum();
            let got = rig.receive(2000).into_iter().map(|got| got.bytes);
            assert!(got.eq((first..first + 2000).map(interest)));
            let _ = producer.read_to_end(&mut Vec::new());
            early == 0
        });
        assert!(rested.is_some());
    });
}

#[test]
fn a_peer_that_reads_is_written_to_during_a_long_turn() {
    let limits = Limits { queue_bytes: 1 << 20, ..Limits::default() };
    each_io(Config { limits, congestion_marking: false, ..Config::default() }, |mut rig| {
        let (mut peer, face) = rig.client();
        for number in 0..1000 {
            rig.send(face, &data(number, 8000));
            // Seldom enough for the kernel to refuse in between.
            if number % 50 == 0 || number > 100 {
                let _ = peer.read_to_end(&mut Vec::new());
            }
        }
        assert_eq!(rig.dropped(FaceDrop::QueueFull), 0);
    });
}

#[test]
fn what_closed_faces_have_carried_stays_counted() {
    on_both_drivers(|mut rig| {
        for _ in 0..20 {
            let (mut client, face) = rig.client();
            rig.send(face, &data(0, 10));
            rig.read_frame(&mut client);
            drop(client);
            rig.event(FaceEventKind::Destroyed);
        }
        let carried = rig.faces.carried();
        assert_eq!((rig.faces.count(), carried.in_interests, carried.out_data), (0, 20, 20));
    });
}
