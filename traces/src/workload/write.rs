//! Writes a workload as a request log or a capture.

use std::io::{self, BufWriter, ErrorKind, Write};

use etherparse::PacketBuilder;
use poolcache_wire::{DataBuilder, InterestBuilder, Name, NameBuf, Nonce};

use super::Workload;
use crate::logs::values::{MONTHS, days_since_1970};

/// The size of every object, in bytes.
const OBJECT_SIZE: usize = 100;

/// The formats that a workload is written in. Requests are a millisecond apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OutputFormat {
    /// One name a line.
    Keys,
    /// `time,name,size`, with a header.
    Csv,
    /// The same between tabs.
    Tsv,
    /// The Common Log Format.
    WebLog,
    /// Each Interest and its Data, over UDP.
    Pcap,
    /// The same in pcapng.
    Pcapng,
}

/// Writes a workload to `out`, which needs no buffer. Every format holds the same requests.
pub fn generate(workload: &Workload, format: OutputFormat, mut out: impl Write) -> io::Result<()> {
    let ranks = workload.ranks().map_err(|error| io::Error::new(ErrorKind::InvalidInput, error))?;
    let out = BufWriter::with_capacity(64 << 10, &mut out as &mut dyn Write);
    let mut writer = Writer { out, format, packet: Vec::new(), frame: Vec::new() };
    writer.header()?;
    let mut name = NameBuf::new();
    for (index, rank) in (0..).zip(ranks) {
        workload.name(rank, &mut name);
        writer.request(index, name.as_name())?;
    }
    writer.out.flush()
}

struct Writer<'a> {
    out: BufWriter<&'a mut dyn Write>,
    format: OutputFormat,
    packet: Vec<u8>,
    frame: Vec<u8>,
}

/// The last byte of the hosts' addresses, in a network set aside for documentation.
const CONSUMER: u8 = 1;
const PRODUCER: u8 = 2;

impl Writer<'_> {
    fn header(&mut self) -> io::Result<()> {
        const ETHERNET: u32 = 1;
        match self.format {
            OutputFormat::Keys | OutputFormat::WebLog => Ok(()),
            OutputFormat::Csv => writeln!(self.out, "time,name,size"),
            OutputFormat::Tsv => writeln!(self.out, "time\tname\tsize"),
            // Magic, version 2.4, two unused words, snap length, link type.
            OutputFormat::Pcap => self.words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 0xffff, ETHERNET]),
            OutputFormat::Pcapng => {
                // A section of version 1.0 and unknown length, then its one interface.
                self.words(&[0x0a0d_0d0a, 28, 0x1a2b_3c4d, 1, u32::MAX, u32::MAX, 28])?;
                self.words(&[1, 20, ETHERNET, 0xffff, 20])
            }
        }
    }

    fn request(&mut self, index: u64, name: Name<'_>) -> io::Result<()> {
        let (seconds, millis) = (index / 1000, index % 1000);
        match self.format {
            OutputFormat::Keys => writeln!(self.out, "{name}"),
            OutputFormat::Csv => writeln!(self.out, "{seconds}.{millis:03},{name},{OBJECT_SIZE}"),
            OutputFormat::Tsv => writeln!(self.out, "{seconds}.{millis:03}\t{name}\t{OBJECT_SIZE}"),
            OutputFormat::WebLog => {
                write!(self.out, "192.0.2.{CONSUMER} - - [")?;
                self.date(seconds as i64)?;
                writeln!(self.out, " +0000] \"GET {name} HTTP/1.1\" 200 {OBJECT_SIZE}")
            }
            OutputFormat::Pcap | OutputFormat::Pcapng => {
                // An odd multiplier repeats no nonce within 2^32 requests.
                let nonce = Nonce((index as u32).wrapping_add(1).wrapping_mul(0x9e37_79b1));
                InterestBuilder::new(name).nonce(nonce).encode(&mut self.packet);
                self.datagram(index * 1000, CONSUMER, PRODUCER)?;
                DataBuilder::new(name).content(&[0; OBJECT_SIZE]).encode(&mut self.packet);
                self.datagram(index * 1000 + 500, PRODUCER, CONSUMER)
            }
        }
    }

    fn date(&mut self, seconds: i64) -> io::Result<()> {
        let days = seconds / 86_400;
        let year = (1970..).find(|&year| days_since_1970(year + 1, 1, 1) > days).unwrap_or(1970);
        let month = (2..=12).take_while(|&month| days_since_1970(year, month, 1) <= days).count();
        let day = 1 + days - days_since_1970(year, month as i64 + 1, 1);
        let (hour, minute, second) = (seconds / 3600 % 24, seconds / 60 % 60, seconds % 60);
        write!(self.out, "{day:02}/{}/{year}:{hour:02}:{minute:02}:{second:02}", MONTHS[month])
    }

    /// Writes the packet that was just encoded, and clears it.
    fn datagram(&mut self, micros: u64, from: u8, to: u8) -> io::Result<()> {
        self.frame.clear();
        PacketBuilder::ethernet2([2, 0, 0, 0, 0, from], [2, 0, 0, 0, 0, to])
            .ipv4([192, 0, 2, from], [192, 0, 2, to], 64)
            .udp(6363, 6363)
            .write(&mut self.frame, &self.packet)
            .map_err(io::Error::other)?;
        self.packet.clear();
        let len = self.frame.len() as u32;
        if self.format == OutputFormat::Pcap {
            self.words(&[(micros / 1_000_000) as u32, (micros % 1_000_000) as u32, len, len])?;
        } else {
            self.frame.resize(self.frame.len().next_multiple_of(4), 0);
            let block_len = 32 + self.frame.len() as u32;
            self.frame.extend(block_len.to_le_bytes());
            self.words(&[6, block_len, 0, (micros >> 32) as u32, micros as u32, len, len])?;
        }
        self.out.write_all(&self.frame)
    }

    fn words(&mut self, words: &[u32]) -> io::Result<()> {
        words.iter().try_for_each(|word| self.out.write_all(&word.to_le_bytes()))
    }
}
