//! Longest-prefix match, for one name or a burst of them.

use std::sync::Arc;

use arrayvec::ArrayVec;
use crossbeam_epoch::Guard;
use poolcache_wire::Name;

use super::Route;
use super::trie::{ComponentKey, EdgeTable, Trie, TrieNode};

/// How many lookups advance together.
const BATCH: usize = 32;

/// A reader's handle on a FIB, from [`FibWriter::fib`](super::FibWriter::fib).
#[derive(Clone)]
pub struct Fib(pub(super) Arc<Trie>);

impl Fib {
    /// Starts reading. A view sees later changes too, but delays freeing what they replace, so keep
    /// it for a burst and no longer.
    #[inline]
    pub fn view(&self) -> FibView<'_> {
        FibView::new(&self.0)
    }
}

/// Read access to a FIB. It pins an epoch, which keeps the routes that it returns alive.
pub struct FibView<'a> {
    trie: &'a Trie,
    guard: Guard,
    version: u64,
}

/// The state of one lookup: the edge that it tries next.
#[derive(Clone, Copy)]
struct Step<'n> {
    hash: u64,
    component: ComponentKey<'n>,
    rest: Name<'n>,
    parent: u32,
    /// Which lookup of the burst this is.
    lookup: u32,
}

impl<'a> FibView<'a> {
    #[inline]
    fn new(trie: &'a Trie) -> Self {
        Self { trie, guard: crossbeam_epoch::pin(), version: trie.version() }
    }

    /// How many changes the FIB had had when this view was made.
    #[inline]
    pub fn version(&self) -> u64 {
        self.version
    }

    /// Copies the next hops and the strategy of `node` into `route`, if it has them. Returns the
    /// next step, unless the node is a leaf or the name has ended.
    #[inline(always)]
    fn visit<'g, 'n>(
        &self,
        node: &'g TrieNode,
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
        let (component, rest) = rest.split_first()?;
        let component = ComponentKey::new(component.as_bytes());
        Some(Step {
            hash: self.trie.hash(node.id, &component),
            component,
            rest,
            parent: node.id,
            lookup: 0,
        })
    }

    #[inline(always)]
    fn descend<'g, 'n>(
        &'g self,
        edges: &'g EdgeTable,
        step: &Step<'n>,
        route: &mut Route<'g>,
    ) -> Option<Step<'n>> {
        let (node, _) = edges.find(step.hash, step.parent, &step.component, &self.guard)?;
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

    /// Looks up each of `names`, and writes its route at the same index of `routes`.
    #[inline]
    pub fn routes<'g>(&'g self, names: &[Name<'_>], routes: &mut [Route<'g>]) {
        for (names, routes) in names.chunks(BATCH).zip(routes.chunks_mut(BATCH)) {
            let version = self.trie.version();
            if names.len() > 2 {
                self.walk_batch(names, routes);
            }
            if names.len() <= 2 || self.trie.version() != version {
                names.iter().zip(routes).for_each(|(&name, route)| *route = self.route(name));
            }
        }
    }

    /// Advances the lookups a level at a time, so that their cache misses overlap. The top of the
    /// trie is small and stays in the processor's cache, so the first step needs no prefetch.
    #[inline(never)]
    fn walk_batch<'g>(&'g self, names: &[Name<'_>], routes: &mut [Route<'g>]) {
        let (root, edges) = (self.trie.root(&self.guard).0, self.trie.edges(&self.guard));
        let mut steps = ArrayVec::<Step<'_>, BATCH>::new();
        for (lookup, (&name, route)) in (0..).zip(names.iter().zip(routes.iter_mut())) {
            *route = Route::default();
            if let Some(first) = self.visit(root, name, route)
                && let Some(step) = self.descend(edges, &first, route)
            {
                edges.prefetch_slot(step.hash);
                steps.push(Step { lookup, ..step });
            }
        }
        while !steps.is_empty() {
            steps.iter().for_each(|step| edges.prefetch_node(step.hash, &self.guard));
            let mut active = 0;
            for at in 0..steps.len() {
                let lookup = steps[at].lookup;
                if let Some(next) = self.descend(edges, &steps[at], &mut routes[lookup as usize]) {
                    edges.prefetch_slot(next.hash);
                    steps[active] = Step { lookup, ..next };
                    active += 1;
                }
            }
            steps.truncate(active);
        }
    }
}
