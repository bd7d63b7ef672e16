//! The ARMA fit against statsmodels, and the forecast on series that have no model.

use poolcache_dataplane::iot::{Arma, forecast};
use rand::{Rng, SeedableRng};

#[test]
fn the_fit_agrees_with_statsmodels() {
    let numbers = |line: &str| line.split(' ').skip(1).map(|n| n.parse().unwrap()).collect();
    let lines: Vec<Vec<f64>> = include_str!("arma_reference.txt").lines().map(numbers).collect();
    let cases = lines.as_chunks::<4>().0;
    assert!(cases.iter().any(|[_, ar, ma, _]| ar.len() > 1 && ma.len() > 1));
    for [series, ar, ma, next] in cases {
        let model = Arma::fit(series).unwrap();
        let found: [&[f64]; 3] = [&model.ar, &model.ma, &[model.next, model.deviation]];
        for (found, expected) in found.into_iter().zip([ar, ma, next]) {
            assert_eq!(found.len(), expected.len(), "{series:?}");
            let agree = found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-7);
            assert!(agree, "{found:?} is not {expected:?}");
        }
    }
}

#[test]
fn without_a_model_the_forecast_is_the_shortest_interval() {
    assert_eq!(forecast(&[], 0.0), 0.0);
    assert_eq!(forecast(&[9.0, 4.0, 7.0], 0.0), 4.0);
    assert_eq!(forecast(&[0.1; 30], 0.0), 0.1);
    assert_eq!(forecast(&[[5.0; 29].as_slice(), &[f64::NAN]].concat(), 0.0), 5.0);
    assert_eq!(forecast(&[3.0, 90.0, 40.0, 7.0, 66.0, 12.0, 80.0, 30.0, 55.0], 100.0), 3.0);
}

#[test]
fn only_the_last_thirty_intervals_count() {
    let recent: Vec<f64> = (0..30).map(|n| f64::from(n * 7 % 11 + 20)).collect();
    assert_eq!(forecast(&[&[1e6; 9], &recent[..]].concat(), 0.0), forecast(&recent, 0.0));
}

#[test]
fn no_series_gives_a_negative_or_undefined_time() {
    let values = [0.0, 1e-300, 1e-9, 1.0, 1.0, 60.0, 1e9, 1e300, f64::INFINITY, f64::NAN, -1.0];
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..5000 {
        let choice = [0; 3].map(|_| values[rng.random_range(0..values.len())]);
        let cycle = rng.random_range(1..5);
        let value = |at: usize| choice[if cycle < 4 { at % cycle } else { at * at / 3 % 3 }];
        let series: Vec<f64> = (0..rng.random_range(0..40)).map(value).collect();
        let next = forecast(&series, 0.0);
        assert!(next.is_finite() && next >= 0.0, "{series:?} gives {next}");
    }
}
