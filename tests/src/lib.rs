//! End-to-end tests, and a black-box suite of NDN forwarding rules.
