//! Reads files of name prefixes, one a line.

use std::path::Path;

use poolcache_wire::{Component, NameBuf};

use crate::error::excerpt;
use crate::text::Lines;
use crate::{Error, MAX_NAME};

const MAX_PREFIXES: usize = 10_000_000;
const MAX_BYTES: usize = 512 << 20;

/// Reads NDN URIs (`/org/example`) and domain names, which are read backwards (`example.org`).
///
/// The order and any repeats are kept. Blank lines and `#` comments are passed over; any other
/// line that is no prefix is an error, because a missing route changes every result.
pub fn read_prefixes(path: &Path) -> Result<Vec<NameBuf>, Error> {
    let mut lines = Lines::open(path)?;
    let mut prefixes = Vec::new();
    let mut bytes = 0;
    lines.input.limit_search();
    while let Some(line) = lines.next_line()? {
        let text = without_comment(line).trim();
        let text = text.strip_prefix('"').and_then(|text| text.strip_suffix('"')).unwrap_or(text);
        if text.is_empty() {
            continue;
        }
        let prefix = parse(text)
            .map_err(|cause| format!("{} is no prefix: {cause}", excerpt(text.as_bytes())));
        let prefix = prefix.map_err(|cause| lines.error(cause))?;
        bytes += prefix.as_name().as_bytes().len();
        if prefixes.len() == MAX_PREFIXES || bytes > MAX_BYTES {
            let most = format!("{MAX_PREFIXES} prefixes or {} MiB of them", MAX_BYTES >> 20);
            return Err(lines.error(format!("there are more than {most}; use a part")));
        }
        prefixes.push(prefix);
        lines.input.limit_search();
    }
    if prefixes.is_empty() {
        return Err(Error::new(path, "there is no prefix; write one a line, such as /org/example"));
    }
    Ok(prefixes)
}

fn without_comment(line: &str) -> &str {
    let is_comment = |&at: &usize| at == 0 || line[..at].ends_with(char::is_whitespace);
    &line[..line.match_indices('#').map(|(at, _)| at).find(is_comment).unwrap_or(line.len())]
}

fn parse(text: &str) -> Result<NameBuf, String> {
    const HINT: &str = "write one name (/org/example) or domain (example.org) a line";
    if text.contains(|c: char| c.is_whitespace() || c.is_control()) {
        return Err(format!("{HINT}, with %20 for a blank"));
    }
    let is_uri =
        text.starts_with('/') || text.get(..4).is_some_and(|s| s.eq_ignore_ascii_case("ndn:"));
    let name: NameBuf = if is_uri {
        text.parse().map_err(|error| format!("{error}"))?
    } else {
        // Lists of popular sites hold a few entries with a path, such as `example.org/user`.
        let (domain, path) = text.split_once('/').unwrap_or((text, ""));
        let domain = domain.strip_suffix('.').unwrap_or(domain).to_lowercase();
        let is_label = |label: &str| {
            !label.is_empty()
                && label.chars().all(|c| !c.is_ascii() || c.is_alphanumeric() || "-_".contains(c))
        };
        if !domain.split('.').all(is_label) {
            return Err(HINT.into());
        }
        domain.rsplit('.').chain(path.split_terminator('/')).map(Component::generic).collect()
    };
    if name.as_name().as_bytes().len() > MAX_NAME {
        return Err(format!("it is longer than the limit of {MAX_NAME} bytes"));
    }
    Ok(name)
}
