//! The replies that `docs/protocol.md` promises for any bytes, from a daemon with no token and two
//! classes. It shares no code with the daemon, so that it cannot share its faults.

use std::time::Duration;

/// Only a hang takes this long.
pub const PATIENCE: Duration = Duration::from_secs(30);
const LONGEST_HELLO: usize = 2048;
const LONGEST_LINE: usize = 16 << 20;
const ARROW_MARKER: &[u8] = &[0xff; 4];

/// Panics unless `replies` is a right answer to a client that sent `sent` and half-closed.
pub fn check(sent: &[u8], replies: &str) {
    assert!(replies.is_empty() || replies.ends_with('\n'), "the last reply is cut off: {replies:?}");
    let replies: Vec<&str> = replies.split_terminator('\n').collect();
    if is_foreign(sent) {
        return assert_one_error(&replies);
    }
    if !sent.starts_with(b"ansps/") {
        return check_rows(sent, &replies, 0, false);
    }
    let end = sent.iter().take(LONGEST_HELLO).position(|&byte| byte == b'\n');
    let Some((hello, rows)) = end.and_then(|end| Some((Hello::parse(&sent[..end])?, &sent[end + 1..]))) else {
        return assert_one_error(&replies);
    };
    let Some(next) = replies.first().and_then(|reply| reply.strip_prefix("ok next=")) else {
        assert!(hello.is_producer && hello.first > Some(1), "the hello skips nothing, but got {replies:?}");
        return assert_one_error(&replies);
    };
    let next: u64 = next.parse().unwrap();
    let first = hello.first.unwrap_or(next);
    assert!(if hello.is_producer { first <= next } else { next == 1 }, "{replies:?}");
    check_rows(rows, &replies[1..], first - 1, hello.wants_acks);
}

fn is_error(reply: &str) -> bool {
    reply.starts_with("error: ")
}

#[track_caller]
fn assert_one_error(replies: &[&str]) {
    assert!(matches!(replies, [reply] if is_error(reply)), "one error is due, not {replies:?}");
}

/// HTTP, UTF-16, or a binary protocol such as TLS.
fn is_foreign(sent: &[u8]) -> bool {
    let http = ["GET /", "POST /", "PUT /", "HEAD /", "OPTIONS ", "PATCH /", "DELETE /", "CONNECT ", "PRI * "];
    http.iter().any(|start| sent.starts_with(start.as_bytes()))
        || matches!(sent, [0..=8 | 0x0e..=0x1f, ..] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..])
}

#[derive(Default)]
struct Hello {
    is_producer: bool,
    first: Option<u64>,
    wants_acks: bool,
}

impl Hello {
    fn parse(line: &[u8]) -> Option<Self> {
        let mut words = str::from_utf8(line).ok()?.split_ascii_whitespace();
        words.next().filter(|&version| version == "ansps/1")?;
        let mut hello = Self::default();
        for word in words {
            match word.split_once('=')? {
                ("token", _) => {}
                ("producer", name) if !name.is_empty() => hello.is_producer = true,
                ("first", number) => hello.first = Some(number.parse().ok().filter(|n| (1..1 << 62).contains(n))?),
                ("replies", kind @ ("scores" | "acks")) => hello.wants_acks = kind == "acks",
                _ => return None,
            }
        }
        Some(hello)
    }
}

/// The rows are numbered from `before + 1`.
fn check_rows(sent: &[u8], mut replies: &[&str], before: u64, wants_acks: bool) {
    if sent.starts_with(ARROW_MARKER) {
        return check_arrow(sent, replies, before);
    }
    let mut lines: Vec<&[u8]> = sent.split(|&byte| byte == b'\n').collect();
    // A line past the limit may be refused before its end is seen, so its reply depends on timing.
    if lines.iter().any(|line| line.len() > LONGEST_LINE) {
        return;
    }
    if !lines.pop().unwrap().trim_ascii().is_empty() {
        assert_one_error(replies.split_off_last().copied().as_slice());
    }
    if wants_acks {
        return check_acks(replies, before, before + lines.len() as u64);
    }
    let due = lines.iter().filter(|line| gets_a_reply(line)).count();
    assert_eq!(replies.len(), due, "{replies:?}");
    for reply in replies {
        assert!(is_error(reply) || reply.split(' ').next().unwrap().parse::<f64>().is_ok(), "{reply:?}");
    }
}

/// All lines do but blank ones and VW's `save`, which is a tag with no features: `save`, `save_NAME|`, `'save |`.
fn gets_a_reply(line: &[u8]) -> bool {
    let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).trim_ascii();
    let tag = match line {
        [] => return false,
        [b'\'', tag @ .., b'|'] => tag.trim_ascii_end(),
        [b'\'', tag @ ..] | [tag @ .., b'|'] | tag => tag,
    };
    let is_one_word = !tag.iter().any(|byte| b" \t|".contains(byte));
    !(tag == b"save" || (tag.starts_with(b"save_") && is_one_word))
}

/// Acks rise to the last line, and each rejection comes once, before the ack that covers it.
fn check_acks(replies: &[&str], before: u64, last: u64) {
    let mut acknowledged = before;
    let mut settled = before;
    for reply in replies {
        if let Some(number) = reply.strip_prefix("ack ") {
            acknowledged = number.parse().unwrap();
            assert!(acknowledged >= settled, "{replies:?}");
            settled = acknowledged;
        } else {
            let rejection = reply.strip_prefix("error: line ").and_then(|rest| rest.split_once(": "));
            let number: u64 = rejection.expect(reply).0.parse().unwrap();
            assert!(number > settled, "{replies:?}");
            settled = number;
        }
    }
    assert!(acknowledged == last && settled == last, "ack {last} is due, not {replies:?}");
}

/// Each record batch gets its ack, until an error ends the connection. A broken stream must get one.
fn check_arrow(mut sent: &[u8], mut replies: &[&str], mut rows: u64) {
    while !sent.is_empty() {
        // Another stream may follow a stream's end.
        if let Some(rest) = sent.strip_prefix(&[ARROW_MARKER, &[0; 4]].concat()[..]) {
            sent = rest;
            continue;
        }
        let Some(message) = take_arrow_message(&mut sent) else { return assert_one_error(replies) };
        // Whether a whole message is a sound table is for the daemon to say.
        if matches!(replies, [reply] if is_error(reply)) {
            return;
        }
        if let Some(batch) = message.header_as_record_batch() {
            rows = rows.wrapping_add_signed(batch.length());
            let reply = replies.split_off_first().expect("a record batch got no reply");
            assert_eq!(reply.split(" rejected ").next().unwrap(), format!("ack {rows}"));
        }
    }
    assert!(replies.is_empty(), "nothing more is due, but got {replies:?}");
}

/// A message is the marker, the length of its header, the header and a body.
fn take_arrow_message<'a>(sent: &mut &'a [u8]) -> Option<arrow_ipc::Message<'a>> {
    let (length, rest) = sent.strip_prefix(ARROW_MARKER)?.split_first_chunk()?;
    let (header, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
    let message = arrow_ipc::root_as_message(header).ok()?;
    *sent = rest.get(usize::try_from(message.bodyLength()).ok()?..)?;
    Some(message)
}

#[test]
fn silence_and_wrong_replies_are_caught() {
    let arrow = include_bytes!("seeds/protocol/arrow");
    for (sent, right, wrong) in [
        (&b"1 1:1\n\nsave\n0 t| a\n"[..], "0\n0.5 t\n", "0\n"),
        (b"1 1:1\n0 2", "0\nerror: cut off\n", "0\n0\n"),
        (b"GET / HTTP/1.1\r\n\r\n", "error: not HTTP\n", "0\n"),
        (b"ansps/2\n", "error: not this version\n", "ok next=1\n"),
        (b"ansps/1 producer=p\n", "ok next=7\n", "error: refused\n"),
        (b"ansps/1 replies=acks\nx\n\n", "ok next=1\nerror: line 1: bad\nack 2\n", "ok next=1\nack 1\n"),
        (arrow, "ack 2\nack 4\n", "ack 2\n"),
    ] {
        check(sent, right);
        for replies in [wrong, ""] {
            assert!(std::panic::catch_unwind(|| check(sent, replies)).is_err(), "{replies:?} passes for {right:?}");
        }
    }
}
