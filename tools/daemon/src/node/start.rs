//! Starts a node, in the order that lets a failure leave nothing behind, and ends it.

use std::io::{ErrorKind, Write};
use std::net::TcpListener;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use crossbeam_channel::Sender;
use poolcache_faces::{Error, FaceUri, Faces, Started};
use sd_notify::NotifyState;

use super::control::{Inbox, Node};
use super::event::Event;
use super::{pages, supervision};
use crate::config::{self, Config, DEFAULT_METRICS, MetricsAddress};
use crate::forwarder::Forwarder;
use crate::management::Management;
use crate::pool::PoolMember;
use crate::{http, log};

const MAX_EVENTS: usize = 4096;
/// How long a member keeps forwarding after it has left the pool, for Interests already in flight.
const LINGER: Duration = Duration::from_millis(200);

/// Runs a node until SIGTERM or SIGINT. It takes over the process: those signals, SIGHUP, the log,
/// and the handling of panics.
pub fn run(config: Config) -> Result<()> {
    log::start(config.log_level, config.log_format);
    let result = run_node(config).inspect(|()| tracing::info!("stopped"));
    log::flush();
    result
}

fn run_node(config: Config) -> Result<()> {
    supervision::abort_on_panic();
    let (events, inbox) = crossbeam_channel::bounded(MAX_EVENTS);
    supervision::forward_signals(config.source.clone(), events.clone())
        .context("cannot handle signals")?;
    let Started { faces, reactors, events: face_events, management, fallback } =
        Faces::start(config.faces.clone())?;
    if let Some(why) = fallback {
        tracing::warn!("{why}");
    }
    let listening = listen(&config, &faces)?;
    let metrics = bind_http(config.metrics)?;
    let failures = events.clone();
    let on_failure = move |error| drop(failures.send(Event::Failed(error)));
    let forwarder = Forwarder::start(config, &faces, reactors, on_failure)?;
    // The sender is kept outside a pool too: a closed channel would wake the control thread for
    // ever.
    let (pool_events, pool_inbox) = crossbeam_channel::bounded(MAX_EVENTS);
    let pool = forwarder.config.pool.clone();
    let pool = pool.map(|pool| PoolMember::start(pool, &forwarder, &pool_events)).transpose()?;
    let (server, connected) = Management::new(faces.clone());
    let mut node = Node::new(forwarder, pool, server);
    let inbox =
        Inbox { events: inbox, pool: pool_inbox, connected, faces: face_events, management };
    let result =
        get_ready(&mut node, metrics, &listening, &events).and_then(|()| node.serve(&inbox));
    // A thread that is blocked on one of these channels must be able to end.
    drop((inbox.events, inbox.pool));
    supervision::notify(&[NotifyState::Stopping]);
    if let Some(pool) = node.pool.take() {
        pool.leave();
        std::thread::sleep(LINGER);
    }
    drop(node);
    result
}

fn listen(config: &Config, faces: &Faces) -> Result<Vec<FaceUri>> {
    let socket = config.default_socket.then(config::default_socket).transpose();
    let socket =
        socket.context("no place for the Unix socket; choose one with --listen unix:///PATH")?;
    socket
        .map(FaceUri::Unix)
        .iter()
        .chain(&config.listen)
        .map(|uri| listen_when_free(faces, uri))
        .collect()
}

/// Retries an address in use for a second. The kernel closes an io_uring only after its process has
/// gone, so the sockets of a node that was just killed outlive it for a moment.
fn listen_when_free(faces: &Faces, uri: &FaceUri) -> Result<FaceUri> {
    let deadline = Instant::now() + Duration::from_secs(1);
    loop {
        match faces.listen(uri) {
            Err(Error::Listen { cause, .. })
                if cause.kind() == ErrorKind::AddrInUse && Instant::now() < deadline =>
            {
                std::thread::sleep(Duration::from_millis(10));
            }
            result => return Ok(result?),
        }
    }
}

fn bind_http(address: MetricsAddress) -> Result<Option<TcpListener>> {
    match address {
        MetricsAddress::Off => Ok(None),
        MetricsAddress::At(address) => TcpListener::bind(address).map(Some).with_context(|| {
            format!("cannot serve metrics at {address} (choose another address, or off)")
        }),
        MetricsAddress::Default => Ok(TcpListener::bind(DEFAULT_METRICS)
            .inspect_err(|error| {
                tracing::warn!(
                    "no metrics at {DEFAULT_METRICS}: {error}; --metrics names another address"
                )
            })
            .ok()),
    }
}

/// Installs the routes, starts to serve HTTP, and announces that the node is ready.
fn get_ready(
    node: &mut Node,
    metrics: Option<TcpListener>,
    listening: &[FaceUri],
    events: &Sender<Event>,
) -> Result<()> {
    node.apply_config().into_iter().next().map_or(Ok(()), Err)?;
    if let Some(pool) = &mut node.pool {
        pool.update_owners(&mut node.forwarder);
    }
    let Forwarder { config, faces, .. } = &node.forwarder;
    config.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
    for uri in listening {
        tracing::info!(%uri, "listening");
    }
    if let Some(listener) = metrics {
        tracing::info!(url = %format_args!("http://{}/metrics", listener.local_addr()?), "serving");
        let events = events.clone();
        http::serve(listener, move |path| pages::page(&events, path))?;
    }
    let summary = config.summary();
    tracing::info!(version = env!("CARGO_PKG_VERSION"), io = %faces.io(), "ready: {summary}");
    let local = |uri: &&FaceUri| matches!(uri, FaceUri::Tcp(at) if at.ip().is_loopback());
    let for_clients = listening
        .iter()
        .find(|uri| matches!(uri, FaceUri::Unix(_)))
        .or(listening.iter().find(local));
    if let Some(uri) = for_clients.map(|uri| shell_quote(&uri.to_string())) {
        // A closed standard output is no reason to stop.
        let _ = writeln!(
            std::io::stdout(),
            "export NDN_CLIENT_TRANSPORT={uri} NDNTS_UPLINK={}",
            uri.replacen("tcp4:", "tcp:", 1).replacen("tcp6:", "tcp:", 1)
        );
    }
    supervision::notify(&[NotifyState::Ready, NotifyState::Status(&summary)]);
    Ok(())
}

fn shell_quote(text: &str) -> String {
    match text.chars().all(|c| c.is_ascii_alphanumeric() || "/:._-".contains(c)) {
        true => text.into(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
