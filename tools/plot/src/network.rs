//! Draws a network whose nodes already have positions.

use crate::canvas::{
    Canvas, FONT_SIZE, FOREGROUND, Svg, Xy, marker, max_label_width, polyline, truncated,
    with_tooltip,
};
use crate::legend::Legend;
use crate::style::{Marker, Style};

const SIDE: f64 = 760.0;
const MARGIN: f64 = 48.0;
/// With more routers than this, names appear only as tooltips.
const MAX_LABELS: usize = 45;
const UNGROUPED: &str = "#a9a9a9";

/// What a node is drawn as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// A circle.
    Router,
    /// A triangle.
    Consumer,
    /// A square.
    Producer,
}

/// A node of a drawing.
#[derive(Clone, Debug, PartialEq)]
pub struct Vertex {
    /// Its name.
    pub label: String,
    /// Its x and y in any unit, y growing upward.
    pub at: (f64, f64),
    /// What it is.
    pub shape: Shape,
    /// The number of its pool, which gives it its colour.
    pub group: Option<usize>,
}

/// Nodes and links.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct NetworkDrawing {
    /// The title above the drawing.
    pub title: String,
    /// The nodes.
    pub vertices: Vec<Vertex>,
    /// The links, as pairs of indices into `vertices`.
    pub edges: Vec<(usize, usize)>,
}

impl NetworkDrawing {
    /// Draws the network, keeping its proportions.
    pub fn to_svg(&self) -> Svg {
        let range = |axis: fn(&Vertex) -> f64| {
            let values = || self.vertices.iter().map(axis).filter(|value| value.is_finite());
            let low = values().reduce(f64::min).unwrap_or(0.0);
            (low, values().fold(low, f64::max) - low)
        };
        let ((x0, width), (y0, height)) = (range(|v| v.at.0), range(|v| v.at.1));
        let zoom = SIDE / width.max(height).max(1e-9);
        let at =
            |v: &Vertex| (MARGIN + (v.at.0 - x0) * zoom, MARGIN + (height - v.at.1 + y0) * zoom);
        let legend = Legend::new(vec!["router", "router in a pool", "consumer", "producer"], SIDE);
        let right = 2.0 * MARGIN + width * zoom;
        let bottom = 2.0 * MARGIN + (height * zoom).max(40.0);
        let mut canvas = Canvas::new(right + legend.width(), bottom, &self.title);

        let radius = (85.0 / (self.vertices.len() as f64).sqrt()).clamp(1.0, 7.0);
        let thickness = format!("{:.1}", (radius / 5.0).max(0.3));
        for &(a, b) in &self.edges {
            let (Some(a), Some(b)) = (self.vertices.get(a), self.vertices.get(b)) else { continue };
            let shared = a.group.filter(|_| a.group == b.group);
            let colour = shared.map_or("#c4c4c4", |group| Style(group).colour());
            canvas.add(
                polyline(&[at(a), at(b)]),
                &[("stroke", colour), ("stroke-width", &thickness)],
            );
        }
        for vertex in &self.vertices {
            draw_node(&mut canvas, vertex, at(vertex), radius);
        }
        let routers = || self.vertices.iter().filter(|vertex| vertex.shape == Shape::Router);
        if routers().count() <= MAX_LABELS {
            write_names(&mut canvas, routers().map(|v| (at(v), v.label.as_str())), radius);
        }
        legend.draw(&mut canvas, (right - 8.0, MARGIN), |canvas, number, at| {
            let shape = [Shape::Router, Shape::Router, Shape::Consumer, Shape::Producer][number];
            let group = (number == 1).then_some(0);
            draw_node(canvas, &Vertex { label: String::new(), at, shape, group }, at, 5.5);
        });
        canvas.finish()
    }
}

/// Writes each name above its node, or else below it, within the canvas. A name that would cover
/// another in both positions is left out.
fn write_names<'a>(canvas: &mut Canvas, names: impl Iterator<Item = (Xy, &'a str)>, radius: f64) {
    let mut taken: Vec<(Xy, f64)> = Vec::new();
    for ((x, y), name) in names {
        let half = max_label_width([name]) / 2.0;
        let is_free = |&(x, y): &Xy| {
            taken
                .iter()
                .all(|&(at, other)| (at.0 - x).abs() > half + other || (at.1 - y).abs() > FONT_SIZE)
        };
        let positions = [-1.0, 1.0].map(|side| (x.max(half), y + side * (radius + 7.0)));
        if let Some(at) = positions.into_iter().find(is_free) {
            canvas.label(at, &truncated(name), "middle");
            taken.push((at, half));
        }
    }
}

fn draw_node(canvas: &mut Canvas, vertex: &Vertex, at: (f64, f64), radius: f64) {
    let colour = vertex.group.map_or(UNGROUPED, |group| Style(group).colour());
    let (shape, fill, outline, radius) = match vertex.shape {
        Shape::Router => (Marker::Circle, colour, "none", radius),
        Shape::Consumer => (Marker::Triangle, "#fff", FOREGROUND, radius * 0.7),
        Shape::Producer => (Marker::Square, FOREGROUND, "none", radius * 0.85),
    };
    let mark = with_tooltip(marker(shape, at, radius), &vertex.label);
    canvas.add(mark, &[("fill", fill), ("stroke", outline), ("stroke-width", "0.7")]);
}
