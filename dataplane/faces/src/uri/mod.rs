//! The addresses of faces, and their canonical text.

mod device;

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::str::FromStr;

use poolcache_devices::Mac;

pub use self::device::{DeviceKind, DeviceUri};
use crate::sys;

const NDN_PORT: u16 = 6363;
const MULTICAST_PORT: u16 = 56363;
const WEBSOCKET_PORT: u16 = 9696;
/// What `sockaddr_un` holds before its final zero.
const MAX_SOCKET_PATH: usize = 107;

/// One end of a face. It prints in NFD's canonical form, and parses from that and from shorter ones.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum FaceUri {
    /// `unix:///PATH`.
    Unix(PathBuf),
    /// `udp://HOST:PORT`, `udp4://` or `udp6://`.
    Udp(SocketAddr),
    /// `udp://GROUP:PORT?dev=IFACE`: a multicast group on one interface.
    Multicast(SocketAddr, String),
    /// `tcp://HOST:PORT`, `tcp4://` or `tcp6://`.
    Tcp(SocketAddr),
    /// `ws://HOST:PORT`: a WebSocket server.
    WebSocket(SocketAddr),
    /// `wsclient://HOST:PORT`: the far end of an accepted WebSocket.
    WebSocketClient(SocketAddr),
    /// `fd://N`: the far end of an accepted Unix connection.
    Fd(i32),
    /// `ether://[MAC]`: a station or group on an Ethernet.
    Mac([u8; 6]),
    /// `dev://IFACE`: the near end of an Ethernet or multicast face.
    Dev(String),
    /// `memif:///PATH`, `xdp://IFACE` or `ether://IFACE`, with options.
    Device(DeviceUri),
}

/// Why some text is no [`FaceUri`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is no face address: {cause}")]
pub struct UriError {
    text: String,
    cause: String,
}

impl FaceUri {
    /// Like [`str::parse`], but looks host names up, which may take seconds.
    pub fn resolve(text: &str) -> Result<Self, UriError> {
        Self::read(text, true)
    }

    /// The IP address and port, if it has them.
    pub fn socket_addr(&self) -> Option<SocketAddr> {
        match *self {
            Self::Udp(address)
            | Self::Multicast(address, _)
            | Self::Tcp(address)
            | Self::WebSocket(address)
            | Self::WebSocketClient(address) => Some(address),
            _ => None,
        }
    }

    /// The one URI that says what NFD's `faces/create` says with this as its Uri and `local` as
    /// its LocalUri: a station or a multicast group on `dev://IFACE`. None for any other pair.
    pub fn through(&self, local: &Self) -> Option<Self> {
        let Self::Dev(interface) = local else { return None };
        match *self {
            Self::Udp(group) if group.ip().is_multicast() => {
                Some(Self::Multicast(group, interface.clone()))
            }
            Self::Mac(mac) => format!("ether://{interface}?remote={}", Mac(mac)).parse().ok(),
            _ => None,
        }
    }

    fn read(text: &str, look_up: bool) -> Result<Self, UriError> {
        parse(text.trim(), look_up).map_err(|cause| {
            // What follows may be a secret.
            let shown = text.find("secret=").map_or(text, |at| &text[..at]);
            UriError { text: shown.to_owned(), cause }
        })
    }
}

impl FromStr for FaceUri {
    type Err = UriError;

    /// Takes no host name but `localhost`, and so never waits.
    fn from_str(text: &str) -> Result<Self, UriError> {
        Self::read(text, false)
    }
}

fn parse(text: &str, look_up: bool) -> Result<FaceUri, String> {
    if text.contains(char::is_control) {
        return Err("it has a control character".into());
    }
    let (scheme, rest) =
        text.split_once("://").ok_or("write one like udp://127.0.0.1:6363 or unix:///PATH")?;
    let (body, query) = rest.split_once('?').unwrap_or((rest, ""));
    let mut query = Query(query.split('&').filter(|pair| !pair.is_empty()).collect());
    // Any of these parts may come last in the canonical form, where the space would be trimmed.
    let ends_in_space = |part: &str| part.trim_end_matches('/').ends_with(char::is_whitespace);
    if query.0.iter().copied().chain([body]).any(ends_in_space) {
        return Err("a part of it ends in a space; remove that".into());
    }
    let scheme = scheme.to_ascii_lowercase();
    let v6 = scheme.ends_with(['4', '6']).then(|| scheme.ends_with('6'));
    let address = |port| socket_addr(body, v6, port, look_up);
    let device = |kind, target| DeviceUri::new(kind, target, &query.0).map(FaceUri::Device);
    let uri = match scheme.as_str() {
        "unix" => FaceUri::Unix(socket_path(body)?.into()),
        "udp" | "udp4" | "udp6" => {
            match (address(NDN_PORT)?.ip().is_multicast(), query.take("dev")) {
                (false, None) => FaceUri::Udp(address(NDN_PORT)?),
                (false, Some(_)) => return Err("only a multicast group takes dev=".into()),
                (true, None) => FaceUri::Udp(address(MULTICAST_PORT)?),
                (true, Some(dev)) => FaceUri::Multicast(address(MULTICAST_PORT)?, interface(dev)?),
            }
        }
        "tcp" | "tcp4" | "tcp6" => FaceUri::Tcp(address(NDN_PORT)?),
        "ws" => FaceUri::WebSocket(address(WEBSOCKET_PORT)?),
        "wsclient" => FaceUri::WebSocketClient(address(WEBSOCKET_PORT)?),
        "fd" => FaceUri::Fd(number(body, "descriptor")?),
        "ether" if body.starts_with('[') => {
            FaceUri::Mac(mac(body).ok_or("write a MAC address like [01:00:5e:00:17:aa]")?)
        }
        "dev" => FaceUri::Dev(interface(body)?),
        "ether" => return device(DeviceKind::Ether, interface(body)?),
        "xdp" => return device(DeviceKind::Xdp, interface(body)?),
        "memif" => return device(DeviceKind::Memif, socket_path(body)?),
        _ => return Err("the scheme is none of unix, udp, tcp, ws, ether, xdp and memif".into()),
    };
    // Without its value, which may be a secret.
    match query.0.first().and_then(|pair| pair.split('=').next()) {
        Some(key) => Err(format!("the option {key:?} is unknown here, or repeated")),
        None => Ok(uri),
    }
}

/// The `key=value` pairs that have not been used yet.
struct Query<'a>(Vec<&'a str>);

impl<'a> Query<'a> {
    fn take(&mut self, key: &str) -> Option<&'a str> {
        let value = |pair: &'a str| pair.strip_prefix(key)?.strip_prefix('=');
        let at = self.0.iter().position(|pair| value(pair).is_some())?;
        value(self.0.remove(at))
    }
}

fn number<T: FromStr>(text: &str, what: &str) -> Result<T, String> {
    let digits = text.bytes().all(|byte| byte.is_ascii_digit());
    text.parse().ok().filter(|_| digits).ok_or_else(|| format!("{text:?} is no valid {what}"))
}

fn socket_path(text: &str) -> Result<String, String> {
    if !text.starts_with('/') || text.ends_with('/') {
        Err("give the whole path of a socket file, so that three slashes follow the colon".into())
    } else if text.len() > MAX_SOCKET_PATH {
        Err(format!("a socket's path has at most {MAX_SOCKET_PATH} bytes; choose a shorter one"))
    } else {
        Ok(text.into())
    }
}

fn interface(text: &str) -> Result<String, String> {
    let name = text.strip_suffix('/').unwrap_or(text);
    if (1..libc::IFNAMSIZ).contains(&name.len()) && !name.contains(['/', ':', ' ']) {
        Ok(name.to_owned())
    } else {
        Err(format!("{name:?} is no name of a network interface; `ip link` lists them"))
    }
}

fn mac(text: &str) -> Option<[u8; 6]> {
    text.strip_prefix('[')?.strip_suffix(']')?.parse().ok().map(|Mac(octets)| octets)
}

fn socket_addr(
    text: &str,
    v6: Option<bool>,
    port: u16,
    look_up: bool,
) -> Result<SocketAddr, String> {
    let text = text.strip_suffix('/').unwrap_or(text);
    let (host, after) = match text.strip_prefix('[') {
        Some(rest) => rest.split_once(']').ok_or("a ] is missing")?,
        None if text.matches(':').count() > 1 => {
            return Err("put an IPv6 address in brackets, like [::1]:6363".into());
        }
        None => text.split_at(text.find(':').unwrap_or(text.len())),
    };
    let port = match after {
        "" => port,
        _ => number(after.strip_prefix(':').ok_or("a colon must precede the port")?, "port")?,
    };
    let (host, zone) = host.split_once('%').map_or((host, None), |(host, zone)| (host, Some(zone)));
    let found: Vec<IpAddr> = match host.parse::<IpAddr>() {
        Ok(ip) => vec![ip.to_canonical()],
        Err(_) if host.is_empty() => return Err("the host is missing; 0.0.0.0 is any".into()),
        Err(_) if host.eq_ignore_ascii_case("localhost") => {
            vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()]
        }
        Err(_) if look_up => (host, port)
            .to_socket_addrs()
            .map_err(|error| format!("the host was not found ({error})"))?
            .map(|address| address.ip())
            .collect(),
        Err(_) => return Err(format!("{host:?} is no IP address")),
    };
    let ip = found.into_iter().find(|ip| v6.is_none_or(|v6| v6 == ip.is_ipv6()));
    let mut address = SocketAddr::new(ip.ok_or("the host is of the other IP version")?, port);
    match (&mut address, zone) {
        (_, None) => {}
        (SocketAddr::V4(_), Some(_)) => return Err("only an IPv6 address has a zone".into()),
        (SocketAddr::V6(address), Some(zone)) => {
            let index = zone.parse().or_else(|_| sys::interface_index(zone));
            address.set_scope_id(index.map_err(|error| error.to_string())?);
        }
    }
    Ok(address)
}

impl fmt::Display for FaceUri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let version = |address: &SocketAddr| if address.is_ipv4() { 4 } else { 6 };
        match self {
            Self::Unix(path) => write!(f, "unix://{}", path.display()),
            Self::Udp(address) => write!(f, "udp{}://{address}", version(address)),
            Self::Multicast(group, dev) => write!(f, "udp{}://{group}?dev={dev}", version(group)),
            Self::Tcp(address) => write!(f, "tcp{}://{address}", version(address)),
            Self::WebSocket(address) => write!(f, "ws://{address}"),
            Self::WebSocketClient(address) => write!(f, "wsclient://{address}"),
            Self::Fd(fd) => write!(f, "fd://{fd}"),
            Self::Mac(mac) => write!(f, "ether://[{}]", Mac(*mac)),
            Self::Dev(interface) => write!(f, "dev://{interface}"),
            Self::Device(device) => device.fmt(f),
        }
    }
}
