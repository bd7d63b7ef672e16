//! The NDN forwarding engine, its caching schemes and the pinned pipeline that runs it.
