//! The schemes and policies of the caching survey, each held to the survey's own example or rule.

mod policies;
