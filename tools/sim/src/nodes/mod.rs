//! The three kinds of node. Consumers and producers speak NDN as applications do, and know nothing
//! of schemes.

mod consumer;
mod context;
mod producer;
mod router;

pub(crate) use consumer::Consumer;
pub(crate) use context::NodeContext;
pub(crate) use producer::Producer;
pub(crate) use router::Router;

use crate::network::NodeEvent;

pub(crate) enum SimNode<'a> {
    Router(Box<Router>),
    Consumer(Box<Consumer<'a>>),
    Producer(Producer<'a>),
}

impl SimNode<'_> {
    /// Hands an event to the node. For a packet, `frame` holds its bytes.
    #[inline(always)]
    pub fn handle(&mut self, event: NodeEvent, frame: &[u8], context: &mut NodeContext<'_>) {
        match event {
            NodeEvent::Packet { port, tag } => match self {
                Self::Router(router) => router.receive(port, frame, tag, context),
                Self::Consumer(consumer) => consumer.receive(frame, tag, context),
                Self::Producer(producer) => producer.receive(port, frame, tag, context),
            },
            NodeEvent::Timer(token) => match self {
                Self::Router(router) => router.on_timer(context),
                Self::Consumer(consumer) => consumer.on_timer(token, context),
                Self::Producer(_) => {
                    if let Some(sensors) = &mut context.sensors {
                        sensors.on_timer(token, &mut context.network);
                    }
                }
            },
        }
    }
}
