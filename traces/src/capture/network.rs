//! IPv4, IPv6 and UDP. Checksums are not verified: offloading leaves them wrong in most captures.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use etherparse::{IpNumber, Ipv4HeaderSlice, Ipv6HeaderSlice, TcpHeaderSlice, UdpHeaderSlice};

use super::fragments::{Fragment, Fragments};
use super::output::{Address, Output};
use super::tcp::Streams;
use super::{DAMAGED_FRAME, DAMAGED_HEADER, NOT_NDN, Reason, framing};

/// Unicast and multicast. On other ports NDN is told by its content.
const UDP_PORTS: [u16; 2] = [6363, 56363];

/// The payload of an IP packet.
#[derive(Clone, Copy)]
pub struct Datagram<'a> {
    pub ends: [IpAddr; 2],
    pub protocol: IpNumber,
    pub payload: &'a [u8],
    /// Whether the header promises more than was recorded.
    pub is_partial: bool,
}

#[derive(Default)]
pub struct Network {
    fragments: Fragments,
    streams: Streams,
}

impl Network {
    /// Passes an IP packet up; `to_group` is what the link layer said of its receiver.
    pub fn receive(
        &mut self,
        packet: &[u8],
        to_group: bool,
        out: &mut Output<'_>,
    ) -> Result<(), Reason> {
        let parsed = if packet.first().is_some_and(|byte| byte >> 4 == 6) {
            ipv6(packet)
        } else {
            ipv4(packet)
        };
        let (mut datagram, fragment) = parsed.ok_or(DAMAGED_HEADER)?;
        if let Some(fragment) = fragment {
            let Some(whole) = self.fragments.add(datagram, fragment, out)? else { return Ok(()) };
            datagram.payload = whole;
        }
        let [from, to] = datagram.ends;
        match datagram.protocol {
            IpNumber::UDP => udp(datagram, to_group, out),
            IpNumber::TCP => {
                let header =
                    TcpHeaderSlice::from_slice(datagram.payload).map_err(|_| DAMAGED_HEADER)?;
                let ends =
                    [(from, header.source_port()).into(), (to, header.destination_port()).into()];
                let payload = &datagram.payload[header.slice().len()..];
                self.streams.receive(ends, &header, payload, out)?;
                if !datagram.is_partial {
                    return Ok(());
                }
                let end = header.sequence_number().wrapping_add(payload.len() as u32);
                self.streams.pass_snapped(ends, end, out);
                Err(DAMAGED_FRAME)
            }
            _ => Err(NOT_NDN),
        }
    }

    /// Gives out or counts what is still waiting at the end of the capture.
    pub fn finish(&mut self, out: &mut Output<'_>) {
        self.fragments.finish(out);
        self.streams.finish(out);
    }
}

/// The first `len` bytes, which leaves out link padding, and whether there are fewer. A sender that
/// leaves segmentation to its card records a length of 0.
fn clip(bytes: &[u8], len: usize) -> (&[u8], bool) {
    (if len == 0 { bytes } else { &bytes[..len.min(bytes.len())] }, len > bytes.len())
}

fn ipv4(packet: &[u8]) -> Option<(Datagram<'_>, Option<Fragment>)> {
    let header = Ipv4HeaderSlice::from_slice(packet).ok()?;
    let (packet, is_partial) = clip(packet, header.total_len().into());
    let fragment = header.is_fragmenting_payload().then(|| Fragment {
        id: header.identification().into(),
        offset: usize::from(header.fragments_offset().value()) * 8,
        is_last: !header.more_fragments(),
    });
    let ends = [header.source_addr().into(), header.destination_addr().into()];
    let payload = packet.get(header.slice().len()..)?;
    Some((Datagram { ends, protocol: header.protocol(), payload, is_partial }, fragment))
}

fn ipv6(packet: &[u8]) -> Option<(Datagram<'_>, Option<Fragment>)> {
    let header = Ipv6HeaderSlice::from_slice(packet).ok()?;
    let (mut payload, is_partial) =
        clip(&packet[header.slice().len()..], header.payload_length().into());
    let (mut protocol, mut fragment) = (header.next_header(), None);
    while fragment.is_none() {
        let len = match protocol {
            IpNumber::IPV6_HEADER_HOP_BY_HOP
            | IpNumber::IPV6_ROUTE_HEADER
            | IpNumber::IPV6_DESTINATION_OPTIONS => (usize::from(*payload.get(1)?) + 1) * 8,
            IpNumber::IPV6_FRAGMENTATION_HEADER => {
                let [_, _, high, low, id @ ..] = *payload.first_chunk::<8>()?;
                let offset = u16::from_be_bytes([high, low & !7]).into();
                fragment =
                    Some(Fragment { id: u32::from_be_bytes(id), offset, is_last: low & 1 == 0 });
                8
            }
            _ => break,
        };
        (protocol, payload) = (IpNumber(payload[0]), payload.get(len..)?);
    }
    let ends = [header.source_addr().into(), header.destination_addr().into()];
    Some((Datagram { ends, protocol, payload, is_partial }, fragment))
}

fn udp(datagram: Datagram<'_>, to_group: bool, out: &mut Output<'_>) -> Result<(), Reason> {
    let header = UdpHeaderSlice::from_slice(datagram.payload).map_err(|_| DAMAGED_HEADER)?;
    let mut rest =
        clip(datagram.payload, header.length().into()).0.get(8..).ok_or(DAMAGED_HEADER)?;
    let from = SocketAddr::new(datagram.ends[0], header.source_port());
    let to = SocketAddr::new(datagram.ends[1], header.destination_port());
    let is_ndn = UDP_PORTS.iter().any(|port| [from.port(), to.port()].contains(port))
        || framing::starts_frame(rest) == Some(true);
    if !is_ndn {
        return Err(NOT_NDN);
    }
    let to_group = to_group || to.ip().is_multicast() || to.ip() == Ipv4Addr::BROADCAST;
    // Some forwarders put several frames in one datagram.
    loop {
        let frame = framing::take_frame(&mut rest)?;
        out.frame(frame, [Address::Udp(from, false), Address::Udp(to, to_group)]);
        if rest.is_empty() {
            return Ok(());
        }
    }
}
