//! A small HTTP server for GET requests. Connections, request sizes and waits are all bounded,
//! and at the limit a new connection evicts the oldest, so idle clients cannot block others.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

const MAX_CONNECTIONS: usize = 32;
const MAX_REQUEST: usize = 8192;
const TIMEOUT: Duration = Duration::from_secs(5);

/// What a request is answered with.
pub struct Response {
    /// The code and its phrase.
    pub status: &'static str,
    pub content_type: &'static str,
    pub body: String,
}

impl Response {
    pub fn text(status: &'static str, body: &str) -> Self {
        Self { status, content_type: "text/plain; charset=utf-8", body: format!("{body}\n") }
    }
}

/// Answers each path with what `route` makes of it, on threads that last as long as the process.
pub fn serve(
    listener: TcpListener,
    route: impl Fn(&str) -> Response + Send + Sync + 'static,
) -> io::Result<()> {
    let route = Arc::new(route);
    let accept = move || {
        let mut open = VecDeque::<Weak<TcpStream>>::new();
        for stream in listener.incoming() {
            let Ok(stream) = stream else {
                // Out of descriptors, most likely: the same error would come back at once.
                thread::sleep(Duration::from_millis(100));
                continue;
            };
            open.retain(|stream| stream.strong_count() > 0);
            if open.len() >= MAX_CONNECTIONS
                && let Some(oldest) = open.pop_front().and_then(|stream| stream.upgrade())
            {
                let _ = oldest.shutdown(Shutdown::Both);
            }
            // Each thread holds a clone, and may outlast its connection while it makes a page.
            if Arc::strong_count(&route) <= 4 * MAX_CONNECTIONS {
                let (route, stream) = (Arc::clone(&route), Arc::new(stream));
                open.push_back(Arc::downgrade(&stream));
                let _ = thread::Builder::new().spawn(move || answer(&stream, &*route));
            }
        }
    };
    thread::Builder::new().name("http".into()).spawn(accept).map(drop)
}

fn answer(mut stream: &TcpStream, route: &impl Fn(&str) -> Response) -> io::Result<()> {
    let deadline = Instant::now() + TIMEOUT;
    let (mut buffer, mut len) = ([0; MAX_REQUEST], 0);
    let (response, head_only) = loop {
        stream.set_read_timeout(Some(deadline.saturating_duration_since(Instant::now())))?;
        match stream.read(&mut buffer[len..])? {
            0 => return Ok(()),
            read => len += read,
        }
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut request = httparse::Request::new(&mut headers);
        let response = match (request.parse(&buffer[..len]), request.method, request.path) {
            (Ok(httparse::Status::Partial), ..) if len < MAX_REQUEST => continue,
            (Ok(httparse::Status::Complete(_)), Some("GET" | "HEAD"), Some(target)) => {
                route(target.split('?').next().unwrap_or(target))
            }
            (Ok(httparse::Status::Complete(_)), ..) => {
                Response::text("405 Method Not Allowed", "only GET")
            }
            _ => Response::text("400 Bad Request", "not an HTTP request of at most 8 KiB"),
        };
        break (response, request.method == Some("HEAD"));
    };
    let Response { status, content_type, body } = response;
    let message = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {content_type}\r\nContent-Length: {}\r\n\
         Allow: GET, HEAD\r\nX-Content-Type-Options: nosniff\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if head_only { "" } else { &body },
    );
    let (mut rest, deadline) = (message.as_bytes(), Instant::now() + TIMEOUT);
    while !rest.is_empty() {
        stream.set_write_timeout(Some(deadline.saturating_duration_since(Instant::now())))?;
        rest = &rest[stream.write(rest)?..];
    }
    Ok(())
}
