//! Longest-prefix match, for one name or a burst of them.

use arrayvec::ArrayVec;
use crossbeam_epoch::Guard;
use poolcache_wire::Name;

use super::Route;
use super::trie::{Edges, Label, Node, Trie};

/// How many lookups advance together.
const TOGETHER: usize = 32;

/// A reader inside a FIB.
pub struct FibView<'a> {
    trie: &'a Trie,
    guard: Guard,
    version: u64,
}

/// A lookup on its way down: the edge that it tries next.
#[derive(Clone, Copy)]
struct Step<'n> {
    hash: u64,
    label: Label<'n>,
    rest: Name<'n>,
    parent: u32,
    /// Which lookup of the burst this is.
    number: u32,
}

impl<'a> FibView<'a> {
    #[inline]
    pub(super) fn new(trie: &'a Trie) -> Self {
        Self { trie, guard: crossbeam_epoch::pin(), version: trie.version() }
    }

    /// How many changes the FIB had had when this view was made.
    #[inline]
    pub fn version(&self) -> u64 {
        self.version
    }

    /// Takes what `node` adds to `route`, and gives the step below it if there can be one.
    #[inline(always)]
    fn visit<'g, 'n>(
        &self,
        node: &'g Node,
        rest: Name<'n>,
        route: &mut Route<'g>,
    ) -> Option<Step<'n>> {
        if let Some(hops) = node.hops.get() {
            route.hops = hops;
        }
        if let Some(strategy) = node.strategy {
            route.strategy = strategy;
        }
        if !node.has_children() {
            return None;
        }
        let (label, rest) = rest.split_first()?;
        let label = Label::new(label.as_bytes());
        Some(Step {
            hash: self.trie.hash(node.id, &label),
            label,
            rest,
            parent: node.id,
            number: 0,
        })
    }

    #[inline(always)]
    fn descend<'g, 'n>(
        &'g self,
        edges: &'g Edges,
        step: &Step<'n>,
        route: &mut Route<'g>,
    ) -> Option<Step<'n>> {
        let (node, _) = edges.find(step.hash, step.parent, &step.label, &self.guard)?;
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

    /// A node near the root has few children, and they are in the processor's cache. So each lookup
    /// takes its first step at once, and waits for the others only from the second on.
    #[inline(never)]
    fn walk_together<'g>(&'g self, names: &[Name<'_>], routes: &mut [Route<'g>]) {
        let (root, edges) = (self.trie.root(&self.guard).0, self.trie.edges(&self.guard));
        let mut steps = ArrayVec::<Step<'_>, TOGETHER>::new();
        for (number, (&name, route)) in (0..).zip(names.iter().zip(routes.iter_mut())) {
            *route = Route::default();
            if let Some(first) = self.visit(root, name, route)
                && let Some(step) = self.descend(edges, &first, route)
            {
                edges.prefetch_place(step.hash);
                steps.push(Step { number, ..step });
            }
        }
        while !steps.is_empty() {
            steps.iter().for_each(|step| edges.prefetch_node(step.hash, &self.guard));
            let mut walking = 0;
            for at in 0..steps.len() {
                let number = steps[at].number;
                if let Some(next) = self.descend(edges, &steps[at], &mut routes[number as usize]) {
                    edges.prefetch_place(next.hash);
                    steps[walking] = Step { number, ..next };
                    walking += 1;
                }
            }
            steps.truncate(walking);
        }
    }
}
