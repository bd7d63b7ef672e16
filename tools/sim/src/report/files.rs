//! The files of `--out`: plots as SVG, one HTML report, and the tables.

use std::fs;
use std::path::Path;

use poolcache_plot::Report;
use poolcache_text::plain_lines;

use super::Results;
use crate::Error;
use crate::metrics::Visibility;

impl Results {
    /// Writes the tables, the plots and `report.html` into `folder`, which is made if need be.
    pub fn write(&self, folder: &Path) -> Result<(), Error> {
        fs::create_dir_all(folder).map_err(|why| Error::in_file(folder, why))?;
        let save = |name: &str, text: &str| {
            let path = folder.join(name);
            fs::write(&path, text).map_err(|why| Error::in_file(&path, why))
        };
        let plan = &self.measurements.plan;
        let mut report = Report::new(&plan.title);
        report.paragraph(&self.summary().join(" ")).list(self.notes());
        report
            .heading("Results")
            .table(&self.table(&self.metrics(&[Visibility::Always, Visibility::IfAny])));
        for metric in self.metrics(&[Visibility::Always, Visibility::IfAny, Visibility::Plotted]) {
            let chart = self.chart(metric);
            save(&format!("{}.svg", metric.key), chart.as_str())?;
            report.figure(&chart);
        }
        if !plan.nodes.is_empty() {
            let drawing = self.drawing();
            save("topology.svg", drawing.as_str())?;
            report.heading("Network").figure(&drawing);
            self.write_loads(folder)?;
        }
        report.heading("Further metrics");
        for metrics in self.metrics(&[Visibility::Plotted, Visibility::Listed]).chunks(7) {
            report.table(&self.table(metrics));
        }
        report.heading("Scenario").listing(&plan.scenario);
        save("report.html", &report.to_html())?;
        save("scenario.toml", &plain_lines(&plan.scenario))?;
        save("results.json", &self.to_json()?)?;
        self.write_metrics(folder)
    }
}
