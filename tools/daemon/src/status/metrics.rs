//! A [`Status`] in the text format that Prometheus scrapes.

use std::collections::BTreeMap;
use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, text};
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::{MetricType, TypedMetric};
use prometheus_client::registry::Registry;

use super::{FaceSummary, MemberState, Packets, PoolStatus, Status};

pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
/// Only the oldest faces get series: each face has eight, and newer faces are often short-lived.
const MAX_FACES: usize = 256;

pub fn render(status: Status) -> String {
    let (mut registry, mut text) = (Registry::with_prefix("poolcache"), String::new());
    registry.register_collector(Box::new(status));
    text::encode(&mut text, &registry).expect("writing to a string cannot fail");
    text
}

type Labels = Vec<(&'static str, String)>;

struct Families<'a>(DescriptorEncoder<'a>);

impl Families<'_> {
    fn family<M: EncodeMetric>(
        &mut self,
        [name, help]: [&str; 2],
        typ: MetricType,
        series: impl IntoIterator<Item = (Labels, M)>,
    ) -> fmt::Result {
        let mut family = self.0.encode_descriptor(name, help, None, typ)?;
        series
            .into_iter()
            .try_for_each(|(labels, metric)| metric.encode(family.encode_family(&labels)?))
    }

    fn counters(
        &mut self,
        about: [&str; 2],
        series: impl IntoIterator<Item = (Labels, u64)>,
    ) -> fmt::Result {
        let series = series.into_iter().map(|(labels, count)| (labels, ConstCounter::new(count)));
        self.family(about, <ConstCounter>::TYPE, series)
    }

    fn gauges(
        &mut self,
        about: [&str; 2],
        series: impl IntoIterator<Item = (Labels, f64)>,
    ) -> fmt::Result {
        let series = series.into_iter().map(|(labels, value)| (labels, ConstGauge::new(value)));
        self.family(about, <ConstGauge>::TYPE, series)
    }

    fn counter(&mut self, name: &str, help: &str, count: u64) -> fmt::Result {
        ConstCounter::new(count).encode(self.0.encode_descriptor(
            name,
            help,
            None,
            MetricType::Counter,
        )?)
    }

    fn gauge(&mut self, name: &str, help: &str, value: u64) -> fmt::Result {
        ConstGauge::new(value).encode(self.0.encode_descriptor(
            name,
            help,
            None,
            MetricType::Gauge,
        )?)
    }

    fn node(&mut self, status: &Status) -> fmt::Result {
        let cache = &status.cache;
        let about = [
            ("version", &status.version),
            ("scheme", &cache.scheme),
            ("policy", &cache.policy),
            ("io", &status.io),
        ];
        let about = about.map(|(key, value)| (key, value.clone())).to_vec();
        self.gauges(["build_info", "What is running."], [(about, 1.0)])?;
        self.gauge("uptime_seconds", "Time since the start.", status.uptime_seconds as u64)?;
        self.gauge("resident_bytes", "Memory in RAM.", status.resident_bytes)?;
        self.gauge("workers", "Threads that forward.", status.workers as u64)?;
        self.counter("requests", "Hits, aggregated Interests and misses.", status.requests)?;
        self.counter("hits", "Interests answered from this cache.", status.hits)?;
        self.counter("aggregated", "Interests joined to a pending one.", status.aggregated)?;
        self.counter("misses", "Interests neither answered nor joined.", status.misses)?;
        self.counter("evictions", "Packets pushed out of the cache.", cache.evictions)?;
        self.counter("satisfied", "Pending Interests that got their Data.", status.satisfied)?;
        self.counter("unsatisfied", "Pending Interests that did not.", status.unsatisfied)?;
        self.gauge("cache_entries", "Packets in the cache.", cache.entries)?;
        self.gauge("cache_bytes", "Size of the packets in the cache.", cache.bytes)?;
        if let Some(packets) = cache.capacity_packets {
            self.gauge("cache_capacity_packets", "Limit of the cache.", packets)?;
        }
        if let Some(bytes) = cache.capacity_bytes {
            self.gauge("cache_capacity_bytes", "Limit of the cache.", bytes)?;
        }
        self.gauge("pit_entries", "Pending Interests.", status.pit_entries)?;
        self.gauge("fib_entries", "Prefixes with next hops.", status.fib_entries)?;
        self.gauge("faces", "Open faces.", status.faces.len() as u64)?;
        self.counters(
            ["packets", "Packets through the engine."],
            by_kind(&[], status.received, status.sent),
        )?;
        self.counters(
            ["carried_packets", "Packets through all faces, closed ones included."],
            by_kind(&[], status.carried.received, status.carried.sent),
        )?;
        self.counter("answers", "Data and Nacks that were asked for.", status.answers)?;
        self.counters(["drops", "Dropped packets."], by("reason", &status.drops))?;
        self.counters(
            ["scheme", "The caching scheme's own counters."],
            by("counter", &status.scheme),
        )?;
        self.counters(["management", "Management Interests."], by("outcome", &status.management))
    }

    fn faces(&mut self, faces: &[FaceSummary]) -> fmt::Result {
        let faces = faces.iter().take(MAX_FACES);
        let faces = faces
            .map(|face| ([("face", face.id.to_string()), ("remote", face.remote.clone())], face));
        let packets =
            faces.clone().flat_map(|(labels, face)| by_kind(&labels, face.received, face.sent));
        self.counters(["face_packets", "Packets through a face."], packets)?;
        let bytes = faces.flat_map(|(labels, face)| {
            [("in", face.received_bytes), ("out", face.sent_bytes)]
                .map(|(way, bytes)| ([&labels[..], &[("direction", way.into())]].concat(), bytes))
        });
        self.counters(["face_bytes", "Bytes through a face."], bytes)
    }

    fn pool(&mut self, pool: &PoolStatus) -> fmt::Result {
        use MemberState::{Alive, Down, Suspect, Unreachable};
        let states = [Alive, Unreachable, Suspect, Down].map(|state| {
            let count = pool.members.iter().filter(|member| member.state == state).count();
            (vec![("state", state.to_string())], count as f64)
        });
        self.gauges(["pool_members", "Members as this one sees them."], states)?;
        let shares =
            pool.members.iter().map(|member| (vec![("member", member.name.clone())], member.share));
        self.gauges(["pool_share", "The part of all names that a member owns."], shares)?;
        self.counter("pool_changes", "Changes of the owners.", pool.changes)?;
        self.counters(
            ["pool_refused", "Refused membership messages."],
            by("reason", &pool.refused),
        )?;
        let own = pool.members.iter().find(|member| member.name == pool.node);
        let own = own.and_then(|member| member.counters).unwrap_or_default();
        self.counter("pool_requests", "Interests that entered the pool here.", own.requests)?;
        self.counter("pool_local_hits", "Those answered from this cache.", own.local_hits)?;
        self.counter("pool_redirected", "Those whose owner was asked.", own.redirected)?;
        self.counter("pool_fallbacks", "Requests that their owner failed.", own.fallbacks)?;
        self.counter("pool_remote_requests", "Requests from other members.", own.remote_requests)?;
        self.counter("pool_remote_hits", "Those answered from this cache.", own.remote_hits)
    }
}

fn by(key: &'static str, counts: &BTreeMap<String, u64>) -> impl Iterator<Item = (Labels, u64)> {
    counts.iter().map(move |(value, &count)| (vec![(key, value.clone())], count))
}

fn by_kind(
    labels: &[(&'static str, String)],
    received: Packets,
    sent: Packets,
) -> Vec<(Labels, u64)> {
    let kinds = |(way, packets): (&'static str, Packets)| {
        [("interest", packets.interests), ("data", packets.data), ("nack", packets.nacks)].map(
            |(kind, count)| {
                ([labels, &[("direction", way.into()), ("kind", kind.into())]].concat(), count)
            },
        )
    };
    [("in", received), ("out", sent)].into_iter().flat_map(kinds).collect()
}

impl Collector for Status {
    fn encode(&self, encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let mut families = Families(encoder);
        families.node(self)?;
        families.faces(&self.faces)?;
        self.pool.iter().try_for_each(|pool| families.pool(pool))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_cannot_break_out_of_its_quotes() {
        let face =
            FaceSummary { id: 256, remote: "unix:///a\"} 1\nb\\".into(), ..Default::default() };
        let text = render(Status { hits: 7, faces: vec![face], ..Default::default() });
        assert!(text.contains("\npoolcache_hits_total 7\n"), "{text}");
        let line = r#"poolcache_face_bytes_total{face="256",remote="unix:///a\"} 1\nb\\",direction="in"} 0"#;
        assert!(text.lines().any(|l| l == line), "{text}");
    }
}
