//! Reads and writes type-length-value elements and non-negative integers, which every NDN format is
//! made of.

use crate::Error;

/// One element, borrowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Element<'a> {
    /// TLV-TYPE.
    pub typ: u32,
    /// TLV-VALUE.
    pub value: &'a [u8],
}

/// Whether a decoder that does not know this type must refuse the packet.
#[inline]
pub const fn is_critical(typ: u32) -> bool {
    typ <= 31 || typ & 1 == 1
}

/// Takes a variable-size number off the front of `bytes`.
#[inline(always)]
pub(crate) fn take_var(bytes: &mut &[u8]) -> Option<u64> {
    #[inline(always)]
    fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
        let (head, rest) = bytes.split_first_chunk()?;
        *bytes = rest;
        Some(*head)
    }
    let [first] = take(bytes)?;
    if first < 253 {
        return Some(first.into());
    }
    std::hint::cold_path();
    Some(match first {
        253 => u16::from_be_bytes(take(bytes)?).into(),
        254 => u32::from_be_bytes(take(bytes)?).into(),
        _ => u64::from_be_bytes(take(bytes)?),
    })
}

/// Takes one element off the front of `bytes`.
#[inline(always)]
pub fn take<'a>(bytes: &mut &'a [u8]) -> Result<Element<'a>, Error> {
    let (typ, len, rest) = match **bytes {
        [typ @ 0..253, len @ 0..253, ref rest @ ..] => (typ.into(), len.into(), rest),
        _ => {
            std::hint::cold_path();
            // A type has one encoding, so that a frame's first byte tells its kind.
            let (typ, mut rest) = match **bytes {
                [typ @ 0..253, ref rest @ ..] => (typ.into(), rest),
                [253, a, b, ref rest @ ..] if a != 0 || b >= 253 => {
                    (u16::from_be_bytes([a, b]).into(), rest)
                }
                [254, a, b, c, d, ref rest @ ..] if a | b != 0 => {
                    (u32::from_be_bytes([a, b, c, d]), rest)
                }
                [253, _, _, ..] | [254, _, _, _, _, ..] | [255, ..] => {
                    return Err(Error::InvalidValue);
                }
                _ => return Err(Error::Truncated),
            };
            let len = take_var(&mut rest).ok_or(Error::Truncated)?;
            (typ, usize::try_from(len).map_err(|_| Error::Truncated)?, rest)
        }
    };
    let (value, rest) = rest.split_at_checked(len).ok_or(Error::Truncated)?;
    *bytes = rest;
    Ok(Element { typ, value })
}

/// Takes an element off the front of `bytes` if it is of the one-byte type `typ` and shorter than
/// 64 KiB. Otherwise `bytes` stays as it is.
#[inline(always)]
pub(crate) fn take_if<'a>(bytes: &mut &'a [u8], typ: u32) -> Option<&'a [u8]> {
    let (len, rest) = match **bytes {
        [first, ..] if first != typ as u8 => return None,
        [_, len @ 0..253, ref rest @ ..] => (usize::from(len), rest),
        [_, 253, high, low, ref rest @ ..] => (u16::from_be_bytes([high, low]).into(), rest),
        _ => return None,
    };
    let (value, rest) = rest.split_at_checked(len)?;
    *bytes = rest;
    Some(value)
}

/// The value of the one element of type `typ` that `bytes` must be.
#[inline(always)]
pub fn whole(mut bytes: &[u8], typ: u32) -> Result<&[u8], Error> {
    let element = take(&mut bytes)?;
    if element.typ != typ {
        return Err(Error::WrongType);
    }
    if !bytes.is_empty() {
        return Err(Error::TrailingBytes);
    }
    Ok(element.value)
}

/// The elements that `bytes` holds side by side. An error is the last item.
pub fn elements(mut bytes: &[u8]) -> impl Iterator<Item = Result<Element<'_>, Error>> + Clone {
    std::iter::from_fn(move || {
        (!bytes.is_empty()).then(|| take(&mut bytes).inspect_err(|_| bytes = &[]))
    })
}

/// The value of the first element of type `typ` among those in `bytes`.
pub fn find(bytes: &[u8], typ: u32) -> Option<&[u8]> {
    elements(bytes).flatten().find(|element| element.typ == typ).map(|element| element.value)
}

/// Decodes a NonNegativeInteger: 1, 2, 4 or 8 bytes, big-endian.
#[inline(always)]
pub fn uint(value: &[u8]) -> Result<u64, Error> {
    match *value {
        [a, b] => Ok(u16::from_be_bytes([a, b]).into()),
        [a] => Ok(a.into()),
        [a, b, c, d] => Ok(u32::from_be_bytes([a, b, c, d]).into()),
        _ => value.try_into().map(u64::from_be_bytes).map_err(|_| Error::InvalidValue),
    }
}

/// The bytes that a variable-size number takes.
#[inline]
pub const fn var_len(number: u64) -> usize {
    match number {
        0..253 => 1,
        253..=0xffff => 3,
        0x1_0000..=0xffff_ffff => 5,
        _ => 9,
    }
}

/// The bytes that a NonNegativeInteger takes.
#[inline]
pub const fn uint_len(number: u64) -> usize {
    match number {
        0..=0xff => 1,
        0x100..=0xffff => 2,
        0x1_0000..=0xffff_ffff => 4,
        _ => 8,
    }
}

/// The bytes that an element with a value of `len` bytes takes.
#[inline]
pub const fn element_len(typ: u32, len: usize) -> usize {
    var_len(typ as u64) + var_len(len as u64) + len
}

#[inline(always)]
fn put_var(out: &mut Vec<u8>, number: u64) {
    if number < 253 { out.push(number as u8) } else { put_long_var(out, number) }
}

fn put_long_var(out: &mut Vec<u8>, number: u64) {
    let len = var_len(number) - 1;
    out.push(252 + len.ilog2() as u8);
    out.extend_from_slice(&number.to_be_bytes()[8 - len..]);
}

/// Appends an element's type and length; the caller appends `len` bytes of value.
#[inline(always)]
pub fn put_head(out: &mut Vec<u8>, typ: u32, len: usize) {
    put_var(out, typ.into());
    put_var(out, len as u64);
}

/// Appends an element.
#[inline]
pub fn put(out: &mut Vec<u8>, typ: u32, value: &[u8]) {
    put_head(out, typ, value.len());
    out.extend_from_slice(value);
}

/// Appends an element whose value is a NonNegativeInteger.
#[inline]
pub fn put_uint(out: &mut Vec<u8>, typ: u32, number: u64) {
    put(out, typ, &number.to_be_bytes()[8 - uint_len(number)..]);
}

/// Appends an element whose value is whatever `fill` appends.
#[inline]
pub fn put_nested(out: &mut Vec<u8>, typ: u32, fill: impl FnOnce(&mut Vec<u8>)) {
    put_head(out, typ, 0);
    let start = out.len();
    fill(out);
    let len = out.len() - start;
    if len < 253 {
        out[start - 1] = len as u8;
    } else {
        // The length needs more than the one byte reserved: append it, and rotate it to the front.
        put_var(out, len as u64);
        out[start..].rotate_right(var_len(len as u64));
        out.remove(start - 1);
    }
}

/// The position of a part of a packet. Packets are shorter than 64 KiB, so 16 bits suffice.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Span {
    pub start: u16,
    pub len: u16,
}

impl Span {
    /// The place of `part`, which is a subslice of `packet`.
    #[inline(always)]
    pub fn of(part: &[u8], packet: &[u8]) -> Self {
        let start = part.as_ptr().addr() - packet.as_ptr().addr();
        Self { start: start as u16, len: part.len() as u16 }
    }

    #[inline(always)]
    pub fn within(self, packet: &[u8]) -> &[u8] {
        let start = usize::from(self.start);
        &packet[start..start + usize::from(self.len)]
    }
}
