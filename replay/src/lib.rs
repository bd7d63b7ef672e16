//! Replays request logs and captures through the forwarding engine.
