//! Builds packets and capture files byte by byte, apart from the code that reads or generates them.

use poolcache_wire::{DataBuilder, InterestBuilder, NameBuf, Nonce};

pub const UDP: u8 = 17;
pub const TCP: u8 = 6;
pub const SYN: u8 = 2;
pub const ACK: u8 = 16;

pub fn interest(id: u32) -> Vec<u8> {
    let name: NameBuf = format!("/test/{id}").parse().unwrap();
    InterestBuilder::new(name.as_name()).nonce(Nonce(id)).to_vec()
}

pub fn data(len: usize) -> Vec<u8> {
    let name: NameBuf = "/test/data".parse().unwrap();
    let content: Vec<_> = (0..len).map(|index| (index * 7) as u8).collect();
    DataBuilder::new(name.as_name()).content(&content).to_vec()
}

fn be16(number: usize) -> [u8; 2] {
    (number as u16).to_be_bytes()
}

pub fn udp(port: usize, payload: &[u8]) -> Vec<u8> {
    [&be16(40_000)[..], &be16(port), &be16(8 + payload.len()), &[0, 0], payload].concat()
}

pub fn tcp(
    [from, to]: [usize; 2],
    [sequence, ack]: [u32; 2],
    flags: u8,
    payload: &[u8],
) -> Vec<u8> {
    let numbers = [sequence.to_be_bytes(), ack.to_be_bytes()].concat();
    [&be16(from)[..], &be16(to), &numbers, &[0x50, flags, 1, 0, 0, 0, 0, 0], payload].concat()
}

/// `fragment` is the word of flags and offset.
pub fn ipv4_between(
    [from, to]: [[u8; 4]; 2],
    protocol: u8,
    fragment: usize,
    payload: &[u8],
) -> Vec<u8> {
    [
        &[0x45, 0][..],
        &be16(20 + payload.len()),
        &[0, 9],
        &be16(fragment),
        &[64, protocol, 0, 0],
        &from,
        &to,
        payload,
    ]
    .concat()
}

pub fn ipv4(protocol: u8, payload: &[u8]) -> Vec<u8> {
    ipv4_between([[192, 0, 2, 1], [192, 0, 2, 2]], protocol, 0, payload)
}

pub fn ipv6(next_header: u8, payload: &[u8]) -> Vec<u8> {
    [
        &[0x60, 0, 0, 0][..],
        &be16(payload.len()),
        &[next_header, 64],
        &[0x20; 16],
        &[0x21; 16],
        payload,
    ]
    .concat()
}

/// The fragments of a UDP datagram, of 1000 bytes each.
pub fn fragments(version: u8, datagram: &[u8]) -> Vec<Vec<u8>> {
    let fragment = |(index, piece): (usize, &[u8])| {
        let (offset, more) = (index * 1000, usize::from((index + 1) * 1000 < datagram.len()));
        match version {
            4 => ipv4_between(
                [[192, 0, 2, 1], [192, 0, 2, 2]],
                UDP,
                (more << 13) | (offset / 8),
                piece,
            ),
            _ => ipv6(44, &[&[UDP, 0][..], &be16(offset | more), &[0, 0, 0, 9], piece].concat()),
        }
    };
    datagram.chunks(1000).enumerate().map(fragment).collect()
}

pub fn ethernet(ether_type: usize, payload: &[u8]) -> Vec<u8> {
    [&[2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1][..], &be16(ether_type), payload].concat()
}

pub fn websocket(flags: u8, mask: Option<[u8; 4]>, payload: &[u8]) -> Vec<u8> {
    let masked = if mask.is_some() { 0x80 } else { 0 };
    let mut frame = vec![flags, masked | payload.len().min(126) as u8];
    frame.extend((payload.len() > 125).then_some(be16(payload.len())).into_iter().flatten());
    frame.extend(mask.into_iter().flatten());
    frame.extend(
        payload.iter().zip(mask.unwrap_or_default().iter().cycle()).map(|(byte, mask)| byte ^ mask),
    );
    frame
}

pub type Order = fn(u32) -> [u8; 4];

/// Two 16-bit numbers, as the word that `order` writes them from.
fn pair(order: Order, first: u32, second: u32) -> u32 {
    if order(1)[0] == 1 { first | second << 16 } else { first << 16 | second }
}

fn words(order: Order, words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|&word| order(word)).collect()
}

/// Packets are 1000 ticks apart, which `magic` makes microseconds or nanoseconds.
pub fn pcap_as(order: Order, magic: u32, link_type: u32, packets: &[Vec<u8>]) -> Vec<u8> {
    let mut file = words(order, &[magic, pair(order, 2, 4), 0, 0, 65_535, link_type]);
    for (index, packet) in (0..).zip(packets) {
        let len = packet.len() as u32;
        file.extend(words(order, &[1_700_000_000 + index / 1000, index % 1000 * 1000, len, len]));
        file.extend(packet);
    }
    file
}

pub fn pcap(link_type: u32, packets: &[Vec<u8>]) -> Vec<u8> {
    pcap_as(u32::to_le_bytes, 0xa1b2_c3d4, link_type, packets)
}

/// A capture of IP packets with no link layer.
pub fn raw(packets: &[Vec<u8>]) -> Vec<u8> {
    pcap(101, packets)
}

/// Packets are a millisecond apart, on the second of two interfaces, which counts nanoseconds.
pub fn pcapng(order: Order, link_type: u32, packets: &[Vec<u8>]) -> Vec<u8> {
    let block = |kind: u32, fields: &[u32], tail: &[u8]| {
        let padding = &[0; 3][..tail.len().next_multiple_of(4) - tail.len()];
        let len = (12 + 4 * fields.len() + tail.len() + padding.len()) as u32;
        [&words(order, &[kind, len])[..], &words(order, fields), tail, padding, &order(len)]
            .concat()
    };
    let mut file = block(0x0a0d_0d0a, &[0x1a2b_3c4d, pair(order, 1, 0), u32::MAX, u32::MAX], &[]);
    file.extend(block(1, &[pair(order, 147, 0), 0], &[]));
    file.extend(block(1, &[pair(order, link_type, 0), 0, pair(order, 9, 1)], &[9]));
    file.extend(block(0xbad, &[1, 2, 3], &[]));
    for (index, packet) in (0..).zip(packets) {
        let len = packet.len() as u32;
        file.extend(block(6, &[1, 5, index * 1_000_000, len, len], packet));
    }
    file
}
