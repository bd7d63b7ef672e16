//! The scenarios of published papers, as ordinary scenario files.

use poolcache_text::UnknownName;

use super::Scenario;
use crate::Error;

/// A scenario file that is built in.
#[derive(Clone, Copy, Debug)]
pub struct Preset {
    /// What `--preset` takes.
    pub name: &'static str,
    /// The file, with its comments.
    pub text: &'static str,
}

macro_rules! preset {
    ($name:literal) => {
        Preset { name: $name, text: include_str!(concat!("../../presets/", $name, ".toml")) }
    };
}

/// Every preset.
pub const PRESETS: &[Preset] = &[
    preset!("poolcache"),
    preset!("poolcache-popularity"),
    preset!("consumer-cache"),
    preset!("freshness"),
    preset!("mobility"),
    preset!("puc"),
    preset!("ccc"),
    preset!("survey"),
];

impl Preset {
    /// The preset of this name.
    pub fn find(name: &str) -> Result<Self, Error> {
        let found = PRESETS.iter().find(|preset| preset.name == name).copied();
        found.ok_or_else(|| UnknownName::new("preset", name, PRESETS.iter().map(|p| p.name)).into())
    }

    /// One line on what it shows: the comment that opens its file.
    pub fn summary(&self) -> &'static str {
        self.text.lines().next().unwrap_or_default().trim_start_matches(['#', ' '])
    }

    /// The scenario.
    pub fn scenario(&self) -> Result<Scenario, Error> {
        Scenario::parse(self.text)
    }
}
