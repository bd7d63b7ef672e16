//! GraphML, as written by the Topology Zoo, NetworkX and FNSS.

use std::collections::HashMap;

use roxmltree::{Document, Node as Element};

use super::{Draft, queue_length};
use crate::{Error, Position, units};

/// The XML parser recurses, so nesting beyond any real map's is refused beforehand.
const MAX_DEPTH: usize = 64;

pub(super) fn read(text: &str, draft: &mut Draft) -> Result<(), Error> {
    let body = text.trim_start();
    let line_at =
        |offset: usize| text[..text.len() - body.len() + offset].matches('\n').count() + 1;
    if let Some(offset) = too_deep(body) {
        return Err(Error::at(line_at(offset), format!("elements nest deeper than {MAX_DEPTH}")));
    }
    let document = Document::parse(body).map_err(|error| match error {
        roxmltree::Error::DtdDetected => Error::new("GraphML needs no DOCTYPE; remove it"),
        error => Error::new(format!("not well-formed XML: {error}")),
    })?;
    let locate = |element: Element<'_, '_>, why| Error::at(line_at(element.range().start), why);
    let root = document.root_element();
    if !root.has_tag_name("graphml") {
        let why = format!("expected <graphml>, found {:?}", root.tag_name().name());
        return Err(locate(root, why));
    }
    let named = |tag| root.descendants().filter(move |element| element.has_tag_name(tag));

    let keys = Keys::new(named("key"), "node");
    for node in named("node") {
        read_node(node, &keys.values(node), draft).map_err(|why| locate(node, why))?;
    }
    let keys = Keys::new(named("key"), "edge");
    for edge in named("edge") {
        read_edge(edge, &keys.values(edge), draft).map_err(|why| locate(edge, why))?;
    }
    Ok(())
}

/// The offset of the first tag that nests too deep.
fn too_deep(text: &str) -> Option<usize> {
    let (mut depth, mut at) = (0usize, 0);
    loop {
        at += text[at..].find('<')?;
        let tag = &text[at..];
        let opaque = [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>"), ("<!", ">")];
        if let Some((open, close)) = opaque.iter().find(|(open, _)| tag.starts_with(open)) {
            at += open.len() + tag[open.len()..].find(close)?;
            continue;
        }
        let mut quote = None;
        let end = tag.find(|c| {
            match quote {
                None if c == '"' || c == '\'' => quote = Some(c),
                Some(open) if c == open => quote = None,
                _ => {}
            }
            c == '>' && quote.is_none()
        })?;
        if tag.starts_with("</") {
            depth = depth.saturating_sub(1);
        } else if !tag[..end].ends_with('/') {
            depth += 1;
        }
        if depth > MAX_DEPTH {
            return Some(at);
        }
        at += end;
    }
}

/// An element's attributes by their lower-case names.
type Values<'a> = std::collections::BTreeMap<String, &'a str>;

/// The attributes declared for one kind of element.
struct Keys<'a> {
    names: HashMap<&'a str, &'a str>,
    defaults: Values<'a>,
}

impl<'a> Keys<'a> {
    fn new(keys: impl Iterator<Item = Element<'a, 'a>>, kind: &str) -> Self {
        let (mut names, mut defaults) = (HashMap::new(), Values::new());
        for key in keys.filter(|key| [kind, "all"].contains(&key.attribute("for").unwrap_or("all")))
        {
            let Some(id) = key.attribute("id") else { continue };
            let name = key.attribute("attr.name").unwrap_or(id);
            names.insert(id, name);
            let default = key.children().find(|child| child.has_tag_name("default"));
            if let Some(value) = default.and_then(|default| default.text()) {
                defaults.insert(name.to_ascii_lowercase(), value.trim());
            }
        }
        Self { names, defaults }
    }

    fn values(&self, element: Element<'a, 'a>) -> Values<'a> {
        let mut values = self.defaults.clone();
        for data in element.children().filter(|child| child.has_tag_name("data")) {
            let (Some(key), Some(value)) = (data.attribute("key"), data.text()) else { continue };
            values.insert(self.names.get(key).unwrap_or(&key).to_ascii_lowercase(), value.trim());
        }
        values.retain(|_, value| !value.is_empty());
        values
    }
}

fn read_node(node: Element<'_, '_>, values: &Values<'_>, draft: &mut Draft) -> Result<(), String> {
    let id = draft.declare(node.attribute("id").ok_or("a <node> needs an id")?)?;
    for (key, value) in values {
        draft.set(id, key, value)?;
    }
    let number = |key: &str, limit: f64| match values.get(key) {
        None | Some(&"None" | &"NaN" | &"nan") => Ok(None),
        Some(text) => match text.parse::<f64>() {
            Ok(number) if number.abs() <= limit => Ok(Some(number)),
            _ => Err(format!("{key} {text:?} is not a number between -{limit} and {limit}")),
        },
    };
    let earth = number("latitude", 90.0)?.zip(number("longitude", 360.0)?);
    let plane = number("x", 1e12)?.zip(number("y", 1e12)?);
    draft.map[id].position = earth
        .map(|(latitude, longitude)| Position::Earth { latitude, longitude })
        .or(plane.map(|(x, y)| Position::Plane(x, y)));
    Ok(())
}

fn read_edge(edge: Element<'_, '_>, values: &Values<'_>, draft: &mut Draft) -> Result<(), String> {
    let end = |key| draft.declared(edge.attribute(key).ok_or(format!("an <edge> needs a {key}"))?);
    let (a, b) = (end("source")?, end("target")?);
    let link = draft.link(a, b, values.get("delay").or(values.get("latency")).copied())?;
    link.bandwidth = match values.get("bandwidth") {
        Some(text) => Some(units::bandwidth(text, 1e6)?),
        // The Zoo's own field is a remark, and sometimes 0.
        None => values.get("linkspeedraw").and_then(|text| units::bandwidth(text, 1.0).ok()),
    };
    link.loss = values.get("loss").map_or(Ok(0.0), |text| units::loss(text, 1.0))?;
    link.queue = values.get("queue").map(|text| queue_length(text)).transpose()?;
    Ok(())
}
