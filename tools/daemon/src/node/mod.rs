//! The node: starts the other parts, and connects them on the control thread. That thread does all
//! the work that is not done for each packet.

mod control;
mod event;
mod pages;
mod start;
mod static_routes;
mod supervision;

pub use start::run;
