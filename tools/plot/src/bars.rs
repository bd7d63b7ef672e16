//! Bar charts with error bars. Bars lie on their side, so that long names and many of them fit.

use crate::axis::{Axis, compact};
use crate::canvas::{Canvas, GRID, INK, Svg, Xy, clipped, rectangle, widest};
use crate::legend::{Legend, Style};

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
    /// For the legend.
    pub name: String,
    /// In the order of the categories.
    pub bars: Vec<Bar>,
}

/// A group of bars for each category.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct BarChart {
    /// Above the chart.
    pub title: String,
    /// What the bars measure.
    pub axis: Axis,
    /// From top to bottom.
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
        let left = 24.0 + widest(self.categories.iter().map(String::as_str));
        let (right, bottom) = (left + WIDTH, TOP + height);
        let legend = Legend::new(self.series.iter().map(|s| s.name.as_str()).collect(), height);
        let mut canvas = Canvas::new(right + 60.0 + legend.width(), bottom + 52.0, &self.title);

        for (place, label) in scale.ticks() {
            let x = left + place * WIDTH;
            canvas.line(&[(x, TOP), (x, bottom)], GRID);
            canvas.label((x, bottom + 14.0), &label, "middle");
        }
        canvas.label((left + WIDTH / 2.0, bottom + 36.0), &self.axis.label, "middle");

        let x = |value| left + scale.place(value) * WIDTH;
        for (row, category) in self.categories.iter().enumerate() {
            let top = TOP + group * row as f64;
            canvas.label((left - 8.0, top + group / 2.0), &clipped(category), "end");
            for (number, series) in self.series.iter().enumerate() {
                let Some(&Bar { value, error }) = series.bars.get(row) else { continue };
                let y = top + GAP / 2.0 + thickness * (number as f64 + 0.5);
                let mut end = x(0.0);
                if self.axis.can_show(value) {
                    let half = thickness / 2.0 - 0.5;
                    block(&mut canvas, (end, y - half), (x(value), y + half), Style(number));
                    end = end.max(x(value + error.max(0.0)));
                    if error > 0.0 {
                        canvas.error_bar((x(value - error), y), (x(value + error), y), INK);
                    }
                }
                let text =
                    if value.is_finite() { compact(value, value, 3) } else { "–".to_owned() };
                canvas.label((end + 5.0, y), &text, "start");
            }
        }
        canvas.line(&[(x(0.0), TOP), (x(0.0), bottom), (left, bottom), (right, bottom)], INK);
        legend.draw(&mut canvas, (right + 52.0, TOP), |canvas, number, (x, y)| {
            block(canvas, (x - 4.0, y - 6.0), (x + 14.0, y + 6.0), Style(number));
        });
        canvas.finish()
    }
}

fn block(canvas: &mut Canvas, a: Xy, b: Xy, style: Style) {
    let opacity = (style.opacity() * 0.8).to_string();
    let look = [("fill", style.colour()), ("fill-opacity", &opacity), ("stroke", style.colour())];
    canvas.add(rectangle(a, b), &look);
}
