//! memif, AF_XDP and AF_PACKET packet rings.
