//! GraphML, as written by the Topology Zoo, NetworkX and FNSS.

use std::collections::{BTreeMap, HashMap};

use roxmltree::Node as Element;

use super::partial::PartialMap;
use super::xml;
use crate::limits::{MAX_NAME_BYTES, bounded};
use crate::{Error, Position, units};

/// The attributes that are read, in upper or lower case. A file may declare any number of others.
#[rustfmt::skip]
const ATTRIBUTES: [&str; 17] = [
    "role", "prefix", "pool", "weight", "domain", "stub", "label", "latitude", "longitude", "x", "y",
    "delay", "latency", "bandwidth", "linkspeedraw", "loss", "queue",
];

pub(super) fn read(text: &str, partial: &mut PartialMap) -> Result<(), Error> {
    let start = text.len() - text.trim_start().len();
    let document = xml::parse(text, start)?;
    let locate = |element: Element<'_, '_>, why: String| {
        Error::at(xml::line_at(text, start + element.range().start), why)
    };
    let root = document.root_element();
    if !root.has_tag_name("graphml") {
        let why = format!("expected <graphml>, found {:?}", root.tag_name().name());
        return Err(locate(root, why));
    }
    let named = |tag| root.descendants().filter(move |element| element.has_tag_name(tag));
    let keys_for = |kind| {
        let mut keys = Keys::default();
        for key in named("key")
            .filter(|key| [kind, "all"].contains(&key.attribute("for").unwrap_or("all")))
        {
            keys.declare(key).map_err(|why| locate(key, why))?;
        }
        Ok::<_, Error>(keys)
    };

    let keys = keys_for("node")?;
    for node in named("node") {
        read_node(node, &keys.values(node), partial).map_err(|why| locate(node, why))?;
    }
    let keys = keys_for("edge")?;
    for edge in named("edge") {
        read_edge(edge, &keys.values(edge), partial).map_err(|why| locate(edge, why))?;
    }
    Ok(())
}

fn known(name: &str) -> Option<&'static str> {
    ATTRIBUTES.into_iter().find(|known| known.eq_ignore_ascii_case(name))
}

/// An element's [`ATTRIBUTES`].
type Values<'a> = BTreeMap<&'static str, &'a str>;

/// The attributes declared for one kind of element.
#[derive(Default)]
struct Keys<'a> {
    /// By id; `None` for one that is not read.
    names: HashMap<&'a str, Option<&'static str>>,
    defaults: Values<'a>,
}

impl<'a> Keys<'a> {
    fn declare(&mut self, key: Element<'a, 'a>) -> Result<(), String> {
        let Some(id) = key.attribute("id") else { return Ok(()) };
        let name = known(key.attribute("attr.name").unwrap_or(id));
        self.names.insert(id, name);
        let default = key.children().find(|child| child.has_tag_name("default"));
        if let Some((name, value)) = name.zip(default.and_then(|default| default.text())) {
            self.defaults.insert(name, bounded("a default", value.trim(), MAX_NAME_BYTES)?);
        }
        Ok(())
    }

    fn values(&self, element: Element<'a, 'a>) -> Values<'a> {
        let mut values = self.defaults.clone();
        for data in element.children().filter(|child| child.has_tag_name("data")) {
            let (Some(key), Some(value)) = (data.attribute("key"), data.text()) else { continue };
            if let Some(name) = self.names.get(key).copied().unwrap_or_else(|| known(key)) {
                values.insert(name, value.trim());
            }
        }
        values.retain(|_, value| !value.is_empty());
        values
    }
}

fn read_node(
    node: Element<'_, '_>,
    values: &Values<'_>,
    partial: &mut PartialMap,
) -> Result<(), String> {
    let id = partial.declare(node.attribute("id").ok_or("a <node> needs an id")?)?;
    for (key, value) in values {
        partial.set(id, key, value)?;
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
    partial.map[id].position = earth
        .map(|(latitude, longitude)| Position::Earth { latitude, longitude })
        .or(plane.map(|(x, y)| Position::Plane(x, y)));
    Ok(())
}

fn read_edge(
    edge: Element<'_, '_>,
    values: &Values<'_>,
    partial: &mut PartialMap,
) -> Result<(), String> {
    let end = |key| {
        partial.declared(edge.attribute(key).ok_or_else(|| format!("an <edge> needs a {key}"))?)
    };
    let (a, b) = (end("source")?, end("target")?);
    let link = partial.link(a, b, values.get("delay").or(values.get("latency")).copied())?;
    link.bandwidth = match values.get("bandwidth") {
        Some(text) => Some(units::bandwidth(text, 1e6)?),
        // The Topology Zoo's field is only descriptive, and sometimes 0, so a bad value is ignored.
        None => values.get("linkspeedraw").and_then(|text| units::bandwidth(text, 1.0).ok()),
    };
    link.loss = values.get("loss").map_or(Ok(0.0), |text| units::loss(text, 1.0))?;
    link.queue = values.get("queue").map(|text| units::queue_length(text)).transpose()?;
    Ok(())
}
