//! Packet captures: from the file, up through link, IP and transport, to whole NDN frames.

mod file;
mod fragments;
mod framing;
mod link;
mod network;
mod output;
mod tcp;
mod websocket;

use std::time::Duration;

use self::file::CaptureFile;
pub(crate) use self::file::{MAGIC_LEN, recognises};
use self::network::Network;
use self::output::{Frames, Output};
use crate::error::Ledger;
use crate::input::Input;
use crate::{Error, Format, Place};

/// One end of a link in a capture.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Peer {
    /// Peers are numbered from 0 as they appear.
    pub id: u32,
    /// Whether it is the end of a stream over loopback, like an application beside its forwarder.
    pub local: bool,
    /// Whether it is a multicast or broadcast address.
    pub group: bool,
}

/// One NDN frame of a capture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Captured<'a> {
    /// One whole Interest, Data or NDNLPv2 element. Nothing inside it has been checked.
    pub frame: &'a [u8],
    /// The time since the first packet of the capture. It never goes back.
    pub time: Duration,
    /// The sender.
    pub from: Peer,
    /// The receiver.
    pub to: Peer,
}

/// The label under which a packet is skipped.
type Reason = &'static str;

const NOT_NDN: Reason = "not_ndn";
const DAMAGED_HEADER: Reason = "damaged_header";
const DAMAGED_FRAME: Reason = "damaged_ndn_frame";
const SNAPPED: Reason = "cut_by_snap_length";

/// Turns recorded times into one that only moves forward.
#[derive(Default)]
struct Clock {
    latest: Option<Duration>,
    elapsed: Duration,
}

impl Clock {
    /// Interfaces record slightly out of order. A longer step back is a new start, as in joined files.
    const MAX_DISORDER: Duration = Duration::from_secs(10);
    const MAX_STEP: Duration = Duration::from_secs(30 * 86_400);
    /// Leaves a user of 64-bit nanoseconds room to add lifetimes.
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
    clock: Clock,
    network: Network,
    frames: Frames,
    ended: bool,
}

impl Capture {
    pub fn open(input: Input) -> Result<Self, Error> {
        Ok(Self {
            file: CaptureFile::open(input)?,
            clock: Clock::default(),
            network: Network::default(),
            frames: Frames::default(),
            ended: false,
        })
    }

    /// Finds the next frame; false at the end.
    pub fn advance(&mut self, ledger: &mut Ledger) -> Result<bool, Error> {
        while !self.frames.advance() {
            if self.ended {
                return Ok(false);
            }
            let packet = self.file.next_packet(ledger)?;
            if let Some(time) = packet.as_ref().and_then(|packet| packet.time) {
                self.clock.observe(time);
            }
            let (place, now) = (self.file.place, self.clock.elapsed);
            let snapped = packet.as_ref().map_or(0, |packet| packet.snapped);
            let mut out = Output { frames: &mut self.frames, ledger, place, now, snapped };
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
                    ledger.warn(SNAPPED, || {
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
