//! The SVG canvas on which every picture is drawn, with its shapes and text.

use std::fmt;

use poolcache_text::plain;
use svg::node::element::{Element, Text, Title};
use svg::{Document, Node};

use crate::style::Marker;

pub(crate) const FOREGROUND: &str = "#222";
pub(crate) const GRID: &str = "#e2e2e2";
pub(crate) const FONT_SIZE: f64 = 12.0;

/// A finished picture. It prints as an SVG file, and is safe to put in HTML.
#[derive(Clone, Debug, PartialEq)]
pub struct Svg {
    text: String,
    /// In pixels.
    pub(crate) width: f64,
}

impl Svg {
    /// The text of the file.
    pub fn as_str(&self) -> &str {
        &self.text
    }
}

impl fmt::Display for Svg {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// Shortens a label to fit beside a chart.
pub(crate) fn truncated(text: &str) -> String {
    const LONGEST: usize = 48;
    match text.char_indices().nth(LONGEST) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

/// Estimates the width of the widest label. It errs on the wide side, since the viewer chooses the
/// font.
pub(crate) fn max_label_width<'a>(labels: impl IntoIterator<Item = &'a str>) -> f64 {
    let longest = labels.into_iter().map(|label| truncated(label).chars().count()).max();
    longest.unwrap_or(0) as f64 * FONT_SIZE * 0.62
}

pub(crate) type Xy = (f64, f64);

pub(crate) struct Canvas {
    document: Document,
    width: f64,
}

impl Canvas {
    pub fn new(width: f64, height: f64, title: &str) -> Self {
        let width = width.max(title.chars().count().min(200) as f64 * 9.0 + 32.0).ceil();
        let height = height.ceil();
        let document = Document::new()
            .set("viewBox", (0, 0, width, height))
            .set("width", width)
            .set("height", height)
            .set("role", "img")
            .set("font-family", "Helvetica, Arial, sans-serif")
            .set("font-size", FONT_SIZE)
            .set("fill", FOREGROUND)
            .add(Title::new(plain(title)));
        let mut canvas = Self { document, width };
        canvas.add(rectangle((0.0, 0.0), (width, height)), &[("fill", "#fff")]);
        let heading = text((16.0, 24.0), title, "start");
        canvas.document.append(heading.set("font-size", 15).set("font-weight", "bold"));
        canvas
    }

    pub fn add(&mut self, mut element: Element, attributes: &[(&str, &str)]) {
        attributes.iter().for_each(|&(name, value)| element.assign(name, value));
        self.document.append(element);
    }

    pub fn line(&mut self, points: &[Xy], colour: &str) {
        self.add(polyline(points), &[("stroke", colour)]);
    }

    /// Draws text, centred vertically on `at`. `anchor` is `start`, `middle` or `end`.
    pub fn label(&mut self, at: Xy, label: &str, anchor: &str) {
        self.document.append(text((at.0, at.1 + FONT_SIZE * 0.35), label, anchor));
    }

    pub fn vertical_label(&mut self, at: Xy, label: &str) {
        let turn = format!("rotate(-90 {:.1} {:.1})", at.0, at.1);
        self.document.append(text(at, label, "middle").set("transform", turn));
    }

    /// Draws a grid line and a label for each tick of the x axis.
    pub fn x_grid(&mut self, ticks: Vec<(f64, String)>, (left, top): Xy, width: f64, bottom: f64) {
        for (position, label) in ticks {
            let x = left + position * width;
            self.line(&[(x, top), (x, bottom)], GRID);
            self.label((x, bottom + 14.0), &label, "middle");
        }
    }

    /// A line between two points, with a short cap across each end.
    pub fn error_bar(&mut self, from: Xy, to: Xy, colour: &str) {
        let (dx, dy) = if from.0 == to.0 { (3.0, 0.0) } else { (0.0, 3.0) };
        let cap = |(x, y): Xy| [(x - dx, y - dy), (x + dx, y + dy)];
        let ([a, b], [c, d]) = (cap(from), cap(to));
        self.line(&[a, b, from, to, c, d], colour);
    }

    pub fn finish(self) -> Svg {
        Svg { text: format!("{}\n", self.document), width: self.width }
    }
}

fn text(at: Xy, label: &str, anchor: &str) -> Text {
    Text::new(plain(label)).set("x", fixed(at.0)).set("y", fixed(at.1)).set("text-anchor", anchor)
}

fn fixed(value: f64) -> String {
    format!("{value:.1}")
}

fn with_points(tag: &str, points: &[Xy]) -> Element {
    let points: Vec<String> = points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
    let mut element = Element::new(tag);
    element.assign("points", points.join(" "));
    element
}

pub(crate) fn polyline(points: &[Xy]) -> Element {
    let mut element = with_points("polyline", points);
    element.assign("fill", "none");
    element
}

pub(crate) fn rectangle(a: Xy, b: Xy) -> Element {
    with_points("polygon", &[a, (b.0, a.1), b, (a.0, b.1)])
}

pub(crate) fn marker(shape: Marker, (x, y): Xy, radius: f64) -> Element {
    let (near, far) = (radius * 0.9, radius * 1.25);
    match shape {
        Marker::Square => rectangle((x - near, y - near), (x + near, y + near)),
        Marker::Triangle => {
            with_points("polygon", &[(x, y - far), (x + far, y + near), (x - far, y + near)])
        }
        Marker::Diamond => {
            with_points("polygon", &[(x, y - far), (x + far, y), (x, y + far), (x - far, y)])
        }
        Marker::Circle => {
            let mut circle = Element::new("circle");
            for (name, value) in [("cx", x), ("cy", y), ("r", radius)] {
                circle.assign(name, fixed(value));
            }
            circle
        }
    }
}

/// Gives an element a tooltip.
pub(crate) fn with_tooltip(mut element: Element, tooltip: &str) -> Element {
    element.append(Title::new(plain(tooltip)));
    element
}
