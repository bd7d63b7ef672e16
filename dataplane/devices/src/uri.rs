//! Device URIs. Each device takes the options it knows, and whatever is left is an error.

use std::ops::RangeInclusive;

use crate::error::SetupError;

pub struct Uri<'a> {
    pub scheme: &'a str,
    /// The socket path or the interface name.
    pub target: &'a str,
    options: Vec<(&'a str, &'a str)>,
    known: Vec<&'static str>,
}

impl<'a> Uri<'a> {
    pub fn parse(text: &'a str) -> Result<Self, SetupError> {
        let (scheme, rest) = text.split_once("://").ok_or_else(|| {
            SetupError::new(
                "this is not a URI",
                "write memif:///PATH, xdp://IFACE or ether://IFACE",
            )
        })?;
        let (target, query) = rest.split_once('?').unwrap_or((rest, ""));
        let mut options = Vec::new();
        for option in query.split('&').filter(|option| !option.is_empty()) {
            let (key, value) = option.split_once('=').ok_or_else(|| {
                SetupError::new(format!("option {option:?} has no value"), "write NAME=VALUE")
            })?;
            if options.iter().any(|&(earlier, _)| earlier == key) {
                return Err(SetupError::new(format!("option {key:?} is given twice"), "keep one"));
            }
            options.push((key, value));
        }
        Ok(Self { scheme, target, options, known: Vec::new() })
    }

    /// Removes an option and reads it with `parse`; `expected` completes "give ...".
    pub fn take<T>(
        &mut self,
        key: &'static str,
        expected: &str,
        parse: impl FnOnce(&'a str) -> Option<T>,
    ) -> Result<Option<T>, SetupError> {
        self.known.push(key);
        let Some(index) = self.options.iter().position(|&(given, _)| given == key) else {
            return Ok(None);
        };
        let (_, value) = self.options.remove(index);
        let shown = if key == "secret" { "..." } else { value };
        let wrong =
            || SetupError::new(format!("{key} cannot be {shown:?}"), format!("give {expected}"));
        parse(value).map(Some).ok_or_else(wrong)
    }

    pub fn number(
        &mut self,
        key: &'static str,
        range: RangeInclusive<u32>,
    ) -> Result<Option<u32>, SetupError> {
        let expected = format!("a number from {} to {}", range.start(), range.end());
        self.take(key, &expected, |value| value.parse().ok().filter(|n| range.contains(n)))
    }

    /// The number of slots in each ring.
    pub fn ring_size(&mut self) -> Result<usize, SetupError> {
        let valid = |slots: &usize| slots.is_power_of_two() && (64..=16384).contains(slots);
        let slots = self.take("ring", "a power of two from 64 to 16384", |value| {
            value.parse().ok().filter(valid)
        })?;
        Ok(slots.unwrap_or(1024))
    }

    /// Fails if an option was not taken.
    pub fn finish(&self) -> Result<(), SetupError> {
        self.options.first().map_or(Ok(()), |(key, _)| {
            let cure = format!("the options here are {}", self.known.join(", "));
            Err(SetupError::new(format!("option {key:?} is unknown"), cure))
        })
    }
}
