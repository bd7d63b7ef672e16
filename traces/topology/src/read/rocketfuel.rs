//! Rocketfuel's latency maps, and any other list of `node node delay` lines.

use std::collections::HashSet;

use super::partial::PartialMap;
use super::text::{lines, words};
use crate::{Error, Link, units};

pub(super) fn read(text: &str, partial: &mut PartialMap) -> Result<(), Error> {
    // Rocketfuel lists each link once in each direction.
    let mut awaiting_reverse = HashSet::new();
    let mut reverse = Vec::new();
    for (number, line) in lines(text) {
        let fields: Vec<&str> = words(line).take(4).collect();
        let [a, b, delay] = fields[..] else {
            let why = "expected `node node delay`, as in a Rocketfuel latency map; \
                       GraphML, Mini-NDN and ndnSIM maps are read too";
            return Err(Error::at(number, why));
        };
        let locate = |why| Error::at(number, why);
        let (a, b) = (partial.node(a).map_err(locate)?, partial.node(b).map_err(locate)?);
        if awaiting_reverse.remove(&(b, a)) {
            reverse.push(Link::new(a, b, units::delay(delay).map_err(locate)?));
        } else {
            awaiting_reverse.insert((a, b));
            partial.link(a, b, Some(delay)).map_err(locate)?;
        }
    }
    // Where the two directions differ, the smaller delay stays, as for parallel links.
    for link in reverse {
        partial.map.add_link(link);
    }
    Ok(())
}
