//! Bar charts with error bars. Bars are horizontal, so that many long names fit.

use crate::axis::{Axis, format_number};
use crate::canvas::{Canvas, FOREGROUND, Svg, Xy, max_label_width, rectangle, truncated};
use crate::legend::Legend;
use crate::style::Style;

const WIDTH: f64 = 400.0;
const TOP: f64 = 42.0;
const GAP: f64 = 8.0;

/// A measured value.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Bar {
    /// The bar's length. NaN stands for a missing value.
    pub value: f64,
    /// How far the error bar reaches to each side.
    pub error: f64,
}

/// Bars of one colour, one for each category.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct BarSeries {
    /// The name in the legend.
    pub name: String,
    /// One bar for each category, in their order.
    pub bars: Vec<Bar>,
}

/// A group of bars for each category.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct BarChart {
    /// The title above the chart.
    pub title: String,
    /// What the bars measure.
    pub axis: Axis,
    /// The names of the groups, from top to bottom.
    pub categories: Vec<String>,
    /// The bars. If no series has a name there is no legend.
    pub series: Vec<BarSeries>,
}

impl BarChart {
    /// Draws the chart, with each value written beside its bar.
    pub fn to_svg(&self) -> Svg {
        let bars = self.series.iter().flat_map(|series| &series.bars);
        let scale = self
            .axis
            .fit(bars.flat_map(|bar| [bar.value, bar.value + bar.error.copysign(bar.value)]));
        let thickness = if self.series.len() > 1 { 14.0 } else { 18.0 };
        let group = thickness * self.series.len().max(1) as f64 + GAP;
        let height = group * self.categories.len().max(1) as f64;
        let left = 24.0 + max_label_width(self.categories.iter().map(String::as_str));
        let (right, bottom) = (left + WIDTH, TOP + height);
        let legend = Legend::new(self.series.iter().map(|s| s.name.as_str()).collect(), height);
        let mut canvas = Canvas::new(right + 60.0 + legend.width(), bottom + 52.0, &self.title);

        canvas.x_grid(scale.ticks(), (left, TOP), WIDTH, bottom);
        canvas.label((left + WIDTH / 2.0, bottom + 36.0), &self.axis.label, "middle");

        let x = |value| left + scale.position(value) * WIDTH;
        for (row, category) in self.categories.iter().enumerate() {
            let top = TOP + group * row as f64;
            canvas.label((left - 8.0, top + group / 2.0), &truncated(category), "end");
            for (number, series) in self.series.iter().enumerate() {
                let Some(&Bar { value, error }) = series.bars.get(row) else { continue };
                let y = top + GAP / 2.0 + thickness * (number as f64 + 0.5);
                let mut end = x(0.0);
                if self.axis.can_show(value) {
                    let half = thickness / 2.0 - 0.5;
                    draw_bar(&mut canvas, (end, y - half), (x(value), y + half), Style(number));
                    end = end.max(x(value + error.max(0.0)));
                    if error > 0.0 {
                        canvas.error_bar((x(value - error), y), (x(value + error), y), FOREGROUND);
                    }
                }
                let text = if value.is_finite() {
                    format_number(value, value, 3)
                } else {
                    "–".to_owned()
                };
                canvas.label((end + 5.0, y), &text, "start");
            }
        }
        canvas
            .line(&[(x(0.0), TOP), (x(0.0), bottom), (left, bottom), (right, bottom)], FOREGROUND);
        legend.draw(&mut canvas, (right + 52.0, TOP), |canvas, number, (x, y)| {
            draw_bar(canvas, (x - 4.0, y - 6.0), (x + 14.0, y + 6.0), Style(number));
        });
        canvas.finish()
    }
}

fn draw_bar(canvas: &mut Canvas, a: Xy, b: Xy, style: Style) {
    let opacity = (style.opacity() * 0.8).to_string();
    let attributes =
        [("fill", style.colour()), ("fill-opacity", &opacity), ("stroke", style.colour())];
    canvas.add(rectangle(a, b), &attributes);
}
