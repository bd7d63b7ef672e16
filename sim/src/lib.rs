//! A network of real forwarding engines in virtual time.
