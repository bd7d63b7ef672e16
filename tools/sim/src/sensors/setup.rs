//! What each router is told about sensors under one combination.

use std::time::Duration;

use poolcache_dataplane::iot::{self, Freshness, Mobility, Settings};
use poolcache_dataplane::scheme::{NodeInfo, Role as NeighbourRole, SchemeKind};
use poolcache_topology::{NodeId, Role};
use poolcache_wire::NameBuf;

use crate::scenario::Sensors;
use crate::world::World;
use crate::{Combination, Error, Scenario};

/// Reporting sensors are all created at the start, so their number is limited.
const MAX_REPORTING: u64 = 1_000_000;

pub(crate) struct SensorSetup {
    settings: Settings,
    has_sensors: bool,
    /// Whether sensors send their changes unsolicited.
    pub reports: bool,
    /// The controller, which only the scheme CCC has.
    controller: Option<NodeId>,
}

impl SensorSetup {
    pub fn new(
        scenario: &Scenario,
        combination: &Combination,
        kind: SchemeKind,
        world: &World,
    ) -> Result<Self, Error> {
        let mut settings = Settings::default();
        settings.freshness = combination.freshness.parse()?;
        settings.mobility = combination.mobility.parse()?;
        let mut reports = false;
        if let Some(sensors) = &scenario.sensors {
            // The policy LFF evicts by forecast, so gateways must make forecasts.
            if settings.freshness == Freshness::None && combination.has_policy("lff") {
                settings.freshness = Freshness::Forecast;
            }
            let (seconds, movement) =
                (Duration::from_secs_f64, sensors.movement.clone().unwrap_or_default());
            (settings.expiration, settings.margin) = (seconds(sensors.expiration), sensors.margin);
            (settings.setup, settings.keep_alive) =
                (seconds(movement.setup), seconds(movement.keep_alive));
            settings.max_names = MAX_REPORTING as usize;
            reports = sensors.report
                && (matches!(settings.freshness, Freshness::Event | Freshness::Forecast)
                    || settings.mobility == Mobility::Afirm);
        }
        if reports && scenario.workload.trace.is_none() && scenario.workload.names > MAX_REPORTING {
            return Err(Error::new(format!(
                "at most {MAX_REPORTING} sensors can report; lower workload.names, or set sensors.report = false"
            )));
        }
        let controller = if kind.name == "ccc" { choose_controller(world, kind)? } else { None };
        Ok(Self { settings, has_sensors: scenario.sensors.is_some(), reports, controller })
    }

    /// Whether a sensor announces itself when it enters a cell.
    pub(super) fn announces(&self) -> bool {
        self.settings.mobility == Mobility::Afirm
    }

    pub fn configure(&self, world: &World, id: NodeId, node: &mut NodeInfo) {
        node.iot = self.settings.clone();
        if self.has_sensors && node.faces(NeighbourRole::Producer).next().is_some() {
            node.iot.sensors.push(iot::Sensors { prefix: NameBuf::new(), period: None });
        }
        if let Some(controller) = self.controller {
            node.controller = Some(world.map[controller].name().to_owned());
            node.iot.system = world.map[id].pool.clone().or_else(|| world.map[id].domain.clone());
        }
    }

    /// What the report should say about the defaults that were chosen.
    pub fn notes(&self, scenario: &Scenario, world: &World) -> Vec<String> {
        let controller = self.controller.map(|controller| {
            format!(
                "ccc: The controller is {:?}, the most central router. Each pool, stub or other router is a system.",
                world.map[controller].name()
            )
        });
        let plain = Sensors { movement: None, ..scenario.sensors.clone().unwrap_or_default() };
        let usual = (self.has_sensors && plain == Sensors::default()).then(|| {
            let [least, most] = plain.interval;
            format!("Each name is a sensor that changes every {least} to {most} s, half of them periodically.")
        });
        let movement = scenario.sensors.as_ref().and_then(|sensors| sensors.movement.as_ref()).map(|movement| {
            format!(
                "Sensors change cells every {} s on average. The loss ratio counts every Interest that brought nothing.",
                movement.stay
            )
        });
        [controller, usual, movement].into_iter().flatten().collect()
    }
}

fn choose_controller(world: &World, kind: SchemeKind) -> Result<Option<NodeId>, Error> {
    world.check_betweenness(kind)?;
    Ok(world.most_central(world.map.with_role(Role::Router)))
}
