//! Starts a node, in the order that lets a failure leave nothing behind, and ends it.

use std::io::{ErrorKind, Write};
use std::net::TcpListener;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use poolcache_faces::{Error, FaceOptions, FaceUri, Faces, Started};
use poolcache_tables::FibWriter;
use sd_notify::NotifyState;

use super::{Inbox, Node, pages, supervision};
use crate::config::{self, Config, DEFAULT_METRICS, Http};
use crate::pool::Pool;
use crate::workers::{CacheSettings, Workers};
use crate::{http, log};

const MAX_EVENTS: usize = 4096;
/// After a member has said that it is going, Interests that were on their way to it still arrive.
const LINGER: Duration = Duration::from_millis(200);

/// Runs a node until SIGTERM or SIGINT. It takes over the process: those signals, SIGHUP, the log,
/// and the handling of panics.
pub fn run(config: Config) -> Result<()> {
    log::start(config.log.0, config.log.1);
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
    let metrics = bind_http(config.http)?;
    let options = FaceOptions { mtu: config.mtu, ..FaceOptions::default() };
    let neighbours =
        config.scheme.neighbours.iter().map(|(.., via)| Ok(faces.maintain(via, &options)?.id));
    let neighbours = neighbours.collect::<Result<Vec<_>>>()?;
    let fib = FibWriter::new();
    let workers = Workers::start(&config, &neighbours, &fib.fib(), &faces, reactors, &events)?;
    let mut node = Node {
        cache: CacheSettings { capacity: config.capacity, admit: true, serve: true },
        pool: config
            .pool
            .as_ref()
            .map(|pool| {
                Pool::start(
                    pool,
                    config.scheme.kind.name == "pool",
                    &faces,
                    events.clone(),
                    workers.serve_until.clone(),
                )
            })
            .transpose()?,
        config,
        workers,
        faces,
        events,
        fib,
        neighbours,
        started: Instant::now(),
        started_unix_ms: crate::unix_ms(),
        rib: Default::default(),
        strategies: Default::default(),
        management: Default::default(),
        configured: Default::default(),
        down: Default::default(),
    };
    let inbox = Inbox { events: inbox, faces: face_events, management };
    let result = node.open(metrics, &listening).and_then(|()| node.serve(&inbox));
    // Threads that are waiting to tell this one something must be able to end.
    drop(inbox.events);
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

/// The kernel takes an io_uring apart after its process has gone, so the sockets of a node that was
/// just killed outlive it for a moment.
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

fn bind_http(http: Http) -> Result<Option<TcpListener>> {
    match http {
        Http::Off => Ok(None),
        Http::At(address) => TcpListener::bind(address).map(Some).with_context(|| {
            format!("cannot serve metrics at {address} (choose another address, or off)")
        }),
        Http::Default => Ok(TcpListener::bind(DEFAULT_METRICS)
            .inspect_err(|error| {
                tracing::warn!(
                    "no metrics at {DEFAULT_METRICS}: {error}; --metrics names another address"
                )
            })
            .ok()),
    }
}

impl Node {
    fn open(&mut self, metrics: Option<TcpListener>, listening: &[FaceUri]) -> Result<()> {
        self.install_configured().into_iter().next().map_or(Ok(()), Err)?;
        self.update_owners();
        self.config.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        for uri in listening {
            tracing::info!(%uri, "listening");
        }
        if let Some(listener) = metrics {
            tracing::info!(url = %format_args!("http://{}/metrics", listener.local_addr()?), "serving");
            let events = self.events.clone();
            http::serve(listener, move |path| pages::page(&events, path))?;
        }
        let summary = self.config.summary();
        tracing::info!(version = env!("CARGO_PKG_VERSION"), io = %self.faces.io(), "ready: {summary}");
        let local = |uri: &&FaceUri| matches!(uri, FaceUri::Tcp(at) if at.ip().is_loopback());
        let for_clients = listening
            .iter()
            .find(|uri| matches!(uri, FaceUri::Unix(_)))
            .or(listening.iter().find(local));
        if let Some(uri) = for_clients.map(|uri| shell_word(&uri.to_string())) {
            // Nobody needs to read this for the node to run.
            let _ = writeln!(
                std::io::stdout(),
                "export NDN_CLIENT_TRANSPORT={uri} NDNTS_UPLINK={}",
                uri.replacen("tcp4:", "tcp:", 1).replacen("tcp6:", "tcp:", 1)
            );
        }
        supervision::notify(&[NotifyState::Ready, NotifyState::Status(&summary)]);
        Ok(())
    }
}

fn shell_word(text: &str) -> String {
    match text.chars().all(|c| c.is_ascii_alphanumeric() || "/:._-".contains(c)) {
        true => text.into(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
