//! Packet captures: from the file, up through link, IP and transport, to whole NDN frames.

mod file;
mod fragments;
mod framing;
mod ip;
mod link;
mod network;
mod output;
mod reasons;
mod tcp;
mod websocket;

use std::time::Duration;

use self::file::CaptureFile;
pub(crate) use self::file::{MAGIC_LEN, recognises};
use self::network::Network;
pub use self::output::{Captured, Peer};
use self::output::{FrameQueue, PacketContext};
use self::reasons::{DAMAGED_FRAME, DAMAGED_HEADER, SNAPPED};
use crate::diagnostics::Diagnostics;
use crate::input::Input;
use crate::{Error, Format, Place};

/// Turns recorded times into a monotonic time since the start.
#[derive(Default)]
struct MonotonicClock {
    latest: Option<Duration>,
    elapsed: Duration,
}

impl MonotonicClock {
    /// Interfaces record slightly out of order, so a step back up to this long is ignored. A longer
    /// one restarts the recorded clock, as in concatenated files.
    const MAX_DISORDER: Duration = Duration::from_secs(10);
    const MAX_STEP: Duration = Duration::from_secs(30 * 86_400);
    /// This bound leaves room to add lifetimes to a time in 64-bit nanoseconds.
    const MAX_ELAPSED: Duration = Duration::from_nanos(1 << 62);

    fn observe(&mut self, recorded: Duration) {
        let latest = self.latest.unwrap_or(recorded);
        let step = recorded.saturating_sub(latest).min(Self::MAX_STEP);
        self.elapsed = (self.elapsed + step).min(Self::MAX_ELAPSED);
        if recorded >= latest || latest - recorded > Self::MAX_DISORDER {
            self.latest = Some(recorded);
        }
    }
}

pub(crate) struct Capture {
    file: CaptureFile,
    clock: MonotonicClock,
    network: Network,
    frames: FrameQueue,
    ended: bool,
}

impl Capture {
    pub fn open(input: Input) -> Result<Self, Error> {
        Ok(Self {
            file: CaptureFile::open(input)?,
            clock: MonotonicClock::default(),
            network: Network::default(),
            frames: FrameQueue::default(),
            ended: false,
        })
    }

    /// Finds the next frame; false at the end.
    pub fn advance(&mut self, diagnostics: &mut Diagnostics) -> Result<bool, Error> {
        while !self.frames.advance() {
            if self.ended {
                return Ok(false);
            }
            let packet = self.file.next_packet(diagnostics)?;
            if let Some(time) = packet.as_ref().and_then(|packet| packet.time) {
                self.clock.observe(time);
            }
            let (place, now) = (self.file.place, self.clock.elapsed);
            let snapped = packet.as_ref().map_or(0, |packet| packet.snapped);
            let mut out =
                PacketContext { frames: &mut self.frames, diagnostics, place, now, snapped };
            let Some(packet) = packet else {
                self.network.finish(&mut out);
                self.ended = true;
                continue;
            };
            let bytes = self.file.bytes(&packet);
            match link::receive(packet.link_type, bytes, &mut self.network, &mut out) {
                Ok(()) => {}
                Err(DAMAGED_HEADER | DAMAGED_FRAME) if snapped > 0 => {
                    out.skip(SNAPPED);
                    diagnostics.warn(SNAPPED, || {
                        format!("{place} was recorded only in part; capture with `-s 0`")
                    });
                }
                Err(reason) => out.skip(reason),
            }
        }
        Ok(true)
    }

    pub fn packet(&self) -> Captured<'_> {
        self.frames.current(self.clock.elapsed)
    }

    pub fn input(&self) -> &Input {
        &self.file.input
    }

    pub fn format(&self) -> Format {
        self.file.format()
    }

    pub fn place(&self) -> Place {
        self.file.place
    }
}
