//! ndnSIM's annotated topologies: a `router` section, then a `link` section.

use super::partial::PartialMap;
use super::text::{lines, words};
use crate::{Error, Position, units};

/// The number of fields of a link line. Any further ones are ignored.
const MAX_FIELDS: usize = 7;

pub(super) fn read(text: &str, partial: &mut PartialMap) -> Result<(), Error> {
    let mut in_links = false;
    for (number, line) in lines(text).skip(1) {
        let fields: Vec<&str> = words(line).take(MAX_FIELDS).collect();
        let result = match fields[..] {
            [word] if !in_links && word.eq_ignore_ascii_case("link") => {
                in_links = true;
                Ok(())
            }
            _ if in_links => read_link(&fields, partial),
            _ => read_node(&fields, partial),
        };
        result.map_err(|why| Error::at(number, why))?;
    }
    Ok(())
}

/// Reads a node from its fields: name, comment, y, x.
fn read_node(fields: &[&str], partial: &mut PartialMap) -> Result<(), String> {
    let id = partial.declare(fields.first().copied().unwrap_or_default())?;
    let number = |index: usize| fields.get(index)?.parse().ok().filter(|n: &f64| n.abs() < 1e12);
    partial.map[id].position = number(3).zip(number(2)).map(|(x, y)| Position::Plane(x, y));
    Ok(())
}

/// Reads a link from its fields: two names, bandwidth, routing metric, delay, queue, loss.
fn read_link(fields: &[&str], partial: &mut PartialMap) -> Result<(), String> {
    let [a, b, ..] = fields else {
        return Err("expected a link like `a b 10Mbps 1 5ms 20`".to_owned());
    };
    let (a, b) = (partial.declared(a)?, partial.declared(b)?);
    // ns-3 reads a time without a unit as seconds.
    let delay = fields.get(4).map(|&text| match text.parse::<f64>() {
        Ok(_) => format!("{text}s"),
        Err(_) => text.to_owned(),
    });
    let link = partial.link(a, b, delay.as_deref())?;
    link.bandwidth = fields.get(2).map(|text| units::bandwidth(text, 1.0)).transpose()?;
    // The last two columns may name an ns-3 class with its attributes, separated by commas.
    let attribute = |index: usize, names: &[&str]| {
        let field: &str = fields.get(index)?;
        if !field.starts_with("ns3::") {
            return Some(field);
        }
        let mut pairs = field.split(',').filter_map(|pair| pair.split_once('='));
        Some(pairs.find(|(key, _)| names.contains(key))?.1)
    };
    link.queue = attribute(5, &["MaxPackets", "MaxSize"]).map(units::queue_length).transpose()?;
    link.loss = attribute(6, &["ErrorRate"]).map_or(Ok(0.0), |text| units::loss(text, 1.0))?;
    Ok(())
}
