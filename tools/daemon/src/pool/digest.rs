//! Compares two members' lists of the living by checksums, and lists what differs.

use std::net::IpAddr;

use foca::{Foca, Member, NoCustomBroadcast, PostcardCodec};
use rand::rngs::SmallRng;

use super::identity::Identity;
use super::message::GROUPS;

type Swim = Foca<Identity, PostcardCodec, SmallRng, NoCustomBroadcast>;

/// Members with the longest names and IPv6 addresses still fit one datagram.
const PAGE: usize = 10;

/// The finaliser of SplitMix64: the same on every machine.
pub fn mix(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

fn group(member: &Identity) -> usize {
    let ip = match member.address.ip() {
        IpAddr::V4(ip) => ip.to_bits().into(),
        IpAddr::V6(ip) => ip.to_bits() as u64,
    };
    mix(ip << 16 | u64::from(member.address.port())) as usize % GROUPS
}

/// The living, this node included. Suspicion is left out: it passes faster than lists are compared.
pub fn digest(swim: &Swim) -> [[u8; 4]; GROUPS] {
    let mut sums = [0u32; GROUPS];
    for member in swim.iter_members().map(Member::id).chain([swim.identity()]) {
        sums[group(member)] ^= mix(u64::from_le_bytes(member.boot.0) ^ member.generation) as u32;
    }
    sums.map(u32::to_le_bytes)
}

/// The living members of each group whose checksum is not that in `theirs`, a datagram at a time.
pub fn differences(swim: &Swim, theirs: &[[u8; 4]; GROUPS]) -> Vec<Vec<Member<Identity>>> {
    let (ours, me) = (digest(swim), Member::alive(swim.identity().clone()));
    let differs =
        |member: &&Member<Identity>| ours[group(member.id())] != theirs[group(member.id())];
    let members: Vec<_> = swim.iter_members().chain([&me]).filter(differs).cloned().collect();
    members.chunks(PAGE).map(<[_]>::to_vec).collect()
}
