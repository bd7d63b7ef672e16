//! What a node can use while it handles an event.

use crate::network::Network;
use crate::observer::Observer;
use crate::sensors::SensorField;

pub(crate) struct NodeContext<'a> {
    /// The links and the clock.
    pub network: Network<'a>,
    pub observer: Observer<'a>,
    /// If there are sensors, they answer in place of the producers.
    pub sensors: Option<Box<SensorField<'a>>>,
}
