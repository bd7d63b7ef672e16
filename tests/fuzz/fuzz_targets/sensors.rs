//! Sensor logs: the times of whatever is read are finite and in order.
#![no_main]

use poolcache_fuzz::with_file;
use poolcache_traces::read_sensor_log;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for sensor in with_file(bytes, read_sensor_log).unwrap_or_default() {
        let is_valid = |time: &f64| time.is_finite() && *time >= 0.0;
        assert!(sensor.times.is_sorted() && sensor.times.iter().all(is_valid), "{sensor:?}");
    }
});
