//! Each table against a plain model of it.

mod bounded;
mod fib;
mod replay_window;
mod store;
