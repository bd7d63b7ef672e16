//! Ethernet, VLAN, IP and UDP headers around NDN packets. No I/O.

use std::net::{IpAddr, SocketAddr};

use arrayvec::ArrayVec;
use poolcache_wire::MAX_FRAME;

use super::checksum::Sum;
use crate::DropReason::{self, BadChecksum, Malformed, NotForUs, TooLarge};
use crate::{Mac, Peer, SendError, Station};

pub const NDN: u16 = 0x8624;
pub const VLAN: u16 = 0x8100;
pub const IPV4: u16 = 0x0800;
pub const IPV6: u16 = 0x86dd;
pub const UDP: u8 = 17;
/// The bits of a VLAN tag that are its id.
pub const VLAN_ID: u16 = 0x0fff;
/// The bits of an IPv4 header's flags and offset that mark a fragment.
pub const FRAGMENT: u16 = 0x3fff;
/// An Ethernet header with a VLAN tag.
pub const LINK_HEADER: usize = 18;
/// Shorter frames are padded.
pub const MIN_FRAME: usize = 60;
const HOP_LIMIT: u8 = 64;

/// Room for Ethernet, VLAN, IPv6 and UDP.
pub type Headers = ArrayVec<u8, { LINK_HEADER + 48 }>;

#[derive(Clone, Copy, Debug)]
pub struct UdpPort {
    /// `None` takes the port on every address.
    pub address: Option<IpAddr>,
    pub port: u16,
}

/// Our end of the link.
#[derive(Clone, Copy, Debug)]
pub struct Endpoint {
    pub mac: Mac,
    pub mtu: usize,
    /// `None` takes every VLAN, and 0 untagged frames only.
    pub vlan: Option<u16>,
    pub udp: Option<UdpPort>,
}

pub struct Parsed<'a> {
    pub payload: &'a [u8],
    pub peer: Peer,
    pub multicast: bool,
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N], DropReason> {
    let (first, rest) = bytes.split_first_chunk().ok_or(Malformed)?;
    *bytes = rest;
    Ok(*first)
}

fn take_u16(bytes: &mut &[u8]) -> Result<u16, DropReason> {
    take(bytes).map(u16::from_be_bytes)
}

impl Endpoint {
    /// `tag` is a VLAN tag that the kernel took off the frame, or 0.
    #[inline]
    pub fn parse<'a>(&self, mut frame: &'a [u8], mut tag: u16) -> Result<Parsed<'a>, DropReason> {
        let (to, from) = (Mac(take(&mut frame)?), Mac(take(&mut frame)?));
        let mut kind = take_u16(&mut frame)?;
        if kind == VLAN && tag == 0 {
            (tag, kind) = (take_u16(&mut frame)?, take_u16(&mut frame)?);
        }
        let via = Station { mac: from, vlan: tag & VLAN_ID };
        let multicast = to.is_multicast();
        if (to != self.mac && !multicast) || self.vlan.is_some_and(|vlan| vlan != via.vlan) {
            return Err(NotForUs);
        }
        let (payload, peer) = match kind {
            NDN => (without_padding(frame), Peer::Ether(via)),
            IPV4 if !multicast => self.parse_udp(via, parse_ipv4(frame)?)?,
            IPV6 if !multicast => self.parse_udp(via, parse_ipv6(frame)?)?,
            _ => return Err(NotForUs),
        };
        match payload.len() {
            // Answering a forged group address would flood the link.
            len if len == 0 || from.is_multicast() => Err(Malformed),
            len if len > MAX_FRAME => Err(TooLarge),
            _ => Ok(Parsed { payload, peer, multicast }),
        }
    }

    fn parse_udp<'a>(&self, via: Station, ip: Ip<'a>) -> Result<(&'a [u8], Peer), DropReason> {
        let mut rest = ip.payload;
        let (from, to, len) = (take_u16(&mut rest)?, take_u16(&mut rest)?, take_u16(&mut rest)?);
        let checksum = take::<2>(&mut rest)?;
        let ours = |udp: UdpPort| {
            udp.port == to && udp.address.is_none_or(|address| address == ip.destination)
        };
        if !self.udp.is_some_and(ours) {
            return Err(NotForUs);
        }
        let datagram = ip.payload.get(..len.into()).ok_or(Malformed)?;
        let payload = datagram.get(8..).ok_or(Malformed)?;
        let pseudo = Sum::pseudo_header(ip.source, ip.destination, len);
        let absent = checksum == [0; 2] && ip.source.is_ipv4();
        // A sender on this host leaves the rest of the sum to a NIC, and veth never adds it.
        let offloaded = checksum == pseudo.bytes();
        if !(absent || offloaded || pseudo.and(datagram).verifies()) {
            return Err(BadChecksum);
        }
        Ok((
            payload,
            Peer::Udp { via, remote: SocketAddr::new(ip.source, from), local: ip.destination },
        ))
    }

    pub fn mtu(&self, peer: &Peer) -> usize {
        let overhead = match peer {
            Peer::Udp { remote: SocketAddr::V4(_), .. } => 28,
            Peer::Udp { remote: SocketAddr::V6(_), .. } => 48,
            Peer::Ether(_) | Peer::Memif => 0,
        };
        self.mtu.saturating_sub(overhead).min(MAX_FRAME)
    }

    /// Appends to `out` what goes before the two parts of `payload` on their way to `peer`.
    #[inline]
    pub fn write_headers(
        &self,
        out: &mut Headers,
        peer: &Peer,
        payload: [&[u8]; 2],
    ) -> Result<(), SendError> {
        let len = payload[0].len() + payload[1].len();
        if len > self.mtu(peer) {
            return Err(SendError::TooLarge);
        }
        let (via, remote, local, port) = match (*peer, self.udp) {
            (Peer::Ether(station), _) => {
                self.write_ethernet(out, station, NDN);
                return Ok(());
            }
            (Peer::Udp { via, remote, local }, Some(udp)) => (via, remote, local, udp.port),
            _ => return Err(SendError::Unreachable),
        };
        let len = len as u16 + 8;
        match (local, remote.ip()) {
            (IpAddr::V4(source), IpAddr::V4(destination)) => {
                self.write_ethernet(out, via, IPV4);
                let start = out.len();
                let [high, low] = (len + 20).to_be_bytes();
                // With "don't fragment" set, the identification may stay 0 (RFC 6864).
                put(out, &[0x45, 0, high, low, 0, 0, 0x40, 0, HOP_LIMIT, UDP, 0, 0]);
                put(out, &source.octets());
                put(out, &destination.octets());
                let checksum = Sum::default().and(&out[start..]).checksum();
                out[start + 10..start + 12].copy_from_slice(&checksum);
            }
            (IpAddr::V6(source), IpAddr::V6(destination)) => {
                self.write_ethernet(out, via, IPV6);
                let [high, low] = len.to_be_bytes();
                put(out, &[0x60, 0, 0, 0, high, low, UDP, HOP_LIMIT]);
                put(out, &source.octets());
                put(out, &destination.octets());
            }
            _ => return Err(SendError::Unreachable),
        }
        let start = out.len();
        put(out, [port, remote.port(), len].map(u16::to_be_bytes).as_flattened());
        let sum = Sum::pseudo_header(local, remote.ip(), len).and(&out[start..]);
        put(out, &sum.and(payload[0]).and(payload[1]).checksum());
        Ok(())
    }

    #[inline]
    fn write_ethernet(&self, out: &mut Headers, to: Station, kind: u16) {
        put(out, &to.mac.0);
        put(out, &self.mac.0);
        if to.vlan != 0 {
            put(out, [VLAN, to.vlan & VLAN_ID].map(u16::to_be_bytes).as_flattened());
        }
        put(out, &kind.to_be_bytes());
    }
}

#[inline]
fn put(out: &mut Headers, bytes: &[u8]) {
    out.try_extend_from_slice(bytes).expect("there is room for the longest headers");
}

/// Ethernet has no length field, so a short packet ends where its outer TLV says.
#[inline]
fn without_padding(payload: &[u8]) -> &[u8] {
    match *payload {
        [..253, len @ ..253, ..] if payload.len() <= MIN_FRAME => {
            payload.get(..2 + usize::from(len)).unwrap_or(payload)
        }
        _ => payload,
    }
}

/// An IP packet that holds a whole UDP datagram.
struct Ip<'a> {
    source: IpAddr,
    destination: IpAddr,
    payload: &'a [u8],
}

fn parse_ipv4(packet: &[u8]) -> Result<Ip<'_>, DropReason> {
    let mut rest = packet;
    let [version, _, high, low, _, _, flags, offset, _, protocol, _, _] = take(&mut rest)?;
    let (source, destination) = (take::<4>(&mut rest)?.into(), take::<4>(&mut rest)?.into());
    if version != 0x45 || protocol != UDP || u16::from_be_bytes([flags, offset]) & FRAGMENT != 0 {
        return Err(NotForUs);
    }
    if !Sum::default().and(&packet[..20]).verifies() {
        return Err(BadChecksum);
    }
    let payload = packet.get(20..u16::from_be_bytes([high, low]).into()).ok_or(Malformed)?;
    Ok(Ip { source, destination, payload })
}

fn parse_ipv6(mut packet: &[u8]) -> Result<Ip<'_>, DropReason> {
    let [version, _, _, _, high, low, protocol, _] = take(&mut packet)?;
    let (source, destination) = (take::<16>(&mut packet)?.into(), take::<16>(&mut packet)?.into());
    if version >> 4 != 6 || protocol != UDP {
        return Err(NotForUs);
    }
    let payload = packet.get(..u16::from_be_bytes([high, low]).into()).ok_or(Malformed)?;
    Ok(Ip { source, destination, payload })
}

#[cfg(test)]
mod tests {
    use super::*;

    const PACKET: &[u8] = b"\x05\x05hello";

    fn endpoint(last: u8) -> Endpoint {
        let udp = Some(UdpPort { address: None, port: 6363 });
        Endpoint { mac: Mac([2, 0, 0, 0, 0, last]), mtu: 1500, vlan: None, udp }
    }

    /// Host `to` as host `from` sees it, in each encapsulation.
    fn peers(from: u8, to: u8) -> Vec<Peer> {
        let v4 = |host| IpAddr::from([10, 0, 0, host]);
        let v6 = |host: u8| IpAddr::from([0xfd00, 0, 0, 0, 0, 0, 0, host.into()]);
        let on = |vlan| {
            let via = Station { mac: endpoint(to).mac, vlan };
            let udp =
                |local, remote| Peer::Udp { via, remote: SocketAddr::new(remote, 6363), local };
            [Peer::Ether(via), udp(v4(from), v4(to)), udp(v6(from), v6(to))]
        };
        [on(0), on(7)].concat()
    }

    fn frame(peer: &Peer) -> Vec<u8> {
        let mut headers = Headers::new();
        endpoint(1).write_headers(&mut headers, peer, [&PACKET[..3], &PACKET[3..]]).unwrap();
        let mut frame = [&headers, PACKET].concat();
        frame.resize(frame.len().max(MIN_FRAME), 0);
        frame
    }

    #[test]
    fn a_padded_frame_gives_back_its_packet_and_its_sender() {
        for (there, back) in peers(1, 2).iter().zip(peers(2, 1)) {
            let frame = frame(there);
            let parsed = endpoint(2).parse(&frame, 0).unwrap();
            assert_eq!((parsed.payload, parsed.peer), (PACKET, back));
            assert_eq!(endpoint(3).parse(&frame, 0).err(), Some(NotForUs));
            assert_eq!(
                Endpoint { vlan: Some(8), ..endpoint(2) }.parse(&frame, 0).err(),
                Some(NotForUs)
            );
        }
    }

    #[test]
    fn a_damaged_datagram_never_yields_other_bytes() {
        for peer in peers(1, 2).iter().filter(|peer| matches!(peer, Peer::Udp { .. })) {
            let intact = frame(peer);
            for bit in 0..intact.len() * 8 {
                let mut frame = intact.clone();
                frame[bit / 8] ^= 1 << (bit % 8);
                for bytes in [&frame, &intact[..bit / 8]] {
                    assert!(
                        endpoint(2)
                            .parse(bytes, 0)
                            .ok()
                            .is_none_or(|parsed| parsed.payload == PACKET)
                    );
                }
            }
        }
    }
}
