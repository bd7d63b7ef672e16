//! Raises a peer's interrupt without ever waiting.
//!
//! The peer shares the eventfd, so it can make it blocking and fill it, and a `write` would then hold
//! the worker. The kernel's own signal never waits, and it gives one for each finished asynchronous
//! request that names the eventfd. So we submit a request that is finished at once.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::LazyLock;

use rustix::event::{EventfdFlags, eventfd};

/// Finished requests are collected when there are this many.
const EVENTS: usize = 128;
/// Other workers may fill the room that one has just made.
const ATTEMPTS: usize = 4;
const IOCB_CMD_POLL: u16 = 5;
const IOCB_FLAG_RESFD: u32 = 1;

/// `None` where the kernel or a sandbox gives no asynchronous I/O.
static SIGNALLER: LazyLock<Option<Signaller>> = LazyLock::new(Signaller::new);

/// `struct iocb`.
#[derive(Default)]
#[repr(C)]
struct Iocb {
    unused: [u64; 2],
    opcode: u16,
    priority: i16,
    file: u32,
    events: u64,
    unused_by_poll: [u64; 3],
    flags: u32,
    eventfd: u32,
}

struct Signaller {
    context: libc::c_ulong,
    /// Nobody writes to it, so it can always be written.
    ready: OwnedFd,
}

impl Signaller {
    fn new() -> Option<Self> {
        let (ready, mut context) = (new_eventfd().ok()?, 0);
        // SAFETY: it writes one `aio_context_t`.
        let result = unsafe { libc::syscall(libc::SYS_io_setup, EVENTS, &raw mut context) };
        (result == 0).then_some(Self { context, ready })
    }

    fn signal(&self, interrupt: &OwnedFd) -> bool {
        let mut request = Iocb {
            opcode: IOCB_CMD_POLL,
            file: self.ready.as_raw_fd() as u32,
            events: libc::POLLOUT as u64,
            flags: IOCB_FLAG_RESFD,
            eventfd: interrupt.as_raw_fd() as u32,
            ..Iocb::default()
        };
        let requests = [&raw mut request];
        for _ in 0..ATTEMPTS {
            // SAFETY: the kernel uses the one request during the call only.
            if unsafe { libc::syscall(libc::SYS_io_submit, self.context, 1usize, &requests) } == 1 {
                return true;
            }
            self.collect();
        }
        false
    }

    #[cold]
    fn collect(&self) {
        let (mut events, no_timeout) = ([[0u64; 4]; EVENTS], std::ptr::null::<libc::timespec>());
        let (context, events) = (self.context, &raw mut events);
        // SAFETY: there is room for that many `struct io_event`. With a minimum of 0 it does not wait.
        unsafe {
            libc::syscall(libc::SYS_io_getevents, context, 0usize, EVENTS, events, no_timeout)
        };
    }
}

pub fn new_eventfd() -> io::Result<OwnedFd> {
    Ok(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?)
}

/// Sets up asynchronous I/O now, which would otherwise delay the first [`raise`].
pub fn prepare() {
    LazyLock::force(&SIGNALLER);
}

/// Signals the eventfd. Without asynchronous I/O this can block, until the control thread finds the counter at its limit.
pub fn raise(interrupt: &OwnedFd) {
    if !SIGNALLER.as_ref().is_some_and(|signaller| signaller.signal(interrupt)) {
        let _saturated = rustix::io::write(interrupt, &1u64.to_ne_bytes());
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::time::Duration;

    use super::*;

    #[test]
    fn every_interrupt_is_counted_and_a_full_blocking_counter_blocks_nobody() {
        if SIGNALLER.is_none() {
            return io::stderr().write_all(b"skipped: there is no asynchronous I/O\n").unwrap();
        }
        let (interrupt, mut count) = (eventfd(0, EventfdFlags::CLOEXEC).unwrap(), [0; 8]);
        (0..5000).for_each(|_| raise(&interrupt));
        rustix::io::read(&interrupt, &mut count).unwrap();
        assert_eq!(u64::from_ne_bytes(count), 5000);

        rustix::io::write(&interrupt, &(u64::MAX - 1).to_ne_bytes()).unwrap();
        let (done, awaited) = std::sync::mpsc::channel();
        std::thread::spawn(move || {
            (0..5000).for_each(|_| raise(&interrupt));
            done.send(()).unwrap();
        });
        awaited.recv_timeout(Duration::from_secs(60)).expect("it waits for the peer");
    }
}
