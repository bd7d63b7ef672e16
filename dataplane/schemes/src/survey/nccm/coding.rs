//! Random linear coding over GF(256). A packet is cut into pieces of equal length, a block is a
//! linear combination of them, and any blocks of full rank give the packet back.

use xxhash_rust::xxh3::xxh3_64;

/// The powers of 2 modulo x^8 + x^4 + x^3 + x^2 + 1, twice over, and their logarithms.
static FIELD: ([u8; 510], [u8; 256]) = {
    let (mut powers, mut logs, mut power, mut log) = ([0; 510], [0; 256], 1usize, 0);
    while log < 255 {
        (powers[log], powers[log + 255], logs[power]) = (power as u8, power as u8, log as u8);
        power = if power < 0x80 { power << 1 } else { power << 1 ^ 0x11d };
        log += 1;
    }
    (powers, logs)
};

fn log(value: u8) -> usize {
    FIELD.1[usize::from(value)].into()
}

fn multiply(a: u8, b: u8) -> u8 {
    if a == 0 || b == 0 { 0 } else { FIELD.0[log(a) + log(b)] }
}

fn add_multiple(sum: &mut [u8], factor: u8, row: &[u8]) {
    sum.iter_mut().zip(row).for_each(|(sum, &value)| *sum ^= multiply(factor, value));
}

/// A block begins with the packet's checksum, its length and the number of pieces. Then comes its
/// row: one coefficient for each piece, and the combination.
const HEADER: usize = 11;
type Header = [u8; HEADER];

fn sizes(&[.., high, low, pieces]: &Header) -> (usize, usize) {
    (u16::from_be_bytes([high, low]).into(), pieces.into())
}

/// The linear span of the blocks received for one packet, in reduced row echelon form: each row has
/// a leading 1 in a column where the other rows have 0.
#[derive(Default)]
pub struct Span {
    header: Header,
    rows: Vec<(usize, Vec<u8>)>,
}

impl Span {
    /// The full span of a packet that is cut into `pieces`, at least one.
    pub fn of(packet: &[u8], pieces: u8) -> Self {
        let mut header = [pieces; HEADER];
        header[..8].copy_from_slice(&xxh3_64(packet).to_be_bytes());
        header[8..10].copy_from_slice(&(packet.len() as u16).to_be_bytes());
        let (pieces, width) = (usize::from(pieces), packet.len().div_ceil(pieces.into()));
        let row = |piece: usize| {
            let mut row = vec![0; pieces];
            row[piece] = 1;
            row.extend(packet.iter().skip(piece * width).take(width));
            row.resize(pieces + width, 0);
            (piece, row)
        };
        Self { header, rows: (0..pieces).map(row).collect() }
    }

    pub fn rank(&self) -> usize {
        self.rows.len()
    }

    /// Adds a block. Returns `None` if it is malformed, belongs to another packet, or does not
    /// raise the rank.
    pub fn add(&mut self, block: &[u8]) -> Option<()> {
        let (header, row) = block.split_first_chunk::<HEADER>()?;
        let (len, pieces) = sizes(header);
        let is_foreign = !self.rows.is_empty() && *header != self.header;
        if pieces == 0 || row.len() != pieces + len.div_ceil(pieces) || is_foreign {
            return None;
        }
        let mut row = row.to_vec();
        for (pivot, known) in &self.rows {
            let factor = row[*pivot];
            add_multiple(&mut row, factor, known);
        }
        let pivot = row[..pieces].iter().position(|&coefficient| coefficient != 0)?;
        let inverse = FIELD.0[255 - log(row[pivot])];
        row.iter_mut().for_each(|value| *value = multiply(*value, inverse));
        for (_, known) in &mut self.rows {
            let factor = known[pivot];
            add_multiple(known, factor, &row);
        }
        self.header = *header;
        self.rows.insert(self.rows.partition_point(|&(other, _)| other < pivot), (pivot, row));
        Some(())
    }

    /// Makes a new block: the sum of the rows, each multiplied by the next `factor`.
    pub fn combine(&self, mut factor: impl FnMut() -> u8) -> Vec<u8> {
        let mut block = self.header.to_vec();
        block.resize(HEADER + self.rows.first().map_or(0, |(_, row)| row.len()), 0);
        self.rows.iter().for_each(|(_, row)| add_multiple(&mut block[HEADER..], factor(), row));
        block
    }

    /// The packet, if the rank is full and the checksum agrees.
    pub fn decode(&self) -> Option<Vec<u8>> {
        let (len, pieces) =
            Some(sizes(&self.header)).filter(|&(_, pieces)| pieces == self.rank())?;
        let bytes = self.rows.iter().flat_map(|(_, row)| &row[pieces..]);
        let packet: Vec<u8> = bytes.copied().take(len).collect();
        (xxh3_64(&packet).to_be_bytes() == self.header[..8]).then_some(packet)
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::SplitMix64;

    use super::*;

    #[test]
    fn products_are_those_of_polynomials() {
        for (a, b) in (0..=255u8).flat_map(|a| (0..=255u8).map(move |b| (a, b))) {
            let product = (0..8).rev().fold(0u16, |sum, bit| {
                let doubled = if sum < 0x80 { sum << 1 } else { sum << 1 ^ 0x11d };
                doubled ^ (u16::from(a) * u16::from(b >> bit & 1))
            });
            assert_eq!(u16::from(multiply(a, b)), product);
        }
    }

    #[test]
    fn recoded_blocks_decode_to_the_original_bytes_at_full_rank_and_no_sooner() {
        let mut rng = SplitMix64::seed_from_u64(8);
        for (pieces, len) in (1..=16).flat_map(|pieces| [1, 17, 1000].map(|len| (pieces, len))) {
            let packet: Vec<u8> = (0..len).map(|_| rng.random()).collect();
            let (source, mut relay, mut sink) =
                (Span::of(&packet, pieces), Span::default(), Span::default());
            while sink.rank() < pieces.into() {
                assert_eq!(sink.decode(), None);
                relay.add(&source.combine(|| rng.random()));
                sink.add(&relay.combine(|| rng.random()));
            }
            assert_eq!(sink.decode(), Some(packet));
        }
    }

    #[test]
    fn repeated_foreign_cut_and_damaged_blocks_give_no_packet() {
        let block =
            |packet: &[u8], mut factors: Vec<u8>| Span::of(packet, 2).combine(|| factors.remove(0));
        let mut span = Span::default();
        assert!(span.add(&block(b"a packet", vec![1, 2])).is_some());
        assert!(span.add(&block(b"a packet", vec![2, 4])).is_none());
        assert!(span.add(&block(b"another!", vec![3, 1])).is_none());
        let mut second = block(b"a packet", vec![3, 1]);
        assert!((0..second.len()).all(|len| span.add(&second[..len]).is_none()));
        second[HEADER + 2] ^= 1;
        assert!(span.add(&second).is_some());
        assert_eq!(span.decode(), None);
    }
}
