//! The reasons for skipping a packet that several layers share.

use crate::diagnostics::Reason;

pub const NOT_NDN: Reason = "not_ndn";
pub const DAMAGED_HEADER: Reason = "damaged_header";
pub const DAMAGED_FRAME: Reason = "damaged_ndn_frame";
pub const SNAPPED: Reason = "cut_by_snap_length";
