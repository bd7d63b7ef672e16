//! Line charts with error bars.

use crate::axis::{Axis, format_number};
use crate::canvas::{
    Canvas, FOREGROUND, GRID, Svg, Xy, marker, max_label_width, polyline, with_tooltip,
};
use crate::legend::Legend;
use crate::style::Style;

const WIDTH: f64 = 480.0;
const HEIGHT: f64 = 300.0;
const TOP: f64 = 46.0;
/// A series with more points than this is drawn as a bare line.
const MAX_MARKERS: usize = 40;

/// A measured value.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Point {
    /// The horizontal coordinate.
    pub x: f64,
    /// The vertical coordinate.
    pub y: f64,
    /// How far the error bar reaches above and below.
    pub error: f64,
}

impl Point {
    /// A point without an error bar.
    pub fn new(x: f64, y: f64) -> Self {
        Self { x, y, error: 0.0 }
    }

    /// The same point with an error bar.
    pub fn error(self, error: f64) -> Self {
        Self { error, ..self }
    }
}

/// One line.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Series {
    /// The name in the legend.
    pub name: String,
    /// The points, in any order.
    pub points: Vec<Point>,
}

/// Lines over two numeric axes.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LineChart {
    /// The title above the chart.
    pub title: String,
    /// The horizontal axis.
    pub x: Axis,
    /// The vertical axis.
    pub y: Axis,
    /// The lines. If none has a name there is no legend.
    pub series: Vec<Series>,
}

impl LineChart {
    /// Draws the chart. Points that its axes cannot show are left out, and a note counts them.
    pub fn to_svg(&self) -> Svg {
        let shown = |point: &&Point| self.x.can_show(point.x) && self.y.can_show(point.y);
        let all = || self.series.iter().flat_map(|series| &series.points);
        let xs = self.x.fit(all().filter(shown).map(|p| p.x));
        let ys = self.y.fit(all().filter(shown).flat_map(|p| [p.y, p.y - p.error, p.y + p.error]));
        let y_ticks = ys.ticks();
        let left = 40.0 + max_label_width(y_ticks.iter().map(|(_, label)| label.as_str()));
        let (right, bottom) = (left + WIDTH, TOP + HEIGHT);
        let legend = Legend::new(self.series.iter().map(|s| s.name.as_str()).collect(), HEIGHT);
        let mut canvas = Canvas::new(right + 28.0 + legend.width(), bottom + 52.0, &self.title);

        canvas.x_grid(xs.ticks(), (left, TOP), WIDTH, bottom);
        for (position, label) in y_ticks {
            let y = bottom - position * HEIGHT;
            canvas.line(&[(left, y), (right, y)], GRID);
            canvas.label((left - 8.0, y), &label, "end");
        }
        canvas.line(&[(left, TOP), (left, bottom), (right, bottom)], FOREGROUND);
        canvas.label((left + WIDTH / 2.0, bottom + 36.0), &self.x.label, "middle");
        canvas.vertical_label((20.0, TOP + HEIGHT / 2.0), &self.y.label);

        let at = |x, y| (left + xs.position(x) * WIDTH, bottom - ys.position(y) * HEIGHT);
        for (number, series) in self.series.iter().enumerate() {
            let style = Style(number);
            let mut points: Vec<&Point> = series.points.iter().filter(shown).collect();
            points.sort_by(|a, b| a.x.total_cmp(&b.x));
            draw_line(&mut canvas, &points.iter().map(|p| at(p.x, p.y)).collect::<Vec<_>>(), style);
            for &&Point { x, y, error } in &points {
                if error > 0.0 {
                    canvas.error_bar(at(x, y - error), at(x, y + error), style.colour());
                }
                if points.len() <= MAX_MARKERS {
                    let tooltip = format!(
                        "{} {}: {}",
                        series.name,
                        format_number(x, x, 4),
                        format_number(y, y, 4)
                    );
                    let mark = with_tooltip(marker(style.marker(), at(x, y), 3.2), tooltip.trim());
                    canvas.add(mark, &[("fill", style.colour())]);
                }
            }
        }
        legend.draw(&mut canvas, (right + 20.0, TOP), |canvas, number, (x, y)| {
            let style = Style(number);
            draw_line(canvas, &[(x - 15.0, y), (x + 15.0, y)], style);
            canvas.add(marker(style.marker(), (x, y), 3.2), &[("fill", style.colour())]);
        });
        let hidden = all().count() - all().filter(shown).count();
        if hidden > 0 {
            canvas.label((right, TOP - 8.0), &format!("points off the scale: {hidden}"), "end");
        }
        canvas.finish()
    }
}

fn draw_line(canvas: &mut Canvas, points: &[Xy], style: Style) {
    let attributes =
        [("stroke", style.colour()), ("stroke-width", "1.7"), ("stroke-dasharray", style.dashes())];
    canvas.add(polyline(points), &attributes);
}
