//! The load against itself, and against a relay that loses, corrupts or refuses packets.

mod faults;
mod links;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc;
use std::time::Duration;

use poolcache_load::{Error, FaceUri, Load, Pace, Plan, ProducerLink, Report};

/// A thousand Interests, with time-outs that a loaded machine does not reach.
fn plan(forwarder: FaceUri) -> Plan {
    Plan {
        consumer: Some(forwarder),
        pace: Pace::Window(8),
        warmup: Duration::ZERO,
        duration: None,
        count: Some(1000),
        timeout: Duration::from_secs(20),
        patience: Duration::from_secs(20),
        ..Plan::default()
    }
}

fn run(plan: Plan) -> Result<Report, Error> {
    Load::start(plan)?.run(&AtomicBool::new(false))
}

struct StopOnDrop<'a>(&'a AtomicBool);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

/// Calls `test` with the address of a producer that listens on `uri`, and returns its report too.
fn with_producer<T>(uri: &str, test: impl FnOnce(FaceUri) -> T) -> (T, Report) {
    let producer = Some(ProducerLink::Listen(uri.parse().unwrap()));
    let (stop, (tell, address)) = (&AtomicBool::new(false), mpsc::channel());
    std::thread::scope(|scope| {
        let thread = scope.spawn(move || {
            let load = Load::start(Plan { producer, duration: None, ..Plan::default() }).unwrap();
            tell.send(load.listening().unwrap().clone()).unwrap();
            load.run(stop).unwrap()
        });
        let stopper = StopOnDrop(stop);
        let outcome = test(address.recv().unwrap());
        drop(stopper);
        (outcome, thread.join().unwrap())
    })
}
