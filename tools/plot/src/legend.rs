//! What tells one series from another: its look, and its name in the legend.

use crate::canvas::{Canvas, Xy, clipped, widest};

const ROW: f64 = 18.0;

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
