//! Chooses and draws the picture of each metric, and of the map.

use std::collections::HashMap;

use poolcache_plot::{
    Axis, Bar, BarChart, BarSeries, LineChart, NetworkDrawing, Point, Series, Shape, Svg, Vertex,
};
use poolcache_topology::Role;

use super::tables::{DIMENSIONS, Dimension};
use super::{Results, Row};
use crate::Combination;
use crate::metrics::Metric;
use crate::sweep::plan::DrawnNode;

/// A swept number is drawn on a logarithmic axis if its values span more than this factor.
const LOG_SPAN: f64 = 20.0;

fn label(row: &Row, dimensions: &[Dimension]) -> String {
    let part = |(name, value): &Dimension| match *name {
        "scheme" | "policy" => value(&row.combination),
        _ => format!("{name} {}", value(&row.combination)),
    };
    dimensions.iter().map(part).collect::<Vec<_>>().join(", ")
}

/// Numbers labels in the order of their first appearance.
#[derive(Default)]
struct LabelIndex {
    list: Vec<String>,
    indices: HashMap<String, usize>,
}

impl LabelIndex {
    fn index(&mut self, name: String) -> usize {
        *self.indices.entry(name).or_insert_with_key(|name| {
            self.list.push(name.clone());
            self.list.len() - 1
        })
    }
}

impl Results {
    /// A line chart if a numeric setting was swept, otherwise a bar chart.
    pub(super) fn chart(&self, metric: &Metric) -> Svg {
        let mut varying = self.varying();
        let first = self.rows[0].combination.cache;
        let one_unit =
            self.rows.iter().all(|row| row.combination.cache.in_bytes() == first.in_bytes());
        let swept =
            varying.iter().position(|(name, _)| *name == "alpha" || *name == "cache" && one_unit);
        let swept = swept.map(|at| varying.remove(at).0);
        if varying.is_empty() {
            varying.push(DIMENSIONS[0]);
        }
        match swept {
            Some("alpha") => {
                self.lines(metric, &varying, "Zipf's alpha", |c| c.alpha.unwrap_or(0.0))
            }
            Some(_) => {
                let unit = if first.in_bytes() { "Bytes a router" } else { "Packets a router" };
                self.lines(metric, &varying, unit, |c| c.cache.amount() as f64)
            }
            None => self.bars(metric, &varying),
        }
    }

    fn lines(
        &self,
        metric: &Metric,
        others: &[Dimension],
        x_label: &str,
        x: fn(&Combination) -> f64,
    ) -> Svg {
        let (mut names, mut series) = (LabelIndex::default(), Vec::<Series>::new());
        for row in &self.rows {
            let at = names.index(label(row, others));
            series.resize_with(names.list.len(), || Series {
                name: names.list[at].clone(),
                points: Vec::new(),
            });
            let point =
                row.get(metric.key).map(|y| Point::new(x(&row.combination), y.mean).error(y.ci95));
            series[at].points.extend(point);
        }
        let xs = || self.rows.iter().map(|row| x(&row.combination));
        let (least, most) = (xs().fold(f64::MAX, f64::min), xs().fold(0.0, f64::max));
        let x = if least > 0.0 && most > least * LOG_SPAN {
            Axis::log(x_label)
        } else {
            Axis::fitted(x_label)
        };
        LineChart { title: metric.label.to_owned(), x, y: Axis::linear(metric.label), series }
            .to_svg()
    }

    fn bars(&self, metric: &Metric, varying: &[Dimension]) -> Svg {
        let (mut categories, mut names, mut series) =
            (LabelIndex::default(), LabelIndex::default(), Vec::<BarSeries>::new());
        for row in &self.rows {
            let category = categories.index(label(row, &varying[..1]));
            let at = names.index(label(row, &varying[1..]));
            series.resize_with(names.list.len(), || BarSeries {
                name: names.list[at].clone(),
                bars: Vec::new(),
            });
            series[at].bars.resize(categories.list.len(), Bar { value: f64::NAN, error: 0.0 });
            if let Some(value) = row.get(metric.key) {
                series[at].bars[category] = Bar { value: value.mean, error: value.ci95 };
            }
        }
        BarChart {
            title: metric.label.to_owned(),
            axis: Axis::linear(""),
            categories: categories.list,
            series,
        }
        .to_svg()
    }

    pub(super) fn drawing(&self) -> Svg {
        let plan = &self.measurements.plan;
        let vertex = |node: &DrawnNode| Vertex {
            label: node.label.as_ref().unwrap_or(&node.name).clone(),
            at: (node.at.0.into(), node.at.1.into()),
            shape: match node.role {
                Role::Router => Shape::Router,
                Role::Consumer => Shape::Consumer,
                Role::Producer => Shape::Producer,
            },
            group: node.pool.as_ref().map(|(number, _)| *number),
        };
        let vertices = plan.nodes.iter().map(vertex).collect();
        NetworkDrawing { title: "Topology".to_owned(), vertices, edges: plan.links.clone() }
            .to_svg()
    }
}
