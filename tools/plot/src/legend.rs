//! The legend beside a chart: a swatch and a name for each series.

use crate::canvas::{Canvas, Xy, max_label_width, truncated};

const ROW_HEIGHT: f64 = 18.0;

/// The names of the series, in as many columns as the chart's height requires.
pub(crate) struct Legend<'a> {
    names: Vec<&'a str>,
    rows: usize,
}

impl<'a> Legend<'a> {
    const SWATCH_WIDTH: f64 = 36.0;

    pub fn new(mut names: Vec<&'a str>, height: f64) -> Self {
        if names.iter().all(|name| name.is_empty()) {
            names.clear();
        }
        let columns = names.len().div_ceil(((height / ROW_HEIGHT) as usize).max(1)).max(1);
        Self { rows: names.len().div_ceil(columns).max(1), names }
    }

    fn column_width(names: &[&str]) -> f64 {
        Self::SWATCH_WIDTH + max_label_width(names.iter().copied()) + 12.0
    }

    pub fn width(&self) -> f64 {
        self.names.chunks(self.rows).map(Self::column_width).sum()
    }

    /// Draws the names, and calls `swatch` to draw each series' swatch around a point.
    pub fn draw(
        &self,
        canvas: &mut Canvas,
        (mut x, y): Xy,
        swatch: impl Fn(&mut Canvas, usize, Xy),
    ) {
        for (column, names) in self.names.chunks(self.rows).enumerate() {
            for (row, name) in names.iter().enumerate() {
                let y = y + ROW_HEIGHT * (row as f64 + 0.5);
                swatch(canvas, column * self.rows + row, (x + 15.0, y));
                canvas.label((x + Self::SWATCH_WIDTH, y), &truncated(name), "start");
            }
            x += Self::column_width(names);
        }
    }
}
