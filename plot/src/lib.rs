//! SVG plots and self-contained HTML reports.
