//! Mini-NDN's configuration: `[nodes]`, `[switches]` and `[links]`, with `key=value` options.

use super::partial::PartialMap;
use super::text::{lines, words};
use crate::{Error, units};

const QUOTES: [char; 2] = ['"', '\''];

pub(super) fn read(text: &str, partial: &mut PartialMap) -> Result<(), Error> {
    let node_sections = ["nodes", "switches", "stations", "accesspoints"];
    for (number, line) in lines_in(text, &node_sections) {
        read_node(line, partial).map_err(|why| Error::at(number, why))?;
    }
    if partial.map.nodes().is_empty() {
        return Err(Error::new("a Mini-NDN map needs a [nodes] section with at least one node"));
    }
    for (number, line) in lines_in(text, &["links"]) {
        read_link(line, partial).map_err(|why| Error::at(number, why))?;
    }
    Ok(())
}

/// The lines of some sections, with their numbers.
fn lines_in<'a>(text: &'a str, sections: &[&str]) -> impl Iterator<Item = (usize, &'a str)> {
    let mut is_inside = false;
    lines(text).filter(move |(_, line)| {
        let Some(header) = line.strip_prefix('[') else {
            return is_inside && !line.starts_with(';');
        };
        let name = header.split(']').next().unwrap_or_default().trim();
        is_inside = sections.iter().any(|section| section.eq_ignore_ascii_case(name));
        false
    })
}

fn options(text: &str) -> impl Iterator<Item = (&str, &str)> {
    let pairs = words(text).filter_map(|word| word.split_once('='));
    pairs.map(|(key, value)| (key.trim_matches(QUOTES), value.trim_matches(QUOTES)))
}

fn read_node(line: &str, partial: &mut PartialMap) -> Result<(), String> {
    let (name, rest) = line.split_once([':', ' ', '\t']).unwrap_or((line, ""));
    let id = partial.declare(name)?;
    options(rest).try_for_each(|(key, value)| partial.set(id, &key.to_ascii_lowercase(), value))
}

fn read_link(line: &str, partial: &mut PartialMap) -> Result<(), String> {
    let (a, rest) = line.split_once(':').ok_or("expected a link like `a:b delay=10ms`")?;
    let rest = rest.trim_start();
    let (b, rest) = rest.split_once(char::is_whitespace).unwrap_or((rest, ""));
    let (a, b) = (partial.declared(a.trim())?, partial.declared(b)?);
    if let Some(word) = words(rest).find(|word| !word.contains('=')) {
        return Err(format!("expected an option like delay=10ms, found {word:?}"));
    }
    let option = |name| Some(options(rest).find(|(key, _)| key.eq_ignore_ascii_case(name))?.1);
    let link = partial.link(a, b, option("delay"))?;
    link.bandwidth = option("bw").map(|text| units::bandwidth(text, 1e6)).transpose()?;
    link.loss = option("loss").map_or(Ok(0.0), |text| units::loss(text, 0.01))?;
    link.queue = option("max_queue_size").map(units::queue_length).transpose()?;
    Ok(())
}
