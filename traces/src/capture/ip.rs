//! Parses IPv4 and IPv6 headers.

use std::net::IpAddr;

use etherparse::{IpNumber, Ipv4HeaderSlice, Ipv6HeaderSlice};

/// The payload of an IP packet.
#[derive(Clone, Copy)]
pub struct Datagram<'a> {
    pub endpoints: [IpAddr; 2],
    pub protocol: IpNumber,
    pub payload: &'a [u8],
    /// Whether the header states more bytes than were recorded.
    pub is_partial: bool,
}

/// A fragment's position in its datagram.
#[derive(Clone, Copy)]
pub struct Fragment {
    pub id: u32,
    pub offset: usize,
    pub is_last: bool,
}

/// The payload of an IP packet of either version, and its position if it is a fragment.
pub fn parse(packet: &[u8]) -> Option<(Datagram<'_>, Option<Fragment>)> {
    if packet.first().is_some_and(|byte| byte >> 4 == 6) { ipv6(packet) } else { ipv4(packet) }
}

/// Cuts `bytes` to the `len` that a header states, which drops link padding, and says whether bytes
/// are missing. A `len` of 0 keeps all: a sender with TCP segmentation offload records that.
pub fn clip(bytes: &[u8], len: usize) -> (&[u8], bool) {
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
    let endpoints = [header.source_addr().into(), header.destination_addr().into()];
    let payload = packet.get(header.slice().len()..)?;
    Some((Datagram { endpoints, protocol: header.protocol(), payload, is_partial }, fragment))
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
    let endpoints = [header.source_addr().into(), header.destination_addr().into()];
    Some((Datagram { endpoints, protocol, payload, is_partial }, fragment))
}
