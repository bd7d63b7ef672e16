//! The NDN URI scheme: names as text, both ways.

use std::fmt::{self, Debug, Display, Formatter, Write};
use std::str::FromStr;

use crate::{Component, Name, NameBuf, tlv, types};

const DIGESTS: [(u32, &str); 2] =
    [(types::IMPLICIT_DIGEST, "sha256digest"), (types::PARAMETERS_DIGEST, "params-sha256")];

const NUMBERS: [(u32, &str); 5] = [
    (types::SEGMENT, "seg"),
    (types::BYTE_OFFSET, "off"),
    (types::VERSION, "v"),
    (types::TIMESTAMP, "t"),
    (types::SEQUENCE_NUM, "seq"),
];

/// Why some text is not an NDN URI.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("invalid name component {component:?}: {cause}")]
pub struct UriError {
    component: String,
    cause: &'static str,
}

impl Display for Component<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (typ, value) = (self.typ(), self.value());
        if let Some((_, label)) = DIGESTS.iter().find(|(t, _)| *t == typ) {
            write!(f, "{label}=")?;
            return value.iter().try_for_each(|byte| write!(f, "{byte:02x}"));
        }
        // A number padded with zeros is a different component, so it keeps the general form.
        if let Some((_, label)) = NUMBERS.iter().find(|(t, _)| *t == typ)
            && let Some(number) = self.number(typ).filter(|&n| tlv::uint_len(n) == value.len())
        {
            return write!(f, "{label}={number}");
        }
        if typ != types::GENERIC {
            write!(f, "{typ}=")?;
        }
        if value.iter().all(|&byte| byte == b'.') {
            f.write_str("...")?;
        }
        value.iter().try_for_each(|&byte| {
            if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
                f.write_char(byte.into())
            } else {
                write!(f, "%{byte:02X}")
            }
        })
    }
}

impl Display for Name<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.is_empty() {
            return f.write_char('/');
        }
        self.components().try_for_each(|component| write!(f, "/{component}"))
    }
}

impl Display for NameBuf {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Display::fmt(&self.as_name(), f)
    }
}

macro_rules! debug_as_uri {
    ($($name:ty),*) => {$(
        impl Debug for $name {
            fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
                Display::fmt(self, f)
            }
        }
    )*};
}
debug_as_uri!(Component<'_>, Name<'_>, NameBuf);

impl FromStr for NameBuf {
    type Err = UriError;

    /// Reads `/a/b`, `ndn:/a/b` or `ndn://authority/a/b`; the authority means nothing.
    fn from_str(uri: &str) -> Result<Self, UriError> {
        let mut path = match uri.split_once(':') {
            Some((scheme, path)) if scheme.eq_ignore_ascii_case("ndn") => path,
            _ => uri,
        };
        if let Some(rest) = path.strip_prefix("//") {
            path = rest.split_once('/').map_or("", |(_, path)| path);
        }
        let mut name = Self::new();
        for text in path.strip_prefix('/').unwrap_or(path).split_terminator('/') {
            push_component(&mut name, text)
                .map_err(|cause| UriError { component: text.to_owned(), cause })?;
        }
        Ok(name)
    }
}

fn push_component(name: &mut NameBuf, text: &str) -> Result<(), &'static str> {
    let (typ, value) = match text.split_once('=') {
        None => (types::GENERIC, unescape(text)?),
        Some((label, text)) => {
            if let Some(&(typ, _)) = NUMBERS.iter().find(|(_, l)| *l == label) {
                name.push_number(typ, decimal(text).ok_or("expected a decimal number")?);
                return Ok(());
            } else if let Some(&(typ, _)) = DIGESTS.iter().find(|(_, l)| *l == label) {
                let bytes = text.as_bytes().chunks(2).map(hex_byte).collect::<Option<_>>();
                (typ, bytes.ok_or("expected hexadecimal digits")?)
            } else {
                let typ = decimal(label).ok_or("unknown type; write a plain '=' as %3D")?;
                (u32::try_from(typ).unwrap_or(0), unescape(text)?)
            }
        }
    };
    let component = Component::new(typ, &value);
    name.push(component.map_err(|_| "types run from 1 to 65535, and a digest has 32 bytes")?);
    Ok(())
}

fn decimal(text: &str) -> Option<u64> {
    let plain = text == "0" || text.starts_with(|c: char| matches!(c, '1'..='9'));
    text.parse().ok().filter(|_| plain)
}

fn hex_byte(digits: &[u8]) -> Option<u8> {
    let &[high, low] = digits else { return None };
    Some((char::from(high).to_digit(16)? * 16 + char::from(low).to_digit(16)?) as u8)
}

fn unescape(text: &str) -> Result<Vec<u8>, &'static str> {
    let mut rest = text.as_bytes();
    let mut value = Vec::with_capacity(rest.len());
    while let Some((&byte, after)) = rest.split_first() {
        if byte == b'%' {
            value.push(after.get(..2).and_then(hex_byte).ok_or("write a plain '%' as %25")?);
            rest = &after[2..];
        } else {
            value.push(byte);
            rest = after;
        }
    }
    // An escaped period is still a period (RFC 3986, section 2.3).
    if value.iter().all(|&byte| byte == b'.') {
        let len = value.len().checked_sub(3);
        value.truncate(len.ok_or("an empty component is written as three periods")?);
    }
    Ok(value)
}
