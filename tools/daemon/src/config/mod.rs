//! The configuration: a TOML file and flags, checked as a whole before anything is opened.
//!
//! `file` is the TOML as written, `settings` is the checked result, and `load` turns one into the
//! other, with one module for each of the larger tables.

mod error;
mod faces;
mod file;
mod host;
mod inputs;
mod iot;
mod load;
mod member_name;
mod pool;
mod scheme;
mod settings;
#[cfg(test)]
mod tests;
mod values;
mod warnings;

pub use error::ConfigError;
pub(crate) use host::default_socket;
pub(crate) use member_name::MemberName;
pub(crate) use pool::{MemberConfig, PoolConfig};
pub(crate) use settings::{Access, MetricsAddress};
pub use settings::{Config, DEFAULT_METRICS, Source};
pub(crate) use values::MAX_PREFIX_COMPONENTS;
pub use values::http_address;
