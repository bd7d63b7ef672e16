//! Parses delays, bandwidths, loss rates and queue lengths with their units.

use std::time::Duration;

/// The longest delay of one link. It keeps sums of nanoseconds far from overflow.
const MAX_DELAY_MS: f64 = 3_600_000.0;

/// A link's delay from a number of milliseconds.
pub(crate) fn delay_from_ms(ms: f64) -> Result<Duration, String> {
    if (0.0..=MAX_DELAY_MS).contains(&ms) {
        Ok(Duration::from_nanos((ms * 1e6).round() as u64))
    } else {
        Err(format!("a delay must be between 0 ms and one hour, not {ms} ms"))
    }
}

/// Reads `10ms`, `0.5s` or `250us`. A bare number is in milliseconds.
pub(crate) fn delay(text: &str) -> Result<Duration, String> {
    let scale = |unit: &str| match unit {
        "" | "ms" => Some(1.0),
        "s" => Some(1e3),
        "us" | "µs" => Some(1e-3),
        "ns" => Some(1e-6),
        _ => None,
    };
    let wrong = || format!("{text:?} is not a delay; write it like 10ms or 2.5");
    delay_from_ms(quantity(text, scale).ok_or_else(wrong)?)
}

/// Reads `100Mbps`, `1Gb/s` or `10kBps` as bits a second. A bare number is multiplied by
/// `bare_unit`.
pub fn bandwidth(text: &str, bare_unit: f64) -> Result<f64, String> {
    let scale = |unit: &str| {
        if unit.is_empty() {
            return Some(bare_unit);
        }
        let unit = unit.strip_suffix("ps").or_else(|| unit.strip_suffix("/s")).unwrap_or(unit);
        let (multiple, bits) = match unit.strip_suffix('B') {
            Some(multiple) => (multiple, 8.0),
            None => (unit.strip_suffix("bit").or_else(|| unit.strip_suffix('b'))?, 1.0),
        };
        let multiple = match multiple.to_ascii_lowercase().as_str() {
            "" => 1.0,
            "k" => 1e3,
            "ki" => 1024.0,
            "m" => 1e6,
            "mi" => 1024.0 * 1024.0,
            "g" => 1e9,
            "gi" => 1024.0 * 1024.0 * 1024.0,
            "t" => 1e12,
            _ => return None,
        };
        Some(multiple * bits)
    };
    quantity(text, scale)
        .filter(|&rate| rate >= 1.0)
        .ok_or_else(|| format!("{text:?} is not a bandwidth; write it like 100Mbps"))
}

/// Reads `0.01` or `1%` as a probability. A bare number is multiplied by `bare_unit`.
pub(crate) fn loss(text: &str, bare_unit: f64) -> Result<f64, String> {
    let scale = |unit: &str| match unit {
        "" => Some(bare_unit),
        "%" => Some(0.01),
        _ => None,
    };
    quantity(text, scale)
        .filter(|loss| (0.0..=1.0).contains(loss))
        .ok_or_else(|| format!("{text:?} is not a loss rate between 0% and 100%"))
}

/// Reads `20` or `20p` as a number of packets.
pub(crate) fn queue_length(text: &str) -> Result<u32, String> {
    let length = text.trim_end_matches('p').parse().ok().filter(|&length| length > 0);
    length.ok_or_else(|| format!("{text:?} is not a queue length; give a number of packets"))
}

fn quantity(text: &str, scale: impl Fn(&str) -> Option<f64>) -> Option<f64> {
    let text = text.trim();
    let number = text.trim_end_matches(|c: char| !c.is_ascii_digit() && c != '.');
    let value = number.parse::<f64>().ok()? * scale(text[number.len()..].trim())?;
    value.is_finite().then_some(value)
}
