//! The FIB, PIT and content store of an NDN forwarder.
