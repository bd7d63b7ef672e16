//! Answers the Interests of any consumer's series.

use poolcache_dataplane::{FaceId, Output};
use poolcache_wire::{Interest, LinkHeader, NameBuf};

use crate::ProducerReport;
use crate::series::Series;

/// How many consumers are served without making a template anew.
const MAX_SERIES: usize = 16;

#[derive(Debug)]
pub(crate) struct Producer {
    prefix: NameBuf,
    /// The newest first.
    series: Vec<Series>,
    pub report: ProducerReport,
}

impl Producer {
    pub fn new(prefix: NameBuf) -> Self {
        Self { prefix, series: Vec::new(), report: ProducerReport::default() }
    }

    #[inline]
    pub fn answer(
        &mut self,
        face: FaceId,
        header: &LinkHeader<'_>,
        packet: &[u8],
        output: &mut impl Output,
    ) {
        match self.data_for(packet) {
            Some(data) => {
                let header = LinkHeader { pit_token: header.pit_token, ..LinkHeader::default() };
                output.send(face, &header, data, face);
                self.report.answered += 1;
            }
            None => self.report.ignored += 1,
        }
    }

    #[inline]
    fn data_for(&mut self, interest: &[u8]) -> Option<&[u8]> {
        let name = Interest::parse(interest).ok()?.name();
        let known = self
            .series
            .iter()
            .enumerate()
            .find_map(|(at, series)| Some((at, series.number_in(name)?)));
        let (at, number) = known.or_else(|| {
            self.series.insert(0, Series::of(self.prefix.as_name(), name)?);
            self.series.truncate(MAX_SERIES);
            Some((0, self.series[0].number_in(name)?))
        })?;
        Some(self.series[at].data(number))
    }
}
