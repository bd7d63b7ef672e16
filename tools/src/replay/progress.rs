//! The progress bar of a replay.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use poolcache_replay::Step;

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the templates are valid")
}

/// A bar that counts bytes until it is given a total; a pipe never has one. Dropping it clears it.
pub fn bar() -> ProgressBar {
    let bar = ProgressBar::no_length().with_style(style("reading {bytes} {elapsed}"));
    bar.with_finish(ProgressFinish::AndClear)
}

pub fn show(bar: &ProgressBar, step: Step) {
    let (label, done, total) = match step {
        Step::Reading(progress) => ("reading", progress.read, progress.total),
        Step::Looping(done, total) => ("replaying", done, Some(total)),
        _ => return,
    };
    if let Some(total) = total.filter(|&total| bar.length() != Some(total)) {
        bar.set_style(style("{msg} {wide_bar} {percent:>3}% {elapsed}"));
        bar.set_message(label);
        bar.set_length(total);
    }
    bar.set_position(done);
}
