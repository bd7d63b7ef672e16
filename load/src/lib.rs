//! A consumer and producer that measure any NDN forwarder.
