//! COBRA (Tortelli and others, 2014), as Meddeb's thesis describes it. Each face has a Bloom filter
//! of the names and prefixes of the Data that it brought. Interests go to the faces with the
//! longest match.

use poolcache_engine::scheme::{Answer, Context};
use poolcache_tables::FaceId;
use poolcache_wire::Name;

use super::bloom::StableBloom;
use super::common::{Choice, Faces, prefixes_longest_first};

/// With more faces than this, the one that has brought no Data for longest loses its filter.
const MAX_FILTERS: usize = 256;

#[derive(Default)]
pub(super) struct Cobra {
    /// Ordered by when each face last brought Data, most recent last.
    filters: Vec<(FaceId, StableBloom)>,
}

impl Cobra {
    pub fn learn(&mut self, context: &mut Context<'_>, answer: &Answer<'_>) {
        let known = self.filters.iter().position(|(face, _)| *face == answer.face);
        let mut filter = known.map_or_else(StableBloom::new, |at| self.filters.remove(at).1);
        for prefix in prefixes_longest_first(answer.key.name) {
            filter.insert(context.key(prefix).hash, context.random());
        }
        if self.filters.len() == MAX_FILTERS {
            self.filters.remove(0);
        }
        self.filters.push((answer.face, filter));
    }

    /// Chooses the faces with the longest match. A retransmission erases the name from the filters.
    /// It goes to the same faces, so that routers there erase it too, and also to the next best
    /// ones.
    pub fn choose(
        &mut self,
        context: &Context<'_>,
        name: Name<'_>,
        usable: &[FaceId],
        is_retransmitted: bool,
    ) -> Choice {
        let mut faces = self.longest_match(context, name, |face| usable.contains(&face));
        if is_retransmitted {
            let hash = context.key(name).hash;
            self.filters.iter_mut().for_each(|(_, filter)| filter.remove(hash));
            let is_other = |face| usable.contains(&face) && !faces.contains(&face);
            let others = self.longest_match(context, name, is_other);
            if others.is_empty() {
                return Choice::Flood;
            }
            faces.extend(others);
        }
        if faces.is_empty() { Choice::Flood } else { Choice::Faces(faces) }
    }

    fn longest_match(
        &self,
        context: &Context<'_>,
        name: Name<'_>,
        is_usable: impl Fn(FaceId) -> bool,
    ) -> Faces {
        let matching = |prefix| {
            let hash = context.key(prefix).hash;
            let found =
                self.filters.iter().filter(|(face, f)| is_usable(*face) && f.contains(hash));
            found.map(|(face, _)| *face).collect::<Faces>()
        };
        prefixes_longest_first(name)
            .map(matching)
            .find(|faces| !faces.is_empty())
            .unwrap_or_default()
    }
}
