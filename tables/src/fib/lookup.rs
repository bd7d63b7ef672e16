//! Longest-prefix match, for one name or a burst of them.

use crossbeam_epoch::Guard;
use poolcache_wire::Name;

use super::Route;
use super::trie::{Edges, Node, Trie};

/// How many lookups advance together.
const TOGETHER: usize = 32;

/// A reader inside a FIB.
pub struct FibView<'a> {
    trie: &'a Trie,
    guard: Guard,
}

/// A lookup on its way down: the edge that it tries next.
#[derive(Clone, Copy, Default)]
struct Step<'n> {
    hash: u64,
    label: &'n [u8],
    rest: Name<'n>,
    parent: u32,
    /// Which lookup of the burst this is.
    number: u32,
}

impl<'a> FibView<'a> {
    #[inline]
    pub(super) fn new(trie: &'a Trie) -> Self {
        Self { trie, guard: crossbeam_epoch::pin() }
    }

    /// Takes what `node` adds to `route`, and gives the step below it if there can be one.
    #[inline(always)]
    fn visit<'g, 'n>(
        &self,
        node: &'g Node,
        rest: Name<'n>,
        route: &mut Route<'g>,
    ) -> Option<Step<'n>> {
        if !node.hops.is_empty() {
            route.hops = &node.hops;
        }
        route.strategy = node.strategy.unwrap_or(route.strategy);
        if !node.has_children() {
            return None;
        }
        let (label, rest) = rest.split_first()?;
        let label = label.as_bytes();
        Some(Step { hash: self.trie.hash(node.id, label), label, rest, parent: node.id, number: 0 })
    }

    #[inline(always)]
    fn descend<'g, 'n>(
        &'g self,
        edges: &'g Edges,
        step: &Step<'n>,
        route: &mut Route<'g>,
    ) -> Option<Step<'n>> {
        let (node, _) = edges.find(step.hash, step.parent, step.label, &self.guard)?;
        self.visit(node, step.rest, route)
    }

    /// The route of a name, as the FIB had it at one moment.
    pub fn route(&self, name: Name<'_>) -> Route<'_> {
        loop {
            // A walk that overlaps two changes could miss both a new short route and the long one
            // that it replaces. Then the version differs, and it starts again.
            let version = self.trie.version();
            let (mut route, edges) = (Route::default(), self.trie.edges(&self.guard));
            let mut step = self.visit(self.trie.root(&self.guard).0, name, &mut route);
            while let Some(next) = step {
                step = self.descend(edges, &next, &mut route);
            }
            if self.trie.version() == version {
                return route;
            }
        }
    }

    /// Sets each of `routes` to the route of the name at its place in `names`.
    #[inline]
    pub fn routes<'g>(&'g self, names: &[Name<'_>], routes: &mut [Route<'g>]) {
        for (names, routes) in names.chunks(TOGETHER).zip(routes.chunks_mut(TOGETHER)) {
            let version = self.trie.version();
            if names.len() > 2 {
                self.walk_together(names, routes);
            }
            if names.len() <= 2 || self.trie.version() != version {
                names.iter().zip(routes).for_each(|(&name, route)| *route = self.route(name));
            }
        }
    }

    fn walk_together<'g>(&'g self, names: &[Name<'_>], routes: &mut [Route<'g>]) {
        let (root, edges) = (self.trie.root(&self.guard).0, self.trie.edges(&self.guard));
        let (mut steps, mut walking) = ([Step::default(); TOGETHER], 0);
        for (number, (&name, route)) in (0..).zip(names.iter().zip(routes.iter_mut())) {
            *route = Route::default();
            if let Some(step) = self.visit(root, name, route) {
                edges.prefetch_place(step.hash);
                steps[walking % TOGETHER] = Step { number, ..step };
                walking += 1;
            }
        }
        while walking > 0 {
            steps[..walking].iter().for_each(|step| edges.prefetch_node(step.hash, &self.guard));
            for at in 0..std::mem::take(&mut walking) {
                let (step, number) = (&steps[at % TOGETHER], steps[at % TOGETHER].number);
                if let Some(next) = self.descend(edges, step, &mut routes[number as usize]) {
                    edges.prefetch_place(next.hash);
                    steps[walking % TOGETHER] = Step { number, ..next };
                    walking += 1;
                }
            }
        }
    }
}
