//! What a driver is asked to watch, and what it reports. Both io_uring and epoll use these types.

use super::buffers::{Datagrams, Span};

/// The most that is read at once from a stream that was paused, until it has no more. A whole read
/// brings thousands of Interests, whose PIT entries and Data then push each other out of the CPU's cache.
pub(super) const CATCH_UP_READ: usize = 16 << 10;

/// Names something that is watched. No token is used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Token(pub u64);

/// What a driver does with a descriptor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    /// Reads datagrams.
    Datagrams,
    /// Reads bytes.
    Stream,
    /// Only ends the wait, each time that there is something new to read.
    Signal,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Outcome {
    Datagrams(Datagrams),
    Bytes(Span),
    /// A stream has ended, with this error number or else in order.
    Ended(Option<i32>),
    Writable,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Completion(pub Token, pub Outcome);
