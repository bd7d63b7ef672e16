//! SVG charts, drawings of networks, tables, and self-contained HTML reports.
//!
//! Every label is plain text: markup in it is escaped. The same input gives the same bytes.
//!
//! ```
//! use poolcache_plot::{Axis, LineChart, Point, Report, Series};
//!
//! let points = vec![Point::new(10.0, 0.31), Point::new(100.0, 0.58).error(0.02)];
//! let chart = LineChart {
//!     title: "Hit ratio by cache size".into(),
//!     x: Axis::log("Packets"),
//!     y: Axis::linear("Hit ratio"),
//!     series: vec![Series { name: "lru".into(), points }],
//! };
//! let html = Report::new("Replay").figure(&chart.to_svg()).to_html();
//! assert!(html.contains("<svg"));
//! ```

mod axis;
mod bars;
mod canvas;
mod legend;
mod lines;
mod network;
mod report;
mod style;
mod table;

pub use axis::Axis;
pub use bars::{Bar, BarChart, BarSeries};
pub use canvas::Svg;
pub use lines::{LineChart, Point, Series};
pub use network::{NetworkDrawing, Shape, Vertex};
pub use report::Report;
pub use table::Table;
