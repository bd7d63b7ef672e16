//! Wakes a thread that sleeps in the kernel, with no system call while it is awake.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
use std::task::Wake;

use crate::sys;

const AWAKE: u8 = 0;
const ASLEEP: u8 = 1;
const RUNG: u8 = 2;

#[derive(Debug)]
pub(crate) struct Bell {
    state: AtomicU8,
    event: File,
}

impl Bell {
    pub fn new() -> io::Result<Self> {
        Ok(Self { state: AtomicU8::new(AWAKE), event: sys::event_fd()?.into() })
    }

    pub fn ring(&self) {
        if self.state.swap(RUNG, SeqCst) == ASLEEP {
            // It fails only when the count is full, and then the sleeper is awake.
            let _ = (&self.event).write(&1u64.to_ne_bytes());
        }
    }

    /// Announces sleep. False if the bell has rung since the last [`rise`](Self::rise).
    pub fn lie_down(&self) -> bool {
        self.state.swap(ASLEEP, SeqCst) != RUNG
    }

    pub fn rise(&self) {
        self.state.swap(AWAKE, SeqCst);
    }

    /// Makes the descriptor unreadable again, for a sleeper that does not wait for edges.
    pub fn silence(&self) {
        // It fails only when the bell is silent already.
        let _ = (&self.event).read(&mut [0; 8]);
    }
}

impl AsRawFd for Bell {
    fn as_raw_fd(&self) -> RawFd {
        self.event.as_raw_fd()
    }
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.ring();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.ring();
    }
}
