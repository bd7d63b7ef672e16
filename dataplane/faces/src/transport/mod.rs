//! Transports move frames and know nothing of link fields or packets. Each worker has one transport
//! of each kind, which serves all faces of that kind so that it can batch their system calls.
//!
//! A new kind is a file here that implements [`Transport`], a variant of `TransportKind`, and its
//! lines in this file. It passes what it receives through an
//! [`Ingress`](crate::link_service::ingress::Ingress).

mod gso;
mod interface;
mod ring;
mod send_queue;
mod stream;
mod udp;

pub(crate) use interface::{Head, OutgoingFrame, ReceivedFrames, Transport};
use ring::RingTransport;
pub(crate) use ring::RxQueue;
use stream::StreamTransport;
use udp::UdpTransport;

use crate::shared::Shared;
use crate::sys::{Buffers, Completion, Outcome};
use crate::worker::{Source, Worker};

/// Evaluates `$body` with the transport of `$face`. This is a `match` and not a trait object, so
/// that each transport's `send` is inlined into the link service.
macro_rules! with_transport {
    ($transports:expr, $face:expr, |$transport:ident| $body:expr) => {{
        use $crate::face::TransportKind as Kind;
        match (&$face.transport, &mut $transports) {
            (Kind::Udp(..) | Kind::Multicast(_), Transports { udp: $transport, .. }) => $body,
            (Kind::Stream, Transports { stream: $transport, .. }) => $body,
            (Kind::Device(..), Transports { ring: $transport, .. }) => $body,
        }
    }};
}
pub(crate) use with_transport;

/// One worker's transports.
pub(crate) struct Transports {
    pub udp: UdpTransport,
    pub stream: StreamTransport,
    pub ring: RingTransport,
}

impl Transports {
    pub fn new(shared: &Shared) -> Self {
        Self {
            udp: UdpTransport::new(shared),
            stream: StreamTransport::new(shared),
            ring: RingTransport::default(),
        }
    }

    pub fn flush(&mut self, worker: &mut Worker) {
        self.udp.flush(worker);
        self.stream.flush(worker);
        self.ring.flush(worker);
    }

    /// See [`Transport::return_lent`].
    #[inline(never)]
    pub fn return_lent(&mut self, worker: &mut Worker, min_bytes: usize) {
        self.udp.return_lent(worker, min_bytes);
        self.stream.return_lent(worker, min_bytes);
        self.ring.return_lent(worker, min_bytes);
    }

    /// Passes an event on a socket to the transport that owns the socket.
    pub fn handle_completion(
        &mut self,
        worker: &mut Worker,
        Completion(token, outcome): Completion,
        buffers: &mut Buffers,
        received: &mut ReceivedFrames,
    ) {
        if let Outcome::Datagrams(datagrams) = outcome {
            return self.udp.receive(worker, token, datagrams, buffers, received);
        }
        let Some(&mut Source::Stream(id)) = worker.poller.get(token) else { return };
        match outcome {
            Outcome::Bytes(span) => self.stream.receive(worker, id, span, buffers, received),
            Outcome::Ended(error) => self.stream.on_end(worker, id, error),
            Outcome::Writable => self.stream.on_writable(worker, id),
            Outcome::Datagrams(_) => {}
        }
    }
}
