//! What every picture is drawn with: shapes, text, colours and the legend.

use std::fmt;

use svg::node::element::{Element, Text, Title};
use svg::{Document, Node};

pub(crate) const INK: &str = "#222";
pub(crate) const GRID: &str = "#e2e2e2";
pub(crate) const FONT_SIZE: f64 = 12.0;
pub(crate) const ROW: f64 = 18.0;

/// A finished picture. It prints as an SVG file, and is safe to put in HTML.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Svg(String);

impl Svg {
    /// The text of the file.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Svg {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Replaces what XML cannot hold, even escaped.
pub(crate) fn printable(text: &str) -> String {
    let allowed = |c: char| (!c.is_control() || c == '\n') && c != '\u{fffe}' && c != '\u{ffff}';
    text.chars().map(|c| if allowed(c) { c } else { '\u{fffd}' }).collect()
}

/// A label short enough to stand beside a chart.
pub(crate) fn clipped(text: &str) -> String {
    const LONGEST: usize = 48;
    match text.char_indices().nth(LONGEST) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

/// The room that the widest label needs, generously: the viewer chooses the font.
pub(crate) fn widest<'a>(labels: impl IntoIterator<Item = &'a str>) -> f64 {
    let longest = labels.into_iter().map(|label| clipped(label).chars().count()).max();
    longest.unwrap_or(0) as f64 * FONT_SIZE * 0.62
}

/// The look of the series with this number. Forty differ before one repeats.
#[derive(Clone, Copy)]
pub(crate) struct Style(pub usize);

impl Style {
    const COLOURS: [&str; 10] = [
        "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c564b",
        "#444444", "#8f9a1b",
    ];

    pub fn colour(self) -> &'static str {
        Self::COLOURS[self.0 % Self::COLOURS.len()]
    }

    fn round(self) -> usize {
        self.0 / Self::COLOURS.len()
    }

    pub fn dashes(self) -> &'static str {
        ["none", "7 3", "2 3", "9 3 2 3"][self.round() % 4]
    }

    /// Bars have no dashes to tell them apart, so later rounds of colours are paler.
    pub fn opacity(self) -> f64 {
        [1.0, 0.6, 0.35, 0.15][self.round() % 4]
    }

    pub fn marker(self) -> Marker {
        use Marker::{Circle, Diamond, Square, Triangle};
        [Circle, Square, Triangle, Diamond][(self.0 % Self::COLOURS.len() + self.round()) % 4]
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Marker {
    Circle,
    Square,
    Triangle,
    Diamond,
}

pub(crate) type Xy = (f64, f64);

pub(crate) struct Canvas(Document);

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
            .set("fill", INK)
            .add(Title::new(printable(title)));
        let mut canvas = Self(document);
        canvas.add(rectangle((0.0, 0.0), (width, height)), &[("fill", "#fff")]);
        let heading = text((16.0, 24.0), title, "start");
        canvas.0.append(heading.set("font-size", 15).set("font-weight", "bold"));
        canvas
    }

    pub fn add(&mut self, mut element: Element, attributes: &[(&str, &str)]) {
        attributes.iter().for_each(|&(name, value)| element.assign(name, value));
        self.0.append(element);
    }

    pub fn line(&mut self, points: &[Xy], colour: &str) {
        self.add(polyline(points), &[("stroke", colour)]);
    }

    /// Text whose middle is at the height of `at`; `anchor` is `start`, `middle` or `end`.
    pub fn label(&mut self, at: Xy, label: &str, anchor: &str) {
        self.0.append(text((at.0, at.1 + FONT_SIZE * 0.35), label, anchor));
    }

    pub fn upright_label(&mut self, at: Xy, label: &str) {
        let turn = format!("rotate(-90 {:.1} {:.1})", at.0, at.1);
        self.0.append(text(at, label, "middle").set("transform", turn));
    }

    /// A line between two points, with a short cap across each end.
    pub fn error_bar(&mut self, from: Xy, to: Xy, colour: &str) {
        let (dx, dy) = if from.0 == to.0 { (3.0, 0.0) } else { (0.0, 3.0) };
        let cap = |(x, y): Xy| [(x - dx, y - dy), (x + dx, y + dy)];
        let ([a, b], [c, d]) = (cap(from), cap(to));
        self.line(&[a, b, from, to, c, d], colour);
    }

    pub fn finish(self) -> Svg {
        Svg(format!("{}\n", self.0))
    }
}

fn text(at: Xy, label: &str, anchor: &str) -> Text {
    Text::new(printable(label))
        .set("x", fixed(at.0))
        .set("y", fixed(at.1))
        .set("text-anchor", anchor)
}

fn fixed(value: f64) -> String {
    format!("{value:.1}")
}

fn through(tag: &str, points: &[Xy]) -> Element {
    let points: Vec<String> = points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
    let mut element = Element::new(tag);
    element.assign("points", points.join(" "));
    element
}

pub(crate) fn polyline(points: &[Xy]) -> Element {
    let mut element = through("polyline", points);
    element.assign("fill", "none");
    element
}

pub(crate) fn rectangle(a: Xy, b: Xy) -> Element {
    through("polygon", &[a, (b.0, a.1), b, (a.0, b.1)])
}

pub(crate) fn marker(shape: Marker, (x, y): Xy, radius: f64) -> Element {
    let (near, far) = (radius * 0.9, radius * 1.25);
    match shape {
        Marker::Square => rectangle((x - near, y - near), (x + near, y + near)),
        Marker::Triangle => {
            through("polygon", &[(x, y - far), (x + far, y + near), (x - far, y + near)])
        }
        Marker::Diamond => {
            through("polygon", &[(x, y - far), (x + far, y), (x, y + far), (x - far, y)])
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

/// Gives an element the text that a browser shows when it is pointed at.
pub(crate) fn with_tip(mut element: Element, tip: &str) -> Element {
    element.append(Title::new(printable(tip)));
    element
}

/// Names in columns beside a chart, as many columns as its height calls for.
pub(crate) struct Legend<'a> {
    names: Vec<&'a str>,
    rows: usize,
}

impl<'a> Legend<'a> {
    const SAMPLE: f64 = 36.0;

    pub fn new(mut names: Vec<&'a str>, height: f64) -> Self {
        if names.iter().all(|name| name.is_empty()) {
            names.clear();
        }
        let columns = names.len().div_ceil(((height / ROW) as usize).max(1)).max(1);
        Self { rows: names.len().div_ceil(columns).max(1), names }
    }

    fn column_width(names: &[&str]) -> f64 {
        Self::SAMPLE + widest(names.iter().copied()) + 12.0
    }

    pub fn width(&self) -> f64 {
        self.names.chunks(self.rows).map(Self::column_width).sum()
    }

    /// Draws the names, and has `sample` draw each series' look around a point.
    pub fn draw(
        &self,
        canvas: &mut Canvas,
        (mut x, y): Xy,
        sample: impl Fn(&mut Canvas, usize, Xy),
    ) {
        for (column, names) in self.names.chunks(self.rows).enumerate() {
            for (row, name) in names.iter().enumerate() {
                let y = y + ROW * (row as f64 + 0.5);
                sample(canvas, column * self.rows + row, (x + 15.0, y));
                canvas.label((x + Self::SAMPLE, y), &clipped(name), "start");
            }
            x += Self::column_width(names);
        }
    }
}
