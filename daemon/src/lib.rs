//! The control plane of a live poolcache node.
