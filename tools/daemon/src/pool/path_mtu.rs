//! How large a datagram reaches a member without IP fragments, as far as the kernel knows.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use rustix::net::sockopt::{ip_mtu, ipv6_mtu};

const UDP_HEADER: usize = 8;

/// The largest UDP payload on the path to `to`. Connecting a socket sends nothing.
pub fn largest_payload(to: SocketAddr) -> io::Result<usize> {
    let any: IpAddr =
        if to.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0))?;
    socket.connect(to)?;
    let (mtu, ip_header) =
        if to.is_ipv4() { (ip_mtu(&socket)?, 20) } else { (ipv6_mtu(&socket)?, 40) };
    Ok((mtu as usize).saturating_sub(ip_header + UDP_HEADER))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_datagram_of_the_largest_payload_arrives_and_the_headers_are_left_room() {
        let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let address = socket.local_addr().unwrap();
        socket.connect(address).unwrap();
        let largest = largest_payload(address).unwrap();
        assert_eq!(largest + 28, ip_mtu(&socket).unwrap() as usize);
        socket.send(&vec![0; largest]).unwrap();
        assert_eq!(socket.recv(&mut vec![0; largest + 1]).unwrap(), largest);
    }
}
