//! The parameters of schemes: their definitions, their checked values, and the errors in setting
//! them.

use std::time::Duration;

use poolcache_tables::UnknownName;

/// A number that tunes a scheme.
#[derive(Clone, Copy, Debug)]
pub struct Param {
    /// Its name in configuration and scenario files.
    pub name: &'static str,
    /// What it does, in one line.
    pub summary: &'static str,
    /// The value if none is given.
    pub default: f64,
    /// The minimum and the maximum, both allowed.
    pub range: (f64, f64),
    /// Whether it must be a whole number.
    pub whole: bool,
}

impl Param {
    /// A parameter that may be any number in its range.
    pub const fn number(
        name: &'static str,
        summary: &'static str,
        default: f64,
        range: (f64, f64),
    ) -> Self {
        Self { name, summary, default, range, whole: false }
    }

    /// A parameter that is a whole number.
    pub const fn whole(
        name: &'static str,
        summary: &'static str,
        default: u32,
        (least, most): (u32, u32),
    ) -> Self {
        Self {
            name,
            summary,
            default: default as f64,
            range: (least as f64, most as f64),
            whole: true,
        }
    }
}

/// A value for each parameter of a scheme, checked by [`configure`](super::SchemeKind::configure).
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Params(Vec<(&'static str, f64)>);

impl Params {
    pub(super) fn check<'a>(
        scheme: &'static str,
        params: &[Param],
        given: impl IntoIterator<Item = (&'a str, f64)>,
    ) -> Result<Self, SchemeError> {
        let mut values: Vec<_> = params.iter().map(|p| (p.name, p.default)).collect();
        for (name, value) in given {
            let Some(at) = params.iter().position(|param| param.name == name) else {
                let known = params.iter().map(|param| param.name);
                return Err(SchemeError::Unknown(
                    scheme,
                    UnknownName::new("parameter", name, known),
                ));
            };
            let Param { name: param, range: (least, most), whole, .. } = params[at];
            if !(least..=most).contains(&value) || whole && value.fract() != 0.0 {
                let kind = if whole { "a whole number" } else { "a number" };
                let allowed = format!("{kind} from {least} to {most}");
                return Err(SchemeError::OutOfRange { scheme, param, value, allowed });
            }
            values[at].1 = value;
        }
        Ok(Self(values))
    }

    /// The value of a parameter. For a parameter of another scheme, this is its default.
    pub fn get(&self, param: &Param) -> f64 {
        self.0
            .iter()
            .find(|(name, _)| *name == param.name)
            .map_or(param.default, |&(_, value)| value)
    }

    /// The value of a parameter that counts things.
    pub fn count(&self, param: &Param) -> usize {
        self.get(param) as usize
    }

    /// The value of a parameter that is a time in seconds.
    pub fn duration(&self, param: &Param) -> Duration {
        Duration::from_secs_f64(self.get(param))
    }
}

/// Why a scheme cannot be set up.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SchemeError {
    /// The scheme has no such parameter.
    #[error("scheme {0}: {1}")]
    Unknown(&'static str, UnknownName),
    /// A value is not one that its parameter allows.
    #[error("scheme {scheme}: {param} is {value}, but must be {allowed}")]
    OutOfRange {
        /// The scheme.
        scheme: &'static str,
        /// The parameter.
        param: &'static str,
        /// The value that was given.
        value: f64,
        /// The allowed values, in words.
        allowed: String,
    },
    /// No scheme has that name.
    #[error(transparent)]
    Name(UnknownName),
    /// The parameters after this scheme's name cannot be read.
    #[error("scheme {0:?}: write a parameter like {1}:NAME=NUMBER")]
    Syntax(String, &'static str),
    /// A scheme cannot be [registered](crate::SchemeKind::register) under this name.
    #[error("cannot register a scheme as {0:?}: choose a new name of letters, digits, - and _")]
    UnusableName(&'static str),
}
