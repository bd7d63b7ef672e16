//! Web server logs in the Common and Combined formats:
//! `host ident user [time] "method url protocol" status size`, then anything.

use memchr::{memchr, memchr_iter};

use super::row::Row;
use super::values;
use crate::diagnostics::Reason;

const DAMAGED: Reason = "not_a_log_line";

/// The key is the URL as logged, whatever the method or status.
pub fn parse(line: &[u8]) -> Result<Row<'_>, Reason> {
    let (who, rest) = split(line, b'[').ok_or(DAMAGED)?;
    // An IPv6 client may stand in brackets of its own.
    let rest = if who.is_empty() { split(rest, b'[').ok_or(DAMAGED)?.1 } else { rest };
    let (time, rest) = split(rest, b']').ok_or(DAMAGED)?;
    let rest = rest.trim_ascii_start().strip_prefix(b"\"").ok_or(DAMAGED)?;
    // Old servers do not escape quotes in a URL, so the request ends where a status follows.
    let (request, size) = memchr_iter(b'"', rest)
        .find_map(|at| Some((&rest[..at], size_after_status(&rest[at + 1..])?)))
        .ok_or(DAMAGED)?;
    let (_method, target) = split(request.trim_ascii(), b' ').ok_or("no_url")?;
    let url = match target.iter().rposition(|&byte| byte == b' ') {
        Some(at) if target[at + 1..].starts_with(b"HTTP/") => &target[..at],
        None if target.starts_with(b"HTTP/") => return Err("no_url"),
        _ => target,
    };
    Ok(Row {
        key: url.trim_ascii(),
        size: values::integer(size),
        time: values::date(time),
        client: client(line),
    })
}

/// Apache's `vhost_combined` puts `server:port` before the client.
fn client(line: &[u8]) -> &[u8] {
    let mut words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    let (first, second) = (words.next().unwrap_or_default(), words.next().unwrap_or_default());
    let has_server = second != b"-" && words.nth(2).is_some_and(|word| word.starts_with(b"["));
    if has_server { second } else { first }
}

fn size_after_status(text: &[u8]) -> Option<&[u8]> {
    let text = text.strip_prefix(b" ").or_else(|| text.strip_prefix(b"\t"))?;
    let mut words = text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    let (status, size) = (words.next()?, words.next()?);
    let is_field = |word: &[u8]| word == b"-" || word.iter().all(u8::is_ascii_digit);
    (status.len() <= 3 && is_field(status) && is_field(size)).then_some(size)
}

fn split(text: &[u8], at: u8) -> Option<(&[u8], &[u8])> {
    memchr(at, text).map(|at| (&text[..at], &text[at + 1..]))
}
