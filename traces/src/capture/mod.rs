//! Packet captures.

use std::time::Duration;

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

pub(crate) const MAGIC_LEN: usize = 12;

pub(crate) fn recognises(head: &[u8]) -> bool {
    matches!(head, [0xa1, 0xb2, ..] | [_, _, 0xb2, 0xa1, ..] | [10, 13, 13, 10, ..])
}

pub(crate) enum Capture {}

impl Capture {
    pub fn open(input: Input) -> Result<Self, Error> {
        Err(input.error("this build reads no captures"))
    }
    pub fn advance(&mut self, _: &mut Ledger) -> Result<bool, Error> {
        match *self {}
    }
    pub fn packet(&self) -> Captured<'_> {
        match *self {}
    }
    pub fn input(&self) -> &Input {
        match *self {}
    }
    pub fn format(&self) -> Format {
        match *self {}
    }
    pub fn place(&self) -> Place {
        match *self {}
    }
}
