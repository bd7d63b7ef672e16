//! The simulated origin, which answers every Interest with Data of one size. It computes no
//! signature, so that only the forwarder's work is measured.

use poolcache_wire::{DataBuilder, MAX_PACKET, Name, tlv, types};

/// Encoded frames that wait to enter the engine.
#[derive(Default)]
pub(crate) struct FrameQueue {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl FrameQueue {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Adds the frame that `encode` appends.
    pub fn push(&mut self, encode: impl FnOnce(&mut Vec<u8>)) {
        encode(&mut self.bytes);
        self.ends.push(self.bytes.len());
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let mut start = 0;
        self.ends.iter().map(move |&end| &self.bytes[std::mem::replace(&mut start, end)..end])
    }
}

pub(crate) struct Origin {
    payload: Vec<u8>,
    /// The encoded fields that follow the name in every Data packet.
    tail: Vec<u8>,
    pub answers: FrameQueue,
    /// How many Data packets had a name so long that the payload was cut.
    pub shortened: u64,
}

impl Origin {
    pub fn new(payload: usize) -> Self {
        let payload = vec![0xa5; payload];
        let nameless = DataBuilder::new(Name::ROOT).content(&payload).unsigned().to_vec();
        let fields = tlv::whole(&nameless, types::DATA).unwrap_or_default();
        let tail = fields[tlv::element_len(types::NAME, 0)..].to_vec();
        Self { payload, tail, answers: FrameQueue::default(), shortened: 0 }
    }

    /// Answers an Interest that the engine has checked.
    #[inline(always)]
    pub fn answer(&mut self, mut interest: &[u8]) {
        let Ok(tlv::Element { value: fields, .. }) = tlv::take(&mut interest) else { return };
        let mut rest = fields;
        let Ok(name) = tlv::take(&mut rest) else { return };
        let (element, out) = (&fields[..fields.len() - rest.len()], &mut self.answers.bytes);
        let len = element.len() + self.tail.len();
        match tlv::element_len(types::DATA, len).checked_sub(MAX_PACKET + 1) {
            None => {
                tlv::put_head(out, types::DATA, len);
                out.extend_from_slice(element);
                out.extend_from_slice(&self.tail);
            }
            Some(excess) => self.answer_shorter(name.value, excess + 1),
        }
        self.answers.ends.push(self.answers.bytes.len());
    }

    #[cold]
    fn answer_shorter(&mut self, name: &[u8], by: usize) {
        let content = self.payload.get(by..).unwrap_or_default();
        let name = Name::parse(name).unwrap_or_default();
        DataBuilder::new(name).content(content).unsigned().encode(&mut self.answers.bytes);
        self.shortened += 1;
    }
}
