//! Sockets and shared-memory links behind the pipeline's burst interface.
