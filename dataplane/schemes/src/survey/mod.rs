//! The strategies in section VII of Din and others, "Caching in Information-Centric Networking"
//! (2018), except the basic ones. Mechanisms that several of them use are in [`shared`].

mod breadcrumbs;
mod catt;
mod cic;
mod client_cache;
mod cls;
mod fgpc;
mod fmc;
mod hash_routing;
mod mcd;
mod mpc;
mod nccm;
mod ocpcp;
mod one_touch;
mod prob;
mod shared;
mod sleep;
mod tcs;
mod wave;

use crate::SchemeKind;

pub(super) const KINDS: &[SchemeKind] = &[
    mcd::KIND,
    prob::KIND,
    hash_routing::SYMMETRIC,
    hash_routing::ASYMMETRIC,
    hash_routing::MULTICAST,
    cic::KIND,
    breadcrumbs::KIND,
    cls::KIND,
    catt::KIND,
    one_touch::KIND,
    ocpcp::KIND,
    nccm::KIND,
    wave::KIND,
    mpc::KIND,
    fgpc::FIXED,
    fgpc::DYNAMIC,
    client_cache::KIND,
    tcs::KIND,
    fmc::KIND,
    sleep::KIND,
];
