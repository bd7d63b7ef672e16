//! The faces against plain sockets on loopback. Each rule is tried on io_uring and on epoll.

mod allocation;
mod control;
mod devices;
mod floods;
mod loans;
mod overload;
mod rig;
mod streams;
mod udp;
mod uris;
mod websocket;
