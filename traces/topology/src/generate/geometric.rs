//! Random geometric graphs: points in a square, joined where they are close.

use std::f64::consts::PI;

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::builder::{MapBuilder, delay};
use crate::{Error, Link, Position};

/// Routers at random in a square of side 1.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Geometric {
    /// How many routers.
    pub routers: u32,
    /// Routers closer than this are linked. The default usually connects them all.
    pub radius: Option<f64>,
    /// The delay of a link as long as the radius. Shorter ones take less.
    pub delay_ms: f64,
}

impl Default for Geometric {
    fn default() -> Self {
        Self { routers: 100, radius: None, delay_ms: 5.0 }
    }
}

impl Geometric {
    fn radius(&self) -> f64 {
        let routers = f64::from(self.routers.max(1));
        self.radius.unwrap_or(((routers.ln() + 4.0) / (PI * routers)).sqrt())
    }

    pub(super) fn size(&self) -> (f64, f64) {
        let routers = f64::from(self.routers);
        (routers, routers * routers / 2.0 * (PI * self.radius().powi(2)).min(1.0))
    }

    pub(super) fn build(&self, builder: &mut MapBuilder) -> Result<(), Error> {
        let (radius, longest) = (self.radius(), delay("delay_ms", self.delay_ms)?);
        if !(radius > 0.0 && radius <= 2.0) {
            return Err(Error::new("radius must be above 0 and at most 2; the square's side is 1"));
        }
        let mut points: Vec<(f64, f64)> = (0..self.routers).map(|_| builder.rng.random()).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let routers: Vec<_> = points.iter().map(|_| builder.add_router()).collect();
        for (index, (&(x, y), &router)) in points.iter().zip(&routers).enumerate() {
            builder.map[router].position = Some(Position::Plane(x, y));
            let later = points.iter().zip(&routers).skip(index + 1);
            for (point, &other) in later.take_while(|(point, _)| point.0 - x <= radius) {
                let distance = ((point.0 - x).powi(2) + (point.1 - y).powi(2)).sqrt();
                if distance <= radius {
                    builder.map.add_link(Link::new(
                        router,
                        other,
                        longest.mul_f64(distance / radius),
                    ));
                }
            }
        }
        Ok(())
    }
}
