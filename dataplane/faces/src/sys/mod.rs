//! The system calls, and the memory that they read and write.
#![allow(unsafe_code)]

mod address;
mod buffers;
mod calls;
mod completion;
mod driver;
mod epoll;
mod gather;
mod sender;
mod steering;
mod uring;

pub(crate) use address::Address;
pub(crate) use buffers::{Buffers, Datagrams, Span};
pub use calls::Credentials;
pub(crate) use calls::{
    credentials, event_fd, interface_index, raise_file_limit, readable, set_option, unsent_bytes,
};
pub(crate) use completion::{Completion, Mode, Outcome, Token};
pub(crate) use driver::Driver;
pub(crate) use gather::{Gather, Payload};
pub(crate) use sender::{Message, Sender};
pub(crate) use steering::steer;
