//! Parsing XML in time and memory that grow no faster than the text.

use roxmltree::Document;

use crate::Error;

/// The parser recurses, so nesting is limited to protect the stack.
const MAX_DEPTH: usize = 64;
/// The most attributes of an element and its ancestors together. The parser compares each attribute
/// with all others of its element, and copies the ancestors' namespaces.
const MAX_ATTRIBUTES: usize = 128;

/// The line that an offset is on.
pub(super) fn line_at(text: &str, offset: usize) -> usize {
    text[..offset].matches('\n').count() + 1
}

/// Parses the text from `start` on. Entities cannot be declared, so none can expand.
pub(super) fn parse(text: &str, start: usize) -> Result<Document<'_>, Error> {
    if let Some((offset, why)) = first_tag_over_limit(text) {
        return Err(Error::at(line_at(text, offset), why));
    }
    Document::parse(&text[start..]).map_err(|error| match error {
        roxmltree::Error::DtdDetected => Error::new("GraphML needs no DOCTYPE; remove it"),
        error => Error::new(format!("not well-formed XML: {error}")),
    })
}

/// The offset of the first tag that exceeds a limit, with the message. The parser finds all other
/// faults.
fn first_tag_over_limit(text: &str) -> Option<(usize, String)> {
    // For each open element, its attributes and those around it.
    let (mut open, mut at) = (Vec::new(), 0);
    loop {
        at += text[at..].find('<')?;
        let tag = &text[at..];
        let opaque = [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>"), ("<!", ">")];
        if let Some((start, end)) = opaque.iter().find(|(start, _)| tag.starts_with(start)) {
            at += start.len() + tag[start.len()..].find(end)?;
            continue;
        }
        let (mut quote, mut attributes) = (None, open.last().copied().unwrap_or(0));
        let end = tag.find(|c| {
            match quote {
                None if c == '"' || c == '\'' => (quote, attributes) = (Some(c), attributes + 1),
                Some(first) if c == first => quote = None,
                _ => {}
            }
            c == '>' && quote.is_none() || attributes > MAX_ATTRIBUTES
        })?;
        if attributes > MAX_ATTRIBUTES {
            let why =
                format!("an element and those around it have over {MAX_ATTRIBUTES} attributes");
            return Some((at, why));
        } else if tag.starts_with("</") {
            open.pop();
        } else if !tag[..end].ends_with('/') {
            open.push(attributes);
        }
        if open.len() > MAX_DEPTH {
            return Some((at, format!("elements nest deeper than {MAX_DEPTH}")));
        }
        at += end;
    }
}
