//! The HTTP pages: `/healthz`, `/status`, `/metrics` and `/pool`.

use std::time::Duration;

use crossbeam_channel::Sender;

use super::event::Event;
use crate::http::Response;
use crate::status;

/// A node that takes longer than this to report is not healthy.
const TIMEOUT: Duration = Duration::from_secs(3);

/// Answers a request. This runs on the connection's thread, and asks the control thread for the
/// data.
pub fn page(events: &Sender<Event>, path: &str) -> Response {
    fn ask<T>(events: &Sender<Event>, question: fn(Sender<T>) -> Event) -> Option<T> {
        let (sender, answer) = crossbeam_channel::bounded(1);
        events.try_send(question(sender)).ok()?;
        answer.recv_timeout(TIMEOUT).ok()
    }
    fn json(value: &impl serde::Serialize) -> Response {
        let body = serde_json::to_string(value).expect("a status is valid JSON") + "\n";
        Response { status: "200 OK", content_type: "application/json", body }
    }
    let page = match path {
        "/healthz" => ask(events, Event::Status).map(|_| Response::text("200 OK", "ok")),
        "/status" => ask(events, Event::Status).map(|status| json(&status)),
        "/metrics" => ask(events, Event::Status).map(|now| Response {
            status: "200 OK",
            content_type: status::METRICS_TYPE,
            body: status::metrics(now),
        }),
        "/pool" => ask(events, Event::PoolStatus).map(|pool| {
            pool.map_or(Response::text("404 Not Found", "this node is in no pool"), |pool| {
                json(&pool)
            })
        }),
        _ => Some(Response::text(
            "404 Not Found",
            "the pages are /metrics, /status, /healthz and /pool",
        )),
    };
    page.unwrap_or(Response::text("503 Service Unavailable", "the node does not respond"))
}
