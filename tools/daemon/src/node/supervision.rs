//! Process supervision: signals, systemd's notifications and watchdog, and what a panic does.

use std::time::{Duration, Instant};
use std::{io, panic, process, thread};

use crossbeam_channel::Sender;
use sd_notify::NotifyState;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use super::event::Event;
use crate::config::Source;

/// Makes a panic on any thread end the process, whatever the build profile. A node with a dead
/// worker would drop that worker's names for ever and look healthy; a dead node is restarted.
pub fn abort_on_panic() {
    let print = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        // Printing blocks if standard error is a pipe that nobody reads, so abort in any case.
        let _ = thread::Builder::new().spawn(|| {
            thread::sleep(Duration::from_secs(2));
            process::abort();
        });
        crate::log::flush();
        print(panic);
        process::abort();
    }));
}

/// Turns signals into events. A second request to stop ends the process without waiting.
pub fn forward_signals(source: Source, events: Sender<Event>) -> io::Result<()> {
    let mut signals = Signals::new([SIGHUP, SIGINT, SIGTERM])?;
    let forward = move || {
        let mut stopping = false;
        for signal in &mut signals {
            // The file is loaded here, because looking host names up would block the control
            // thread.
            let _ = match signal {
                SIGHUP => events.send(Event::Reload(Box::new(source.load()))),
                _ if std::mem::replace(&mut stopping, true) => process::exit(128 + signal),
                _ => events.send(Event::Stop),
            };
        }
    };
    thread::Builder::new().name("signals".into()).spawn(forward).map(drop)
}

/// Tells systemd, if that runs this process.
pub fn notify(state: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(state) {
        tracing::warn!(%error, "cannot notify systemd");
    }
}

/// systemd's watchdog, where the unit has one.
pub struct Watchdog(Option<(Duration, Instant)>);

impl Watchdog {
    pub fn new() -> Self {
        Self(sd_notify::watchdog_enabled().map(|limit| (limit / 3, Instant::now())))
    }

    pub fn due(&self) -> Option<Instant> {
        self.0.map(|(_, due)| due)
    }

    /// When a notification is due, runs `check`, which hangs if the node does, and then sends it.
    pub fn feed(&mut self, check: impl FnOnce()) {
        if let Some((period, due)) = self.0.as_mut().filter(|(_, due)| *due <= Instant::now()) {
            check();
            notify(&[NotifyState::Watchdog]);
            *due = Instant::now() + *period;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;

    use super::*;

    #[test]
    fn a_panic_on_another_thread_ends_the_process() {
        const CHILD: &str = "POOLCACHE_TEST_PANICS";
        if std::env::var_os(CHILD).is_some() {
            abort_on_panic();
            let _ = thread::spawn(|| panic!("a worker fails")).join();
            return;
        }
        let (dir, test) =
            (tempfile::tempdir().unwrap(), thread::current().name().unwrap().to_owned());
        let mut child = process::Command::new(std::env::current_exe().unwrap());
        let output =
            child.args(["--exact", &test]).env(CHILD, "1").current_dir(&dir).output().unwrap();
        assert_eq!(output.status.signal(), Some(signal_hook::consts::SIGABRT));
    }
}
