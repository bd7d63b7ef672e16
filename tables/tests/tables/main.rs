//! Each table against a plain model of it.

mod bounded;
mod cache;
mod fib;
mod outside_policy;
mod replay_window;
mod store;
