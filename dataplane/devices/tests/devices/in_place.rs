//! AF_XDP sends a packet from the chunk where it was received, on the same interface or another.

use std::slice::from_mut;

use poolcache_devices::{DropReason, Flush, Queue, Transmitter};

use crate::support::*;
use crate::veth::{ip, one, pair, veth};

/// A forwarder's two interfaces, and the hosts behind them.
struct Line {
    source: Queue,
    inbound: Queue,
    outbound: Queue,
    sink: Queue,
}

/// Sockets share memory with others of their size, so each test has a `ring` of its own.
fn line(ring: usize) -> Line {
    veth(1, 1500);
    pair("out", "sink", 1, 1500);
    let [inbound, outbound] = ["near", "out"].map(|end| one(&format!("xdp://{end}?ring={ring}")));
    Line { source: one("ether://far"), inbound, outbound, sink: one("ether://sink") }
}

fn flush(tx: &mut dyn Transmitter) {
    until("the frames have left", || tx.flush() == Flush::Done);
}

#[test]
#[ignore = "needs root"]
fn a_forwarded_packet_gets_its_new_header_and_the_lent_frame_stays_as_it_was() {
    let Line { mut source, mut inbound, mut outbound, mut sink } = line(256);
    // Many times round the rings, so that a chunk that did not come back would be missed.
    for seed in 0..1200 {
        let (len, flushes_early) = ([100, 600, 1100][seed % 3], seed % 5 == 0);
        // The longest does not fit before the packet.
        let (cut, header) = (seed % 7 * 3, packet(seed + 1, [0, 9, 40, 350][seed % 4]));
        let sent = packet(seed, len);
        send(&mut source, &sent);
        until("the frame has come", || {
            let Some(&frame) = inbound.rx.receive().first() else { return false };
            let mut takers = [(&mut outbound.tx, outbound.remote), (&mut inbound.tx, *frame.peer)];
            takers.rotate_left(seed % 11 % 2);
            for (tx, peer) in takers {
                tx.send(&peer, &header, &frame.bytes[cut..]).unwrap();
                if flushes_early {
                    flush(&mut **tx);
                }
            }
            assert!(frame.bytes == sent);
            true
        });
        inbound.rx.release();
        for (queue, host) in [(&mut outbound, &mut sink), (&mut inbound, &mut source)] {
            flush(&mut *queue.tx);
            assert!(receive(host).0 == [&header, &sent[cut..]].concat(), "frame {seed}");
        }
    }
}

#[test]
#[ignore = "needs root"]
fn a_stalled_interface_holds_a_quarter_of_anothers_chunks_until_it_sends_or_closes() {
    const RING: usize = 128;
    let Line { mut source, mut inbound, mut outbound, mut sink } = line(RING);
    let packets = |count| Vec::from_iter((0..count).map(|seed| packet(seed, 1000)));
    // Sends a ring's worth, and says how many found no chunk.
    let missing = |source: &mut Queue, inbound: &mut Queue| {
        assert!(drain(inbound).is_empty());
        let (before, mut got) = (inbound.rx.drops()[DropReason::ReceiveFull], 0);
        packets(RING).iter().for_each(|packet| send(source, packet));
        let mut lost = 0;
        until("all have come or are counted", || {
            lost = (inbound.rx.drops()[DropReason::ReceiveFull] - before) as usize;
            got += drain(inbound).len();
            got + lost == RING
        });
        lost
    };
    let stall = |source: &mut Queue, inbound: &mut Queue, outbound: &mut Queue| {
        ip("link set out down");
        for packet in packets(RING / 2) {
            send(source, &packet);
            until("it has come", || {
                let Some(&frame) = inbound.rx.receive().first() else { return false };
                outbound.tx.send(&outbound.remote, &[], frame.bytes).unwrap();
                true
            });
            inbound.rx.release();
            outbound.tx.flush();
        }
    };

    stall(&mut source, &mut inbound, &mut outbound);
    assert_eq!(missing(&mut source, &mut inbound), RING / 4);
    ip("link set out up");
    until("the link is up", || is_up(&outbound) && is_up(&sink));
    flush(&mut *outbound.tx);
    let mut expected = packets(RING / 2);
    expected.sort();
    assert!(collect(from_mut(&mut sink), RING / 2) == expected);
    outbound.tx.flush();
    assert_eq!(missing(&mut source, &mut inbound), 0);

    stall(&mut source, &mut inbound, &mut outbound);
    drop(outbound);
    assert_eq!(missing(&mut source, &mut inbound), 0);
}
