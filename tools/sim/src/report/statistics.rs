//! Means over runs, with their confidence intervals.

use serde::Serialize;

/// Student's t at 97.5%, for 1 to 30 degrees of freedom.
const STUDENT: [f64; 30] = [
    12.7062, 4.3027, 3.1824, 2.7764, 2.5706, 2.4469, 2.3646, 2.3060, 2.2622, 2.2281, 2.2010,
    2.1788, 2.1604, 2.1448, 2.1314, 2.1199, 2.1098, 2.1009, 2.0930, 2.0860, 2.0796, 2.0739, 2.0687,
    2.0639, 2.0595, 2.0555, 2.0518, 2.0484, 2.0452, 2.0423,
];

/// A mean over runs.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Estimate {
    /// The mean.
    pub mean: f64,
    /// Half the width of its 95% confidence interval; 0 for a single run.
    pub ci95: f64,
}

impl Estimate {
    /// `None` without samples.
    pub(crate) fn of(samples: impl Iterator<Item = f64>) -> Option<Self> {
        // Welford's method gives exactly 0 for equal samples.
        let (mut count, mut mean, mut squares) = (0, 0.0, 0.0);
        for sample in samples {
            count += 1;
            let step = sample - mean;
            mean += step / count as f64;
            squares += step * (sample - mean);
        }
        let ci95 = match count {
            0 => return None,
            1 => 0.0,
            _ => student(count - 1) * (squares / (count - 1) as f64 / count as f64).sqrt(),
        };
        Some(Self { mean, ci95 })
    }
}

fn student(freedom: usize) -> f64 {
    // Beyond the table, the first terms of the Cornish-Fisher series are good to four digits.
    let n = freedom as f64;
    STUDENT.get(freedom - 1).copied().unwrap_or(1.959_964 + 2.372_27 / n + 2.822_5 / (n * n))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_follow_students_distribution() {
        let Estimate { mean, ci95 } = Estimate::of([1.0, 2.0, 3.0, 6.0].into_iter()).unwrap();
        assert_eq!(mean, 3.0);
        assert!((ci95 - 3.4374).abs() < 1e-3);
        assert!((student(40) - 2.0211).abs() < 1e-4 && (student(120) - 1.9799).abs() < 1e-4);
        assert_eq!(Estimate::of([0.1; 7].into_iter()), Some(Estimate { mean: 0.1, ci95: 0.0 }));
    }
}
