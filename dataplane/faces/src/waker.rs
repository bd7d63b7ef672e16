//! Wakes a thread that sleeps in the kernel, with no system call while it is awake.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
use std::task::Wake;
use std::time::Duration;

use crate::sys;

const AWAKE: u8 = 0;
const PARKED: u8 = 1;
const NOTIFIED: u8 = 2;

#[derive(Debug)]
pub(crate) struct Waker {
    state: AtomicU8,
    event: File,
}

impl Waker {
    pub fn new() -> io::Result<Self> {
        Ok(Self { state: AtomicU8::new(AWAKE), event: sys::event_fd()?.into() })
    }

    /// Ends the current sleep, or else the next one.
    pub fn unpark(&self) {
        if self.state.swap(NOTIFIED, SeqCst) == PARKED {
            // The write fails only when the eventfd's count is full, and then it is readable already.
            let _ = (&self.event).write(&1u64.to_ne_bytes());
        }
    }

    /// Calls `sleep`, which must watch this waker's descriptor, with `timeout`. The timeout is zero
    /// if [`unpark`](Self::unpark) was called since the last sleep.
    pub fn park<T>(&self, timeout: Duration, sleep: impl FnOnce(Duration) -> T) -> T {
        let is_notified = self.state.swap(PARKED, SeqCst) == NOTIFIED;
        let outcome = sleep(if is_notified { Duration::ZERO } else { timeout });
        self.state.swap(AWAKE, SeqCst);
        outcome
    }

    /// Makes the descriptor unreadable again, for a sleeper that is level-triggered.
    pub fn drain(&self) {
        // The read fails only when the count is zero already.
        let _ = (&self.event).read(&mut [0; 8]);
    }
}

impl AsRawFd for Waker {
    fn as_raw_fd(&self) -> RawFd {
        self.event.as_raw_fd()
    }
}

impl Wake for Waker {
    fn wake(self: Arc<Self>) {
        self.unpark();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.unpark();
    }
}
