//! Reads a file or standard input, in a way that another thread can interrupt.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::error::is_standard_stream;

/// How long a silent pipe can delay a stop.
const POLL_TIMEOUT: Timespec = Timespec { tv_sec: 0, tv_nsec: 50_000_000 };

pub struct Source {
    file: File,
    /// The size of the file. A pipe has none.
    pub len: Option<u64>,
    stop: Option<Arc<AtomicBool>>,
}

impl Source {
    pub fn open(path: &Path, stop: Option<Arc<AtomicBool>>) -> io::Result<Self> {
        let file = match is_standard_stream(path) {
            true => io::stdin().as_fd().try_clone_to_owned()?.into(),
            false => File::open(path)?,
        };
        let metadata = file.metadata()?;
        Ok(Self { file, len: metadata.is_file().then_some(metadata.len()), stop })
    }
}

impl Read for Source {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while let Some(stop) = &self.stop {
            if stop.load(Relaxed) {
                return Err(io::Error::other("reading was interrupted"));
            }
            match poll(&mut [PollFd::new(&self.file, PollFlags::IN)], Some(&POLL_TIMEOUT)) {
                Ok(0) | Err(rustix::io::Errno::INTR) => {}
                _ => break,
            }
        }
        self.file.read(out)
    }
}
