//! Sensor data between real engines: the papers' worked examples, and what can go wrong in them.

mod arma;
mod baselines;
mod ccc;
mod freshness;
mod mobility;
mod net;
mod noise;
mod puc;
