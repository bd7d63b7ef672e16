//! Turns a logged key into a name, so that different keys give different names.
//!
//! A path's segments become the components, byte for byte. Other kinds of key, such as a URL or a
//! relative path, get a last component that contains a slash. No segment contains one, so such a
//! name cannot equal that of a path with the same parts.

use poolcache_wire::{Component, NameBuf};

/// Replaces `name` with the name of `key`.
pub fn to_name(key: &[u8], name: &mut NameBuf) {
    name.clear();
    let suffix: &[u8] = if let Some(path) = key.strip_prefix(b"/") {
        push_segments(path, name);
        if !is_number(path) {
            return;
        }
        b"/"
    } else if is_number(key) {
        name.push(Component::generic(key));
        return;
    } else if let Some(path) = key.strip_prefix(b"ndn:/") {
        push_segments(path, name);
        b"ndn:/"
    } else if let Some((origin, authority)) = origin(key) {
        let host = authority.rsplit(|&byte| byte == b'@').next().unwrap_or_default();
        let host = host.split(|&byte| byte == b':').next().unwrap_or_default();
        host.rsplit(|&byte| byte == b'.').for_each(|label| push(label, name));
        if let Some(path) = key.get(origin.len() + 1..) {
            push_segments(path, name);
        }
        origin
    } else {
        push_segments(key, name);
        b"./"
    };
    name.push(Component::generic(suffix));
}

/// Whether a cell looks like a path or a URL.
pub fn is_url(cell: &[u8]) -> bool {
    cell.starts_with(b"/") || cell.starts_with(b"ndn:/") || origin(cell).is_some()
}

fn is_number(key: &[u8]) -> bool {
    !key.is_empty() && key.iter().all(u8::is_ascii_digit)
}

/// The `scheme://authority` that a URL starts with, and the authority alone.
fn origin(key: &[u8]) -> Option<(&[u8], &[u8])> {
    let scheme =
        key.iter().position(|byte| !byte.is_ascii_alphanumeric()).filter(|&len| len > 0)?;
    let authority = key[scheme..].strip_prefix(b"://")?.split(|&byte| byte == b'/').next()?;
    Some((&key[..scheme + 3 + authority.len()], authority))
}

fn push_segments(path: &[u8], name: &mut NameBuf) {
    path.split(|&byte| byte == b'/').for_each(|segment| push(segment, name));
}

#[inline]
fn push(segment: &[u8], name: &mut NameBuf) {
    // A forwarder keeps `/localhost` and `/localhop` to one host or link. A logged path with that
    // name means no such scope, so its first component is changed.
    let segment: &[u8] = match segment {
        b"localhost" if name.as_name().is_empty() => b"/localhost",
        b"localhop" if name.as_name().is_empty() => b"/localhop",
        _ => segment,
    };
    name.push(Component::generic(segment));
}
