//! Waking a worker that sleeps, at no cost to one that is busy.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::task::Waker;

use super::sync::{AtomicBool, fence};

/// A worker sets `is_asleep` and then looks for work; a sender publishes work and then reads
/// `is_asleep`. With a fence between the two steps of each, at least one sees the other's write.
#[derive(Default)]
pub(crate) struct Parker {
    is_asleep: AtomicBool,
    pub waker: OnceLock<Waker>,
}

impl Parker {
    /// Call after publishing work.
    #[inline]
    pub fn unpark(&self) {
        if let Some(waker) = self.waker.get() {
            fence(SeqCst);
            if self.is_asleep.load(Relaxed) && self.is_asleep.swap(false, Relaxed) {
                waker.wake_by_ref();
            }
        }
    }

    /// Calls `block`, which must look for work once more and only then block on the waker.
    pub fn park<R>(&self, block: impl FnOnce() -> R) -> R {
        self.is_asleep.swap(true, Relaxed);
        fence(SeqCst);
        let result = block();
        self.is_asleep.swap(false, Relaxed);
        result
    }
}

#[cfg(all(test, loom))]
mod model {
    use std::sync::Arc;

    use super::super::ring::ring;
    use super::*;

    struct Unpark(loom::thread::Thread);

    impl std::task::Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }

    /// A missed wake-up would leave the thread parked, which the checker reports as a deadlock.
    #[test]
    fn a_worker_never_sleeps_through_a_record() {
        loom::model(|| {
            let ((mut producer, consumer), parker) = (ring(32), Arc::new(Parker::default()));
            parker.waker.set(Arc::new(Unpark(loom::thread::current())).into()).unwrap();
            let sender = loom::thread::spawn({
                let parker = Arc::clone(&parker);
                move || {
                    producer.push(1);
                    producer.publish();
                    parker.unpark();
                }
            });
            parker.park(|| consumer.is_empty().then(loom::thread::park));
            assert!(!consumer.is_empty());
            sender.join().unwrap();
        });
    }
}
