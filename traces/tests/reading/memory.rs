//! Readers allocate nothing for a record, so memory does not grow with the file.

use poolcache_heap::allocations;
use poolcache_traces::{Options, Trace};

use crate::logs::{TABLE, WEB_LOG};
use crate::packets::*;
use crate::streams::segments;
use crate::{file, gzip, oracle, zstd};

#[test]
fn no_reader_allocates_in_steady_state() {
    let table = format!("{TABLE}{}", "1.5,\"c\",/a/b,12\n".repeat(40_000));
    let datagram = udp(6363, &data(1100));
    let files = [
        gzip(&table),
        zstd(&table),
        table.into(),
        WEB_LOG.repeat(2000).into(),
        "/a/b\n".repeat(100_000).into(),
        oracle(100_000..130_000),
        pcapng(u32::to_le_bytes, 101, &vec![ipv4(UDP, &datagram); 3000]),
        raw(&vec![fragments(4, &datagram); 3000].concat()),
        raw(&segments(6363, &data(700).repeat(3000), 1400)),
        raw(&segments(9696, &websocket(0x82, None, &data(700)).repeat(3000), 1400)),
    ];
    for (index, content) in files.into_iter().enumerate() {
        let file = file(content);
        let mut trace = Trace::open(file.path(), &Options::default()).unwrap();
        (0..1000).for_each(|_| assert!(trace.next_record().unwrap().is_some()));
        let before = allocations();
        (0..1999).for_each(|_| assert!(trace.next_record().unwrap().is_some()));
        let mut after = allocations();
        while trace.next_record().unwrap().is_some() {
            after = allocations();
        }
        assert!(before > 0, "the allocator does not count");
        assert_eq!(after, before, "file {index}");
    }
}
