//! Tests of running forwarders, through their sockets alone.

mod fixtures;
