//! No damage makes a reader panic, hang or break its promises.

use poolcache_traces::{MAX_NAME, Options, Record, Trace, read_prefixes};
use poolcache_wire::{Name, frame_len};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::logs::{TABLE, WEB_LOG};
use crate::packets::*;
use crate::streams::{segments, websocket_stream};
use crate::{column, file, gzip, oracle, utf16, zstd};

fn samples() -> Vec<Vec<u8>> {
    let datagram = udp(6363, &data(1100));
    let stream = [interest(1), data(300), interest(2)].concat();
    let ip =
        [segments(6363, &stream, 60), fragments(4, &datagram), fragments(6, &datagram)].concat();
    let links =
        [ethernet(0x8624, &interest(1)), ethernet(0x86dd, &ipv6(UDP, &udp(6363, &interest(2))))];
    vec![
        TABLE.into(),
        WEB_LOG.into(),
        "A title\ndate;time;\"name\";bytes\n2024-03-01;10:00:00,5+01:00;\"a\nb\";1.200\n1;2;http://a.b/c;3\n".into(),
        "/a/seg=1\nexample.org\n# note\nndn:/b/%41\n".into(),
        utf16(TABLE, u16::to_le_bytes),
        gzip(TABLE),
        zstd(WEB_LOG),
        oracle(1..9),
        raw(&ip),
        raw(&segments(9696, &websocket_stream().0, 200)),
        pcap(1, &links),
        pcapng(u32::to_le_bytes, 1, &links),
        pcapng(u32::to_be_bytes, 101, &ip[..3]),
    ]
}

fn mutate(bytes: &mut Vec<u8>, rng: &mut impl Rng) {
    let at = rng.random_range(0..bytes.len());
    let end = bytes.len().min(at + rng.random_range(1..24));
    match rng.random_range(0..8) {
        0 => bytes.truncate(at + 1),
        1 => drop(bytes.drain(at + 1..end)),
        2 => drop(bytes.splice(at..at, bytes[at..end].to_vec())),
        3 => bytes[at..end].fill(*[0, 0xff, b'9'].choose(rng).unwrap()),
        4 => bytes[at] = *b"\0\n\r\",; /[]\xfd\x7e".choose(rng).unwrap(),
        5 => bytes[at] = rng.random(),
        _ => bytes[at] ^= 1 << rng.random_range(0..8),
    }
}

#[test]
fn damaged_files_give_sound_records_or_an_error() {
    let options = [
        Options::default(),
        Options::default(),
        column("2"),
        Options { segment: 100_000.try_into().ok(), ..Options::default() },
    ];
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    for (index, sample) in samples().into_iter().enumerate() {
        let mut opened = 0;
        for _ in 0..800 {
            let mut bytes = sample.clone();
            (0..rng.random_range(1..5)).for_each(|_| mutate(&mut bytes, &mut rng));
            let file = file(bytes);
            assert!(read_prefixes(file.path()).map_or(true, |prefixes| !prefixes.is_empty()));
            let Ok(mut trace) = Trace::open(file.path(), options.choose(&mut rng).unwrap()) else {
                continue;
            };
            opened += 1;
            while let Ok(Some(record)) = trace.next_record() {
                match record {
                    Record::Packet(packet) => {
                        assert_eq!(frame_len(packet.frame), Ok(Some(packet.frame.len())))
                    }
                    Record::Request(request) => {
                        let name = request.name.as_bytes();
                        assert!(Name::parse(name).is_ok() && name.len() <= MAX_NAME);
                        assert!(request.time.is_none_or(f64::is_finite));
                    }
                }
            }
            assert!(trace.next_record().unwrap().is_none());
        }
        assert!(opened > 0, "no mutation of sample {index} reached its reader");
    }
}
