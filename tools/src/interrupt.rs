//! Handles Ctrl-C for the commands that can stop early and report what they have so far.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use signal_hook::consts::SIGINT;
use signal_hook::iterator::Signals;

/// Signals within this time count as one, since `timeout` and some shells signal a process and then
/// its group.
const DEBOUNCE: Duration = Duration::from_millis(300);

/// A flag that the first Ctrl-C sets. A second one ends the process at once.
pub fn flag() -> std::io::Result<Arc<AtomicBool>> {
    let (flag, mut signals) = (Arc::new(AtomicBool::new(false)), Signals::new([SIGINT])?);
    let (raised, mut first) = (Arc::clone(&flag), None);
    std::thread::Builder::new().name("interrupt".into()).spawn(move || {
        for signal in signals.forever() {
            raised.store(true, Ordering::Relaxed);
            if first.get_or_insert_with(Instant::now).elapsed() > DEBOUNCE {
                let _ = signal_hook::low_level::emulate_default_handler(signal);
            }
        }
    })?;
    Ok(flag)
}
