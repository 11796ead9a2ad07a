//! A refusal arrives, and says why.

use std::io::{BufRead, BufReader, Read, Write};
use std::time::Duration;

use serde_json::Value;

use crate::harness::*;

/// More than the kernel's buffers hold, and than a request may be.
const LARGE: usize = 70 << 20;

/// Sends `start`, pauses, sends a great deal more, and only then reads, as simple clients do.
fn send_then_read(address: &str, start: &str, pause: Duration) -> Vec<u8> {
    let mut stream = connect(address);
    stream.write_all(start.as_bytes()).unwrap();
    std::thread::sleep(pause);
    stream.write_all(&vec![b'\n'; LARGE]).unwrap();
    let mut answer = Vec::new();
    stream.read_to_end(&mut answer).unwrap();
    answer
}

fn upload(daemon: &Daemon, line: &str, headers: &str) -> Answer {
    let head = format!("{line} HTTP/1.1\r\n{headers}Content-Length: {LARGE}\r\n\r\n");
    Answer::parse(&send_then_read(&daemon.http, &head, Duration::ZERO))
}

#[track_caller]
fn assert_explains(answer: &Answer, status: u16, cause: &str) {
    assert_eq!(answer.status, status, "{}", answer.body);
    assert!(answer.head.contains("content-type: application/json"), "{}", answer.head);
    let body: Value = serde_json::from_str(&answer.body).unwrap();
    assert!(body["error"].as_str().unwrap().contains(cause), "{body}");
}

#[test]
fn a_refusal_reaches_a_client_that_is_still_sending() {
    let home = Home::new();
    home.write("token", "t");
    let daemon = home.serve("--token-file token");
    let token = "Authorization: Bearer t\r\n";
    assert_explains(&upload(&daemon, "POST /v1/samples", token), 413, "64 MiB");
    assert_explains(&upload(&daemon, "POST /v1/samples", ""), 401, "token");
    assert_explains(&upload(&daemon, "POST /v1/nowhere", token), 404, "no such route");
    assert_explains(&upload(&daemon, "PUT /v1/samples", token), 405, "PUT");
    assert_explains(&upload(&daemon, "POST /v1/samples", "no colon\r\n"), 400, "not valid HTTP");
    let reply = send_then_read(&daemon.socket, "1 1:1\n", Duration::from_millis(1500));
    assert!(reply.starts_with(b"error: the token is missing"));
}

#[test]
fn the_connection_limit_reaches_a_client_that_is_still_sending() {
    let home = Home::new();
    let daemon = home.serve("--max-connections 1");
    let _held = [connect(&daemon.http), connect(&daemon.socket)];
    assert_explains(&upload(&daemon, "POST /v1/samples", ""), 503, "too many connections");
    assert!(send_then_read(&daemon.socket, "1 1:1\n", Duration::ZERO).starts_with(b"error: too many connections"));
}

#[test]
fn the_connection_limit_is_told_over_tls() {
    let home = Home::new();
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    home.write("cert", made.cert.pem());
    home.write("key", made.signing_key.serialize_pem());
    let daemon = home.serve("--max-connections 1 --tls-cert cert --tls-key key");
    let _held = connect(&daemon.http);
    home.run(&format!("status --http {} --tls-ca cert", daemon.http)).fails(1, "too many connections");
}

#[test]
fn every_http_error_has_a_json_body() {
    let home = Home::new();
    let daemon = home.serve("");
    for (line, allowed) in [("GET /v1/predict", "POST"), ("POST /readyz", "GET"), ("DELETE /", "GET")] {
        let answer = daemon.call(line);
        assert_explains(&answer, 405, "does not take");
        assert!(answer.head.contains(&format!("allow: {allowed}")), "{}", answer.head);
    }
    for (request, status, cause) in [
        ("1 1:1\n\n".to_owned(), 400, "not valid HTTP"),
        ("POST /v1/samples HTTP/1.1\r\nContent-Length: many\r\n\r\n".into(), 400, "content-length"),
        (format!("GET / HTTP/1.1\r\n{}\r\n", "a: b\r\n".repeat(200)), 431, "too many"),
        (format!("GET / HTTP/1.1\r\na: {}\r\n\r\n", "b".repeat(200_000)), 431, "64 KiB"),
    ] {
        assert_explains(&Answer::parse(&exchange(&daemon.http, request.as_bytes())), status, cause);
    }

    let mut kept = BufReader::new(connect(&daemon.http));
    kept.get_mut().write_all(b"GET /healthz HTTP/1.1\r\n\r\n").unwrap();
    assert!(kept.by_ref().lines().any(|line| line.unwrap() == "ok"));
    kept.get_mut().write_all(b"not http\r\n\r\n").unwrap();
    let mut second = Vec::new();
    kept.read_to_end(&mut second).unwrap();
    assert_explains(&Answer::parse(&second), 400, "not valid HTTP");
}
