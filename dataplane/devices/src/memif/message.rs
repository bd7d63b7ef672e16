//! Control messages: 128 bytes each, packed, in the host's byte order.

pub const SIZE: usize = 128;
/// Version 2.0.
pub const VERSION: u16 = 0x0200;
const OUR_NAME: &str = "poolcache";

/// Padded with zeros; all zeros is no secret.
pub type Secret = [u8; 24];

pub fn secret(text: &str) -> Option<Secret> {
    (text.len() < size_of::<Secret>()).then(|| padded(text))
}

/// What a server can take. The maxima are highest indices, not counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hello {
    pub min_version: u16,
    pub max_version: u16,
    pub max_region: u16,
    pub max_ring_to_client: u16,
    pub max_ring_to_server: u16,
    pub max_log2_ring_size: u8,
}

/// Where a ring lies. Its eventfd travels with the message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RingLocation {
    pub to_server: bool,
    pub index: u16,
    pub region: u16,
    pub offset: u32,
    pub log2_size: u8,
    pub private_header: u16,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Ack,
    Hello(Hello),
    Init { version: u16, id: u32, mode: u8, secret: Secret },
    AddRegion { index: u16, size: u64 },
    AddRing(RingLocation),
    Connect,
    Connected,
    Disconnect { reason: String },
}

impl Message {
    pub fn encode(&self) -> [u8; SIZE] {
        let name: [u8; 32] = padded(OUR_NAME);
        match self {
            Self::Ack => pack(1, &[]),
            Self::Hello(hello) => pack(
                2,
                &[
                    &name,
                    &hello.min_version.to_ne_bytes(),
                    &hello.max_version.to_ne_bytes(),
                    &hello.max_region.to_ne_bytes(),
                    &hello.max_ring_to_client.to_ne_bytes(),
                    &hello.max_ring_to_server.to_ne_bytes(),
                    &[hello.max_log2_ring_size],
                ],
            ),
            Self::Init { version, id, mode, secret } => {
                pack(3, &[&version.to_ne_bytes(), &id.to_ne_bytes(), &[*mode], secret, &name])
            }
            Self::AddRegion { index, size } => {
                pack(4, &[&index.to_ne_bytes(), &size.to_ne_bytes()])
            }
            Self::AddRing(ring) => pack(
                5,
                &[
                    &u16::from(ring.to_server).to_ne_bytes(),
                    &ring.index.to_ne_bytes(),
                    &ring.region.to_ne_bytes(),
                    &ring.offset.to_ne_bytes(),
                    &[ring.log2_size],
                    &ring.private_header.to_ne_bytes(),
                ],
            ),
            Self::Connect => pack(6, &[&name]),
            Self::Connected => pack(7, &[&name]),
            Self::Disconnect { reason } => pack(8, &[&[0; 4], &padded::<96>(reason)]),
        }
    }

    /// `None` for an unknown type.
    pub fn decode(bytes: &[u8; SIZE]) -> Option<Self> {
        let u16_at = |at| u16::from_ne_bytes(field(bytes, at));
        let u32_at = |at| u32::from_ne_bytes(field(bytes, at));
        Some(match u16_at(0) {
            1 => Self::Ack,
            2 => Self::Hello(Hello {
                min_version: u16_at(34),
                max_version: u16_at(36),
                max_region: u16_at(38),
                max_ring_to_client: u16_at(40),
                max_ring_to_server: u16_at(42),
                max_log2_ring_size: bytes[44],
            }),
            3 => Self::Init {
                version: u16_at(2),
                id: u32_at(4),
                mode: bytes[8],
                secret: field(bytes, 9),
            },
            4 => Self::AddRegion { index: u16_at(2), size: u64::from_ne_bytes(field(bytes, 4)) },
            5 => Self::AddRing(RingLocation {
                to_server: u16_at(2) & 1 == 1,
                index: u16_at(4),
                region: u16_at(6),
                offset: u32_at(8),
                log2_size: bytes[12],
                private_header: u16_at(13),
            }),
            6 => Self::Connect,
            7 => Self::Connected,
            8 => Self::Disconnect { reason: printable(&bytes[6..102]) },
            _ => return None,
        })
    }
}

fn pack(kind: u16, fields: &[&[u8]]) -> [u8; SIZE] {
    let mut bytes = [0; SIZE];
    let kind = kind.to_ne_bytes();
    let source = kind.iter().chain(fields.iter().copied().flatten());
    bytes.iter_mut().zip(source).for_each(|(to, from)| *to = *from);
    bytes
}

fn field<const N: usize>(bytes: &[u8; SIZE], at: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[at + index])
}

/// A C string, cut to fit.
fn padded<const N: usize>(text: &str) -> [u8; N] {
    std::array::from_fn(|index| {
        text.as_bytes().get(index).filter(|_| index + 1 < N).map_or(0, |&byte| byte)
    })
}

/// A peer's C string, made safe for logs and terminals.
fn printable(bytes: &[u8]) -> String {
    let shown = |&byte: &u8| if (b' '..=b'~').contains(&byte) { char::from(byte) } else { '?' };
    bytes.iter().take_while(|&&byte| byte != 0).map(shown).collect()
}
