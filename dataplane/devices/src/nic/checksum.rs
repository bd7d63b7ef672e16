//! The Internet checksum (RFC 1071), summed in the host's byte order, which the sum does not mind.

use std::net::IpAddr;

/// A ones'-complement sum of 16-bit words.
#[derive(Clone, Copy, Default)]
pub struct Sum {
    total: u64,
    /// Whether an odd number of bytes has been added.
    odd: bool,
}

impl Sum {
    /// The part of a UDP checksum that covers the IP header.
    pub fn pseudo_header(source: IpAddr, destination: IpAddr, len: u16) -> Self {
        let with = |sum: Self, address| match address {
            IpAddr::V4(address) => sum.and(&address.octets()),
            IpAddr::V6(address) => sum.and(&address.octets()),
        };
        let [high, low] = len.to_be_bytes();
        with(with(Self::default(), source), destination).and(&[
            0,
            libc::IPPROTO_UDP as u8,
            high,
            low,
        ])
    }

    #[inline]
    pub fn and(self, bytes: &[u8]) -> Self {
        let (words, rest) = bytes.as_chunks::<4>();
        let mut last = [0; 4];
        last.iter_mut().zip(rest).for_each(|(to, from)| *to = *from);
        let word = |word: &[u8; 4]| u64::from(u32::from_ne_bytes(*word));
        let sum = fold(words.iter().map(word).sum::<u64>() + word(&last));
        let sum = if self.odd { sum.swap_bytes() } else { sum };
        Self { total: self.total + u64::from(sum), odd: self.odd ^ (bytes.len() % 2 == 1) }
    }

    /// The sum as it stands in a header, not yet complemented.
    pub fn bytes(self) -> [u8; 2] {
        fold(self.total).to_ne_bytes()
    }

    /// Whether the bytes, their checksum among them, are intact.
    pub fn verifies(self) -> bool {
        self.bytes() == [0xff; 2]
    }

    /// The checksum to send. It is never zero, which to UDP means none.
    pub fn checksum(self) -> [u8; 2] {
        if self.verifies() { [0xff; 2] } else { self.bytes().map(|byte| !byte) }
    }
}

fn fold(sum: u64) -> u16 {
    let (sum, carry) = (sum as u32).overflowing_add((sum >> 32) as u32);
    let sum = sum + u32::from(carry);
    let (sum, carry) = (sum as u16).overflowing_add((sum >> 16) as u16);
    sum + u16::from(carry)
}

#[cfg(test)]
mod tests {
    use super::Sum;

    #[test]
    fn the_sum_is_the_same_wherever_the_bytes_are_split() {
        let bytes = [0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7];
        for at in 0..=bytes.len() {
            let sum = Sum::default().and(&bytes[..at]).and(&bytes[at..]);
            // 0x0001 + 0xf203 + 0xf4f5 + 0xf6f7 = 0x2ddf0, and 0xddf0 + 2 = 0xddf2.
            assert_eq!((sum.bytes(), sum.checksum()), ([0xdd, 0xf2], [0x22, 0x0d]));
        }
    }
}
