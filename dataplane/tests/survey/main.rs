//! The schemes and policies of the caching survey, each tested against the survey's own example or
//! rule.

mod admission;
mod domains;
mod every_scheme;
mod network;
mod policies;
mod trails;
