//! Checks the `[iot]` table: freshness, mobility, this node's sensors, and its role in the scheme
//! CCC.

use std::time::Duration;

use poolcache_dataplane::iot::{self, Mobility, Settings};
use toml::Spanned;

use super::error::{ConfigError, ConfigText};
use super::file::{Iot, Sensors};

impl ConfigText {
    fn seconds(
        &self,
        key: &Option<Spanned<f64>>,
        least: f64,
    ) -> Result<Option<Duration>, ConfigError> {
        Ok(self.in_range(key.as_ref(), least..=4e6)?.map(Duration::from_secs_f64))
    }

    pub(super) fn iot(
        &self,
        table: &Iot,
        node_name: &str,
        workers: usize,
    ) -> Result<Settings, ConfigError> {
        let mut settings = Settings::default();
        settings.freshness = table.freshness.as_ref().map(|mode| mode.0).unwrap_or_default();
        settings.mobility =
            table.mobility.as_ref().map(|mode| mode.get_ref().0).unwrap_or_default();
        settings.prefixes =
            table.prefixes.iter().map(|p| self.prefix(p)).collect::<Result<_, _>>()?;
        settings.expiration =
            self.seconds(&table.expiration_seconds, 0.001)?.unwrap_or(settings.expiration);
        settings.setup = self.seconds(&table.setup_seconds, 0.0)?.unwrap_or(settings.setup);
        settings.keep_alive =
            self.seconds(&table.keep_alive_seconds, 0.01)?.unwrap_or(settings.keep_alive);
        settings.margin =
            self.in_range(table.margin.as_ref(), 0.0..=100.0)?.unwrap_or(settings.margin);
        settings.max_names =
            self.in_range(table.max_names.as_ref(), 1..=1 << 26)?.unwrap_or(settings.max_names);
        settings.system.clone_from(&table.system);
        for Sensors { prefix, period_seconds } in table.sensors.iter() {
            let sensors = iot::Sensors {
                prefix: self.prefix(prefix)?,
                period: self.seconds(period_seconds, 0.001)?,
            };
            if !settings.covers(sensors.prefix.as_name()) {
                return Err(
                    self.error(prefix.span(), "this is under none of iot.prefixes; add it there")
                );
            }
            settings.sensors.push(sensors);
        }
        let mobility = table.mobility.as_ref().filter(|_| settings.mobility != Mobility::None);
        if let Some(mode) = mobility.filter(|_| node_name.is_empty()) {
            return Err(
                self.error(mode.span(), "mobility needs node.name, and [[node.neighbours]]")
            );
        }
        let span = mobility.map(Spanned::span).or(table.sensors.first().map(|s| s.prefix.span()));
        match span.filter(|_| workers > 1 && !settings.is_shardable()) {
            Some(span) => {
                Err(self.error(span, "this must see every name in one place; use one worker"))
            }
            None => Ok(settings),
        }
    }
}
