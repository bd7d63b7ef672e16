//! Anti-entropy for membership: compares two member lists by checksums, and lists what differs.

use std::net::IpAddr;

use foca::{Foca, Member, NoCustomBroadcast, PostcardCodec};
use rand::rngs::SmallRng;

use super::identity::Identity;
use super::message::BUCKETS;

pub type Swim = Foca<Identity, PostcardCodec, SmallRng, NoCustomBroadcast>;

/// This many members fit one datagram, even with the longest names and IPv6 addresses.
const MEMBERS_PER_MESSAGE: usize = 10;

/// The finaliser of SplitMix64: the same on every machine.
pub fn mix(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

fn bucket(member: &Identity) -> usize {
    let ip = match member.address.ip() {
        IpAddr::V4(ip) => ip.to_bits().into(),
        IpAddr::V6(ip) => ip.to_bits() as u64,
    };
    mix(ip << 16 | u64::from(member.address.port())) as usize % BUCKETS
}

/// A checksum of each bucket of live members, this node included. Suspicion is left out, because it
/// ends sooner than lists are compared.
pub fn compute(swim: &Swim) -> [[u8; 4]; BUCKETS] {
    let mut sums = [0u32; BUCKETS];
    for member in swim.iter_members().map(Member::id).chain([swim.identity()]) {
        sums[bucket(member)] ^= mix(member.session.number() ^ member.generation) as u32;
    }
    sums.map(u32::to_le_bytes)
}

/// The live members of each bucket whose checksum is not that in `theirs`, a datagram at a time.
pub fn differences(swim: &Swim, theirs: &[[u8; 4]; BUCKETS]) -> Vec<Vec<Member<Identity>>> {
    let (ours, me) = (compute(swim), Member::alive(swim.identity().clone()));
    let differs =
        |member: &&Member<Identity>| ours[bucket(member.id())] != theirs[bucket(member.id())];
    let members: Vec<_> = swim.iter_members().chain([&me]).filter(differs).cloned().collect();
    members.chunks(MEMBERS_PER_MESSAGE).map(<[_]>::to_vec).collect()
}
