//! Request logs and captures, plain or compressed.
#![no_main]

use poolcache_fuzz::with_file;
use poolcache_traces::{MAX_NAME, Options, Record, Trace};
use poolcache_wire::Name;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let opened = with_file(bytes, |path| Trace::open(path, &Options::default()));
    let Ok(mut trace) = opened else { return };
    for _ in 0..10_000 {
        match trace.next_record() {
            Ok(Some(Record::Request(request))) => {
                let name = request.name.as_bytes();
                assert!(Name::parse(name).is_ok() && (1..=MAX_NAME).contains(&name.len()));
            }
            Ok(Some(Record::Packet(_))) => {}
            _ => break,
        }
    }
});
