//! The sockets and devices that faces are made on. The control plane opens them, and the workers'
//! transports then read and write them.

pub(crate) mod connection;
pub(crate) mod device;
pub(crate) mod listener;
pub(crate) mod udp;
