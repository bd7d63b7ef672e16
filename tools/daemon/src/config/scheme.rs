//! Checks the caching scheme, its parameters, and the `[node]` table that describes the node to it.

use poolcache_dataplane::FaceId;
use poolcache_dataplane::scheme::{Neighbour, NodeInfo, Params, Role, SchemeKind};
use poolcache_faces::FaceUri;
use poolcache_wire::NameBuf;

use super::error::{ConfigError, ConfigText};
use super::file;
use super::inputs::SchemeInputs;
use super::pool::PoolConfig;
use super::values::upstream;

/// In bytes. Schemes put a node's name into packets, beside content names.
const MAX_NODE_NAME: usize = 200;

/// `[node]`, and the part of `[cache]` that is about the scheme.
#[derive(Clone, Debug, PartialEq)]
pub struct SchemeConfig {
    pub kind: SchemeKind,
    pub params: Params,
    pub node_name: String,
    pub centrality: f64,
    pub iot: poolcache_dataplane::iot::Settings,
    pub is_controller: bool,
    pub inputs: SchemeInputs,
    pub regions: Vec<NameBuf>,
    pub neighbours: Vec<(String, Role, FaceUri)>,
}

impl SchemeConfig {
    /// Describes the node to the engines. `faces` lead to the neighbours, in order. The pool's
    /// members are added later, as they are found.
    pub fn node_info(&self, faces: &[FaceId]) -> NodeInfo {
        let mut node = NodeInfo::named(&self.node_name);
        let neighbours = self.neighbours.iter().zip(faces);
        node.neighbours =
            neighbours.map(|((name, role, _), &face)| Neighbour::new(face, name, *role)).collect();
        self.inputs.configure(&mut node);
        node.centrality = self.centrality;
        node.iot = self.iot.clone();
        if self.is_controller {
            node.controller = Some(node.name.clone());
        }
        node
    }
}

impl ConfigText {
    pub(super) fn scheme(
        &self,
        flag: Option<SchemeKind>,
        file: &file::File,
        pool: Option<&PoolConfig>,
        workers: usize,
        listen: &[FaceUri],
    ) -> Result<SchemeConfig, ConfigError> {
        let key = file.cache.scheme.as_ref().filter(|_| flag.is_none());
        let default =
            || if pool.is_some() { "pool" } else { "lce" }.parse().expect("a built-in scheme");
        let kind = flag.or(key.map(|key| key.get_ref().0)).unwrap_or_else(default);
        let fail = |cause: String| match key {
            Some(key) => self.error(key.span(), cause),
            None => ConfigError::new("--scheme", cause),
        };
        if workers > 1 && !kind.is_shardable {
            return Err(fail(format!(
                "scheme {kind} must see every name in one place; use one worker"
            )));
        }
        if matches!(kind.name, "pool" | "poolcache") && pool.is_none() {
            return Err(fail(format!("scheme {kind} works only in a pool; add a [pool] table")));
        }
        let (mut given, mut params) =
            (Vec::new(), kind.configure([]).map_err(|error| fail(error.to_string()))?);
        for (name, value) in &file.cache.parameters {
            given.push((name.get_ref().as_str(), *value));
            params = kind
                .configure(given.iter().copied())
                .map_err(|error| self.error(name.span(), error))?;
        }
        let node = &file.node;
        let neighbour_names = node.neighbours.iter().map(|neighbour| &neighbour.name);
        let mut names = node.name.iter().chain(neighbour_names).chain(node.domain.iter());
        if let Some(long) = names.find(|name| name.get_ref().len() > MAX_NODE_NAME) {
            return Err(
                self.error(long.span(), format!("a node's name has at most {MAX_NODE_NAME} bytes"))
            );
        }
        let node_name = match (&node.name, pool.map(|pool| pool.me.name.as_str())) {
            (Some(name), Some(member)) if name.get_ref() != member => {
                return Err(self.error(name.span(), "this differs from pool.node; leave it out"));
            }
            (name, member) => name
                .as_ref()
                .map(|name| name.get_ref().as_str())
                .or(member)
                .unwrap_or_default()
                .to_owned(),
        };
        let mut neighbours: Vec<(String, Role, FaceUri)> = Vec::new();
        for file::Neighbour { name, via, role } in node.neighbours.iter() {
            let uri = upstream(via.get_ref(), listen).map_err(|why| self.error(via.span(), why))?;
            if node_name.is_empty() {
                return Err(self
                    .error(name.span(), "a node with neighbours needs a name too; set node.name"));
            }
            if *name.get_ref() == node_name
                || neighbours.iter().any(|(other, _, at)| other == name.get_ref() || *at == uri)
            {
                return Err(
                    self.error(name.span(), "each node needs its own name and its own address")
                );
            }
            neighbours.push((
                name.get_ref().clone(),
                [Role::Router, Role::Consumer, Role::Producer][*role as usize],
                uri,
            ));
        }
        let regions =
            node.regions.iter().map(|region| self.prefix(region)).collect::<Result<_, _>>()?;
        let centrality = self.in_range(node.centrality.as_ref(), 0.0..=1e18)?.unwrap_or(0.0);
        let (iot, is_controller) =
            (self.iot(&file.iot, &node_name, workers)?, file.iot.is_controller);
        Ok(SchemeConfig {
            inputs: self.inputs(file, &node_name)?,
            iot,
            is_controller,
            kind,
            params,
            node_name,
            centrality,
            regions,
            neighbours,
        })
    }
}
