//! The rows of the matrix, the programs that each is compared with, and the target ratios.

use std::fmt;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

/// How the load reaches the forwarder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Face {
    Memif,
    Xdp,
    /// A datagram through the kernel for each packet.
    Udp,
    UdpOffload,
    Unix,
}

impl Face {
    pub const ALL: [Self; 5] = [Self::Memif, Self::Xdp, Self::Udp, Self::UdpOffload, Self::Unix];

    pub fn name(self) -> &'static str {
        match self {
            Self::Memif => "memif",
            Self::Xdp => "xdp",
            Self::Udp => "udp",
            Self::UdpOffload => "udp-offload",
            Self::Unix => "unix",
        }
    }
}

/// Who answers the Interests: the cache, or the producer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Traffic {
    Hits,
    Misses,
}

impl Traffic {
    pub const ALL: [Self; 2] = [Self::Hits, Self::Misses];

    pub fn name(self) -> &'static str {
        match self {
            Self::Hits => "hits",
            Self::Misses => "misses",
        }
    }

    /// How many packets a forwarder receives for each Data that the consumer gets.
    pub fn packets(self) -> f64 {
        match self {
            Self::Hits => 1.0,
            Self::Misses => 2.0,
        }
    }
}

/// A program that is measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Program {
    Poolcache,
    Nfd,
    NdnRs,
    Relay,
    Testpmd,
    /// Another build of poolcache.
    Baseline,
    /// One node with the capacity of a whole pool.
    Lone,
}

impl Program {
    pub const PEERS: [Self; 4] = [Self::Nfd, Self::NdnRs, Self::Relay, Self::Testpmd];

    pub fn name(self) -> &'static str {
        match self {
            Self::Poolcache => "poolcache",
            Self::Nfd => "NFD",
            Self::NdnRs => "ndn-rs",
            Self::Relay => "relay",
            Self::Testpmd => "testpmd",
            Self::Baseline => "baseline",
            Self::Lone => "lone node",
        }
    }
}

pub const PAYLOADS: [usize; 3] = [100, 1200, 8000];

/// The path between the members of a pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MemberPath {
    Loopback,
    Mtu(usize),
}

/// It prints as its name, such as `memif/hits/1200`, `memif/hits/100/2-workers` or `udp/hits/100/pool`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Row {
    pub face: Face,
    pub traffic: Traffic,
    pub payload: usize,
    pub workers: usize,
    /// Set if the forwarder is a pool.
    pub pool: Option<MemberPath>,
}

/// The least that poolcache's rate should be on a row, as a multiple of a peer's.
pub const TARGETS: [(Row, Program, f64); 12] = {
    use self::{Face::*, Program::*, Traffic::*};
    [
        (Row::new(Memif, Hits, 100), Testpmd, 0.5),
        (Row::new(Memif, Hits, 1200), Testpmd, 0.7),
        (Row::new(Xdp, Hits, 100), Testpmd, 0.9),
        (Row::new(Xdp, Hits, 1200), Testpmd, 0.9),
        (Row::new(Udp, Misses, 100), Nfd, 4.0),
        (Row::new(Udp, Misses, 100), Relay, 0.8),
        (Row::new(UdpOffload, Misses, 100), Nfd, 40.0),
        (Row::new(UdpOffload, Misses, 100), Relay, 0.4),
        (Row::new(UdpOffload, Misses, 1000), Nfd, 30.0),
        (Row::new(UdpOffload, Misses, 1000), Relay, 0.3),
        (Row::new(UdpOffload, Hits, 100), Nfd, 40.0),
        (Row::new(Unix, Hits, 8000), Nfd, 10.0),
    ]
};

impl Row {
    pub const fn new(face: Face, traffic: Traffic, payload: usize) -> Self {
        Self { face, traffic, payload, workers: 1, pool: None }
    }

    pub fn all() -> Vec<Self> {
        let mut rows = Vec::new();
        for face in Face::ALL {
            for traffic in Traffic::ALL {
                rows.extend(PAYLOADS.map(|payload| Self::new(face, traffic, payload)));
                if (face, traffic) == (Face::UdpOffload, Traffic::Misses) {
                    rows.insert(rows.len() - 2, Self::new(face, traffic, 1000));
                }
                if matches!(face, Face::Memif | Face::UdpOffload) {
                    rows.push(Self { workers: 2, ..Self::new(face, traffic, 100) });
                }
            }
        }
        for traffic in Traffic::ALL {
            let pool = |face, payload, path| Self {
                pool: Some(path),
                ..Self::new(face, traffic, payload)
            };
            for path in [MemberPath::Loopback, MemberPath::Mtu(1500)] {
                rows.extend(PAYLOADS.map(|payload| pool(Face::UdpOffload, payload, path)));
            }
            rows.push(pool(Face::Udp, 100, MemberPath::Loopback));
        }
        rows
    }

    /// The rows that any of the patterns matches, or all if there is none.
    pub fn select(patterns: &[String]) -> Result<Vec<Self>> {
        let mut rows = Self::all();
        for pattern in patterns {
            let is_known = rows.iter().any(|row| row.matches(pattern));
            ensure!(is_known, "no row matches {pattern:?}; --list shows their names");
        }
        rows.retain(|row| patterns.is_empty() || patterns.iter().any(|p| row.matches(p)));
        Ok(rows)
    }

    fn matches(&self, pattern: &str) -> bool {
        let name = self.to_string();
        pattern.split('/').all(|wanted| match wanted {
            "targets" => TARGETS.iter().any(|(row, ..)| row == self),
            _ => name.split('/').any(|part| part == wanted),
        })
    }

    /// The programs that can do this row's work, or echo its packets.
    pub fn peers(&self) -> &'static [Program] {
        use Program::*;
        match (self.face, self.traffic) {
            _ if self.pool.is_some() => &[Lone],
            (Face::Memif, Traffic::Hits) => &[Testpmd],
            // An echo cannot fragment.
            (Face::Xdp, Traffic::Hits) if self.payload < 1400 => &[Testpmd],
            (Face::Memif | Face::Xdp, _) => &[],
            (Face::Udp | Face::UdpOffload, Traffic::Misses) => &[Nfd, NdnRs, Relay],
            _ => &[Nfd, NdnRs],
        }
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}/{}", self.face.name(), self.traffic.name(), self.payload)?;
        if self.workers > 1 {
            write!(f, "/{}-workers", self.workers)?;
        }
        match self.pool {
            None => Ok(()),
            Some(MemberPath::Loopback) => write!(f, "/pool"),
            Some(MemberPath::Mtu(mtu)) => write!(f, "/pool/mtu-{mtu}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_matches_whole_parts_in_any_order() {
        let rows = Row::select(&["100/udp".into()]).unwrap();
        let names: Vec<_> = rows.iter().map(Row::to_string).collect();
        let pools = ["udp/hits/100/pool", "udp/misses/100/pool"];
        assert_eq!(names, [["udp/hits/100", "udp/misses/100"], pools].concat());
        assert!(Row::select(&["udp".into(), "memi".into()]).is_err());
    }

    #[test]
    fn every_target_is_measured() {
        for (row, peer, _) in TARGETS {
            assert!(Row::all().contains(&row) && row.peers().contains(&peer), "{row}");
        }
    }
}
