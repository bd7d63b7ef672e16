//! Management records and commands: whatever parses is encoded to the same again.
#![no_main]

use poolcache_wire::management::*;
use poolcache_wire::{Data, Interest};

fn round_trip<R: Record>(fields: &[u8]) {
    let encoded = |record: R| {
        let mut out = Vec::new();
        record.encode_fields(&mut out);
        out
    };
    if let Ok(once) = R::parse_fields(fields).map(encoded) {
        assert_eq!(R::parse_fields(&once).map(encoded), Ok(once));
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    round_trip::<ControlParameters>(bytes);
    round_trip::<ControlResponse>(bytes);
    round_trip::<ChannelStatus>(bytes);
    round_trip::<CsInfo>(bytes);
    round_trip::<FaceEventNotification>(bytes);
    round_trip::<ForwarderStatus>(bytes);
    round_trip::<FaceQueryFilter>(bytes);
    round_trip::<FaceStatus>(bytes);
    round_trip::<FibEntry>(bytes);
    round_trip::<RibEntry>(bytes);
    round_trip::<StrategyChoice>(bytes);
    if let Some(command) =
        Interest::parse(bytes).ok().and_then(|interest| Command::parse(&interest))
    {
        let _ = (command.verb(), command.parameters(), command.announcement());
    }
    if let Ok(announcement) = Data::parse(bytes).and_then(|data| PrefixAnnouncement::parse(&data)) {
        announcement.lifetime_ms(1 << 40);
    }
});
