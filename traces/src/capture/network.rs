//! Passes IP packets up to UDP or TCP, and takes the NDN frames out of UDP datagrams. Checksums are
//! not verified: offloading leaves them wrong in most captures.

use std::net::{Ipv4Addr, SocketAddr};

use etherparse::{IpNumber, TcpHeaderSlice, UdpHeaderSlice};

use super::fragments::Fragments;
use super::framing;
use super::ip::{self, Datagram, clip};
use super::output::{Address, PacketContext};
use super::reasons::{DAMAGED_FRAME, DAMAGED_HEADER, NOT_NDN};
use super::tcp::TcpStreams;
use crate::diagnostics::Reason;

/// NDN's unicast and multicast ports. On other ports NDN is recognised by its content.
const UDP_PORTS: [u16; 2] = [6363, 56363];

#[derive(Default)]
pub struct Network {
    fragments: Fragments,
    streams: TcpStreams,
}

impl Network {
    /// Handles one IP packet. `to_group` says whether its link-layer destination is multicast or
    /// broadcast.
    pub fn receive(
        &mut self,
        packet: &[u8],
        to_group: bool,
        out: &mut PacketContext<'_>,
    ) -> Result<(), Reason> {
        let (mut datagram, fragment) = ip::parse(packet).ok_or(DAMAGED_HEADER)?;
        if let Some(fragment) = fragment {
            let Some(whole) = self.fragments.add(datagram, fragment, out)? else { return Ok(()) };
            datagram.payload = whole;
        }
        let [from, to] = datagram.endpoints;
        match datagram.protocol {
            IpNumber::UDP => udp(datagram, to_group, out),
            IpNumber::TCP => {
                let header =
                    TcpHeaderSlice::from_slice(datagram.payload).map_err(|_| DAMAGED_HEADER)?;
                let endpoints =
                    [(from, header.source_port()).into(), (to, header.destination_port()).into()];
                let payload = &datagram.payload[header.slice().len()..];
                self.streams.receive(endpoints, &header, payload, out)?;
                if !datagram.is_partial {
                    return Ok(());
                }
                let end = header.sequence_number().wrapping_add(payload.len() as u32);
                self.streams.skip_snapped(endpoints, end, out);
                Err(DAMAGED_FRAME)
            }
            _ => Err(NOT_NDN),
        }
    }

    /// At the end of the capture, delivers the buffered frames and counts what is incomplete.
    pub fn finish(&mut self, out: &mut PacketContext<'_>) {
        self.fragments.finish(out);
        self.streams.finish(out);
    }
}

fn udp(datagram: Datagram<'_>, to_group: bool, out: &mut PacketContext<'_>) -> Result<(), Reason> {
    let header = UdpHeaderSlice::from_slice(datagram.payload).map_err(|_| DAMAGED_HEADER)?;
    let mut rest =
        clip(datagram.payload, header.length().into()).0.get(8..).ok_or(DAMAGED_HEADER)?;
    let from = SocketAddr::new(datagram.endpoints[0], header.source_port());
    let to = SocketAddr::new(datagram.endpoints[1], header.destination_port());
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
