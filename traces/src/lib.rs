//! Trace readers, writers and workload generators for NDN.
