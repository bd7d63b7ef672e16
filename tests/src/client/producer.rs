//! A scripted producer on a thread of its own.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::Result;
use poolcache_wire::{Kind, NameBuf};

use super::{Client, Received};

#[derive(Debug, Default)]
struct ProducerState {
    interests: Mutex<Vec<Received>>,
    stop: AtomicBool,
}

/// Answers Interests by a script and remembers them, until it is dropped.
#[derive(Debug)]
pub struct Producer {
    state: Arc<ProducerState>,
    thread: Option<JoinHandle<Result<()>>>,
}

impl Producer {
    /// Registers `prefix`, then does as [`Producer::spawn`].
    pub fn serve(
        mut client: Client,
        prefix: &NameBuf,
        script: impl FnMut(&Received) -> Option<Vec<u8>> + Send + 'static,
    ) -> Result<Self> {
        client.register(prefix)?;
        Ok(Self::spawn(client, script))
    }

    /// Sends the frame that `script` gives for each Interest that reaches `client`.
    pub fn spawn(
        mut client: Client,
        mut script: impl FnMut(&Received) -> Option<Vec<u8>> + Send + 'static,
    ) -> Self {
        let state = Arc::new(ProducerState::default());
        let thread_state = Arc::clone(&state);
        let thread = thread::spawn(move || {
            while !thread_state.stop.load(Ordering::Relaxed) {
                let packet = client.receive(Duration::from_millis(50))?;
                let Some(interest) = packet.filter(|p| p.kind == Kind::Interest) else { continue };
                let answer = script(&interest);
                // The Interest is recorded before the Data is sent, so a test that has the Data
                // finds it.
                thread_state
                    .interests
                    .lock()
                    .unwrap_or_else(PoisonError::into_inner)
                    .push(interest);
                answer.map_or(Ok(()), |frame| client.send(&frame))?;
            }
            Ok(())
        });
        Self { state, thread: Some(thread) }
    }

    /// Every Interest so far, in order of arrival.
    pub fn interests(&self) -> Vec<Received> {
        self.state.interests.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl Drop for Producer {
    fn drop(&mut self) {
        self.state.stop.store(true, Ordering::Relaxed);
        if let Some(Ok(Err(error))) = self.thread.take().map(JoinHandle::join) {
            eprintln!("a producer stopped early: {error:#}");
        }
    }
}
