//! Strips link-layer headers. The link types have their numbers from the tcpdump registry.

use super::framing;
use super::network::Network;
use super::output::{Address, PacketContext};
use super::reasons::{DAMAGED_HEADER, NOT_NDN};
use crate::diagnostics::Reason;

const BSD_LOOPBACK: u16 = 0;
const ETHERNET: u16 = 1;
const PPP: u16 = 9;
const RAW_IP: u16 = 101;
const OPENBSD_LOOPBACK: u16 = 108;
const LINUX_COOKED: u16 = 113;
const RAW_IPV4: u16 = 228;
const RAW_IPV6: u16 = 229;
const LINUX_COOKED_V2: u16 = 276;

const ETHER_IPV4: u16 = 0x0800;
const ETHER_IPV6: u16 = 0x86dd;
const ETHER_NDN: u16 = 0x8624;
const ETHER_VLANS: [u16; 3] = [0x8100, 0x88a8, 0x9100];

/// Placeholder addresses for the ends that a link layer does not record.
const THIS_HOST: [u8; 6] = [0; 6];
const OTHER_HOST: [u8; 6] = [0, 0, 0, 0, 0, 1];
const BROADCAST: [u8; 6] = [0xff; 6];

struct LinkLayerHeader {
    from: [u8; 6],
    to: [u8; 6],
    ether_type: u16,
    len: usize,
}

/// Strips the link header of one recorded packet, and passes the rest to IP or outputs it as NDN.
pub fn receive(
    link_type: u16,
    packet: &[u8],
    network: &mut Network,
    out: &mut PacketContext<'_>,
) -> Result<(), Reason> {
    let header = header(link_type, packet)?;
    let mut ether_type = header.ether_type;
    let mut payload = packet.get(header.len..).ok_or(DAMAGED_HEADER)?;
    while ETHER_VLANS.contains(&ether_type) {
        ether_type = u16::from_be_bytes(field(payload, 2)?);
        payload = &payload[4..];
    }
    match ether_type {
        ETHER_IPV4 | ETHER_IPV6 => network.receive(payload, header.to[0] & 1 == 1, out),
        ETHER_NDN => {
            // Whatever follows the frame is padding.
            out.frame(
                framing::take_frame(&mut payload)?,
                [header.from, header.to].map(Address::Mac),
            );
            Ok(())
        }
        _ => Err(NOT_NDN),
    }
}

fn header(link_type: u16, packet: &[u8]) -> Result<LinkLayerHeader, Reason> {
    let number = |at| field(packet, at).map(u16::from_be_bytes);
    let unaddressed =
        |ether_type, len| LinkLayerHeader { from: OTHER_HOST, to: THIS_HOST, ether_type, len };
    Ok(match link_type {
        ETHERNET => LinkLayerHeader {
            to: field(packet, 0)?,
            from: field(packet, 6)?,
            ether_type: number(12)?,
            len: 14,
        },
        LINUX_COOKED => cooked(number(0)?, field(packet, 6)?, number(14)?, 16),
        LINUX_COOKED_V2 => cooked(number(10)? >> 8, field(packet, 12)?, number(0)?, 20),
        // The network layer reads the IP version from the packet itself.
        RAW_IP | RAW_IPV4 | RAW_IPV6 => unaddressed(ETHER_IPV4, 0),
        BSD_LOOPBACK | OPENBSD_LOOPBACK => unaddressed(ETHER_IPV4, 4),
        PPP => {
            let start = if packet.starts_with(&[0xff, 3]) { 2 } else { 0 };
            match number(start)? {
                0x21 | 0x57 => unaddressed(ETHER_IPV4, start + 2),
                // ndnSIM's point-to-point links.
                0x77 => unaddressed(ETHER_NDN, start + 2),
                _ => return Err(NOT_NDN),
            }
        }
        _ => return Err("unknown_link_type"),
    })
}

/// A Linux cooked header has the sender's address, but only the kind of receiver.
fn cooked(packet_type: u16, from: [u8; 6], ether_type: u16, len: usize) -> LinkLayerHeader {
    let to = match packet_type {
        0 => THIS_HOST,
        1 | 2 => BROADCAST,
        _ => OTHER_HOST,
    };
    LinkLayerHeader { from, to, ether_type, len }
}

fn field<const N: usize>(bytes: &[u8], at: usize) -> Result<[u8; N], Reason> {
    bytes.get(at..).and_then(<[u8]>::first_chunk).copied().ok_or(DAMAGED_HEADER)
}
