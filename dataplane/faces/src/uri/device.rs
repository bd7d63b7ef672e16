//! The URIs of packet rings. Their options are checked by the device, when it is opened.

use std::collections::BTreeMap;
use std::fmt;

/// A kind of packet ring.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DeviceKind {
    /// `memif:///PATH`: shared memory.
    Memif,
    /// `xdp://IFACE`: AF_XDP.
    Xdp,
    /// `ether://IFACE`: AF_PACKET.
    Ether,
}

/// A packet ring and its options. It prints with the options in alphabetical order, and without
/// a memif's secret.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct DeviceUri {
    kind: DeviceKind,
    target: String,
    options: BTreeMap<String, String>,
}

impl DeviceUri {
    pub(super) fn new(kind: DeviceKind, target: String, pairs: &[&str]) -> Result<Self, String> {
        let mut uri = Self { kind, target, options: BTreeMap::new() };
        for pair in pairs {
            let (key, value) = pair.split_once('=').ok_or("write each option as NAME=VALUE")?;
            if uri.options.insert(key.to_owned(), value.to_owned()).is_some() {
                return Err(format!("the option {key:?} is repeated"));
            }
        }
        Ok(if kind == DeviceKind::Memif { uri.or("id", "0") } else { uri })
    }

    /// The kind of ring.
    pub fn kind(&self) -> DeviceKind {
        self.kind
    }

    /// The socket's path, or the interface's name.
    pub fn target(&self) -> &str {
        &self.target
    }

    pub(crate) fn option(&self, key: &str) -> Option<&str> {
        self.options.get(key).map(String::as_str)
    }

    /// Adds this option, unless the URI has it already.
    pub(crate) fn or(mut self, key: &str, value: &str) -> Self {
        self.options.entry(key.to_owned()).or_insert_with(|| value.to_owned());
        self
    }

    /// Whether both name the same rings, whichever peer they lead to.
    pub(crate) fn is_same_device(&self, other: &Self) -> bool {
        let agree = |key| self.option(key) == other.option(key);
        (self.kind, &self.target) == (other.kind, &other.target) && agree("id") && agree("vlan")
    }

    /// An option of the device that `self` asks for and that it was not `opened` with.
    pub(crate) fn conflict(&self, opened: &Self) -> Option<&str> {
        let differs =
            |key: &&str| !key.starts_with("remote") && self.option(key) != opened.option(key);
        self.options.keys().map(String::as_str).find(differs)
    }

    /// The whole URI, for opening the device.
    pub(crate) fn with_secret(&self) -> String {
        self.text(|_| true)
    }

    fn text(&self, shown: impl Fn(&str) -> bool) -> String {
        let scheme = match self.kind {
            DeviceKind::Memif => "memif",
            DeviceKind::Xdp => "xdp",
            DeviceKind::Ether => "ether",
        };
        let mut text = format!("{scheme}://{}", self.target);
        for (index, (key, value)) in self.options.iter().filter(|(key, _)| shown(key)).enumerate() {
            text.extend([if index == 0 { "?" } else { "&" }, key, "=", value]);
        }
        text
    }
}

impl fmt::Display for DeviceUri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text(|key| key != "secret"))
    }
}

impl fmt::Debug for DeviceUri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
