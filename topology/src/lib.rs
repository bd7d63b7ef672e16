//! Network maps: readers, generators, roles and pools.
