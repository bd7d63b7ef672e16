//! Readers of map files. The format is recognised from the content.

mod graphml;
mod minindn;
mod ndnsim;
mod partial;
mod rocketfuel;
mod text;
mod xml;

use self::partial::PartialMap;
use self::text::lines;
use crate::{Error, Topology};

/// Reads a GraphML, Mini-NDN, ndnSIM or Rocketfuel map.
pub fn parse(text: &str) -> Result<Topology, Error> {
    let text = text.trim_start_matches('\u{feff}');
    let mut partial = PartialMap::default();
    match lines(text).next() {
        None => {}
        Some((_, first)) if first.starts_with('<') => graphml::read(text, &mut partial)?,
        Some((_, first)) if first.starts_with(['[', ';']) => minindn::read(text, &mut partial)?,
        Some((_, first)) if first.eq_ignore_ascii_case("router") => {
            ndnsim::read(text, &mut partial)?
        }
        Some(_) => rocketfuel::read(text, &mut partial)?,
    }
    partial.finish()
}
