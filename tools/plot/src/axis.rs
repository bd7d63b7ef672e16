//! Axes: their range, their ticks and how numbers are written on them.

/// How one dimension of a chart is labelled and scaled.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Axis {
    pub(crate) label: String,
    log: bool,
    from_zero: bool,
}

impl Axis {
    /// A linear axis that starts at zero.
    pub fn linear(label: impl Into<String>) -> Self {
        Self { label: label.into(), log: false, from_zero: true }
    }

    /// A linear axis that covers only the values.
    pub fn fitted(label: impl Into<String>) -> Self {
        Self { label: label.into(), log: false, from_zero: false }
    }

    /// A logarithmic axis. Values of zero or less cannot be drawn on it.
    pub fn log(label: impl Into<String>) -> Self {
        Self { label: label.into(), log: true, from_zero: false }
    }

    pub(crate) fn can_show(&self, value: f64) -> bool {
        value.abs() < 1e100 && (!self.log || value > 1e-100)
    }

    pub(crate) fn fit(&self, values: impl Iterator<Item = f64>) -> Scale {
        let shown = values.filter(|&value| self.can_show(value));
        let (low, high) = shown
            .chain(self.from_zero.then_some(0.0))
            .fold(None, |range, v| Some(range.map_or((v, v), |(a, b)| (v.min(a), v.max(b)))))
            .unwrap_or((1.0, 1.0));
        let ticks = if self.log { log_ticks(low, high) } else { linear_ticks(low, high) };
        Scale { log: self.log, ticks }
    }
}

/// An axis fitted to its values. The first and last tick are its ends.
pub(crate) struct Scale {
    log: bool,
    ticks: Vec<f64>,
}

impl Scale {
    /// The position of a value along the axis, from 0 to 1.
    pub fn position(&self, value: f64) -> f64 {
        let (low, high) = (self.ticks[0], self.ticks[self.ticks.len() - 1]);
        let scaled = |value: f64| if self.log { value.ln() } else { value };
        (scaled(value.max(low).min(high)) - scaled(low)) / (scaled(high) - scaled(low))
    }

    /// Each tick's position and label.
    pub fn ticks(&self) -> Vec<(f64, String)> {
        let largest = self.ticks.iter().fold(0.0, |most: f64, tick| most.max(tick.abs()));
        let label = |tick: f64| format_number(tick, if self.log { tick } else { largest }, 7);
        self.ticks.iter().map(|&tick| (self.position(tick), label(tick))).collect()
    }
}

fn linear_ticks(mut low: f64, mut high: f64) -> Vec<f64> {
    let size = low.abs().max(high.abs());
    if size < 1e-100 {
        (low, high) = (0.0, 1.0);
    } else if high - low < size * 1e-5 {
        (low, high) = (low - size / 10.0, high + size / 10.0);
    }
    let least = (high - low) / 8.0;
    let decade = 10f64.powf(least.log10().floor());
    let step = [1.0, 2.0, 5.0].into_iter().find(|m| m * decade >= least).unwrap_or(10.0) * decade;
    let (first, last) = ((low / step + 1e-9).floor() as i64, (high / step - 1e-9).ceil() as i64);
    (first..=last).map(|number| number as f64 * step).collect()
}

fn log_ticks(low: f64, high: f64) -> Vec<f64> {
    let (low, high) = if high < low * 1.001 { (low / 2.0, high * 2.0) } else { (low, high) };
    let (first, last) = (low.log10().floor() as i32, high.log10().ceil() as i32);
    let multiples: &[f64] = if last - first <= 3 { &[1.0, 2.0, 5.0] } else { &[1.0] };
    let stride = (last - first) / 10 + 1;
    let decades = (first..=last + stride).step_by(stride as usize);
    let all: Vec<f64> =
        decades.flat_map(|d| multiples.iter().map(move |m| m * 10f64.powi(d))).collect();
    let start = all.iter().rposition(|&tick| tick <= low * (1.0 + 1e-9)).unwrap_or(0);
    let end = all.iter().position(|&tick| tick >= high * (1.0 - 1e-9)).unwrap_or(all.len() - 1);
    all[start..=end].to_vec()
}

/// Writes `value` with at most `digits` significant digits, in the unit (k, M, G) that suits `size`.
pub(crate) fn format_number(value: f64, size: f64, digits: i32) -> String {
    let (unit, suffix) = match size.abs() {
        _ if value == 0.0 => return "0".to_owned(),
        size if !(1e-5..1e15).contains(&size) => {
            let rounded = format!("{value:.*e}", digits as usize - 1).parse().unwrap_or(value);
            return format!("{rounded:e}");
        }
        1e12.. => (1e12, "T"),
        1e9.. => (1e9, "G"),
        1e6.. => (1e6, "M"),
        1e4.. => (1e3, "k"),
        _ => (1.0, ""),
    };
    let value = value / unit;
    let decimals = (digits - 1 - value.abs().log10().floor() as i32).clamp(0, 12) as usize;
    let text = format!("{value:.decimals$}");
    let text = if decimals > 0 { text.trim_end_matches('0').trim_end_matches('.') } else { &text };
    format!("{text}{suffix}")
}
