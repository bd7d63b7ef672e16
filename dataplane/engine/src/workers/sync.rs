//! The real atomics, or the model checker's.

#[cfg(not(loom))]
pub use std::sync::atomic::{AtomicBool, AtomicUsize, fence};

#[cfg(loom)]
pub use loom::sync::atomic::{AtomicBool, AtomicUsize, fence};
