//! Forecasts the interval until a sensor's next event with a textbook ARMA model.
//!
//! The autoregressive part is fitted by Yule-Walker. The moving average is fitted to its residuals
//! by the innovations algorithm. Each order grows for as long as the next correlation is
//! significant.

use arrayvec::ArrayVec;

/// How many intervals a forecast looks back on.
pub const HISTORY: usize = 30;
/// With fewer intervals no model is fitted.
const MIN_HISTORY: usize = 8;
/// Thirty values cannot support more coefficients of either kind.
const MAX_ORDER: usize = 5;
/// The 0.975 quantile of the standard normal distribution.
const SIGNIFICANT: f64 = 1.959_963_984_540_054;
/// A variance below this share of the one it came from is rounding error.
const SINGULAR: f64 = 1e-12;

type Series = ArrayVec<f64, { HISTORY + 1 }>;

/// A model of a series, and what it expects next.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Arma {
    /// The autoregressive coefficients, lag 1 first.
    pub ar: ArrayVec<f64, MAX_ORDER>,
    /// The moving average's coefficients, lag 1 first.
    pub ma: ArrayVec<f64, MAX_ORDER>,
    /// The expected next value.
    pub next: f64,
    /// The standard deviation of its error.
    pub deviation: f64,
}

impl Arma {
    /// Fits the last [`HISTORY`] values. `None` if they are too few, constant or not finite, or if
    /// the fit is singular.
    pub fn fit(values: &[f64]) -> Option<Self> {
        let values = &values[values.len().saturating_sub(HISTORY)..];
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let centred: Series = values.iter().map(|value| value - mean).collect();
        let covariances = autocovariances(&centred);
        if values.len() < MIN_HISTORY || covariances[0] <= SINGULAR * mean * mean {
            return None;
        }
        let partial = |lag| yule_walker(&covariances, lag)?.last().copied();
        let ar = yule_walker(&covariances, order(centred.len(), partial))?;
        let residual = |at: usize| centred[at] - predict(&ar, &centred[..at]);
        let residuals: Series = (ar.len()..centred.len()).map(residual).collect();

        let covariances = autocovariances(&residuals);
        let lags = order(residuals.len(), |lag| Some(covariances[lag] / covariances[0]));
        let (ma, variance) = innovations(&covariances, lags)?;
        let next = mean + predict(&ar, &centred) + predict_moving_average(&ma, &residuals)?;
        next.is_finite().then(|| Self {
            ar: ar.into_iter().collect(),
            ma,
            next,
            deviation: variance.sqrt(),
        })
    }
}

/// Forecasts the next interval, less `margin` standard deviations of the forecast's error. If no
/// model fits or the result is not positive, returns the shortest recent interval, or 0 if there is
/// none.
pub fn forecast(intervals: &[f64], margin: f64) -> f64 {
    let expected = Arma::fit(intervals).map(|model| model.next - margin * model.deviation);
    expected
        .filter(|&next| next > 0.0 && next.is_finite())
        .unwrap_or_else(|| shortest_recent(intervals))
}

/// The shortest recent interval, or 0 if there is none.
fn shortest_recent(intervals: &[f64]) -> f64 {
    let recent = intervals.iter().rev().take(HISTORY).copied().filter(|value| value.is_finite());
    recent.reduce(f64::min).unwrap_or(0.0).max(0.0)
}

/// The sample autocovariances for lags 0 to [`MAX_ORDER`].
fn autocovariances(series: &[f64]) -> [f64; MAX_ORDER + 1] {
    let mean = series.iter().sum::<f64>() / series.len() as f64;
    std::array::from_fn(|lag| {
        let products =
            series.iter().zip(series.iter().skip(lag)).map(|(a, b)| (a - mean) * (b - mean));
        products.sum::<f64>() / series.len() as f64
    })
}

/// The model's order: the number of leading lags whose correlation is significant.
fn order(length: usize, correlation: impl Fn(usize) -> Option<f64>) -> usize {
    let bound = SIGNIFICANT / (length as f64).sqrt();
    (1..=MAX_ORDER).take_while(|&lag| correlation(lag).is_some_and(|r| r.abs() >= bound)).count()
}

/// Solves the Yule-Walker equations by Durbin and Levinson's recursion.
fn yule_walker(covariances: &[f64], order: usize) -> Option<Series> {
    let (mut weights, mut variance) = (Series::new(), covariances[0]);
    for lag in 1..=order {
        let partial = (covariances[lag] - predict(&weights, &covariances[..lag])) / variance;
        let mirrored = weights.iter().zip(weights.iter().rev());
        weights = mirrored.map(|(a, b)| a - partial * b).chain([partial]).collect();
        variance *= 1.0 - partial * partial;
        if variance.is_nan() || variance <= SINGULAR * covariances[0] {
            return None;
        }
    }
    Some(weights)
}

fn predict(weights: &[f64], past: &[f64]) -> f64 {
    weights.iter().zip(past.iter().rev()).map(|(weight, value)| weight * value).sum()
}

/// The coefficients of a moving average, and the variance of its noise.
fn innovations(covariances: &[f64], order: usize) -> Option<(ArrayVec<f64, MAX_ORDER>, f64)> {
    let mut theta = [[0.0; MAX_ORDER + 1]; MAX_ORDER + 1];
    let mut variances = [covariances[0]; MAX_ORDER + 1];
    for n in 1..=order {
        for k in 0..n {
            let known: f64 = (0..k).map(|j| theta[k][k - j] * theta[n][n - j] * variances[j]).sum();
            theta[n][n - k] = (covariances[n - k] - known) / variances[k];
        }
        variances[n] -= (0..n).map(|j| theta[n][n - j].powi(2) * variances[j]).sum::<f64>();
    }
    let coefficients = theta[order][1..=order].iter().copied().collect();
    (variances[order] > 0.0).then_some((coefficients, variances[order]))
}

/// The best linear prediction from a finite past. Unlike the recursion over past errors, it is
/// stable whether or not the moving average is invertible.
fn predict_moving_average(ma: &[f64], past: &[f64]) -> Option<f64> {
    if ma.is_empty() {
        return Some(0.0);
    }
    let terms = || [1.0].iter().chain(ma);
    let covariance = |lag| terms().zip(terms().skip(lag)).map(|(a, b)| a * b).sum();
    let covariances: Series = (0..=past.len()).map(covariance).collect();
    Some(predict(&yule_walker(&covariances, past.len())?, past))
}
