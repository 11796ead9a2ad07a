//! A connection's first bytes: an optional hello, rows, or another protocol altogether.

use std::fmt;

use crate::rows::quoted;

const PREFIX: &[u8] = b"ansps/";
const LONGEST: usize = 2048;
/// What a web page can make a browser send first, with rows of its choosing further down.
const HTTP_STARTS: [&[u8]; 9] =
    [b"GET /", b"POST /", b"PUT /", b"HEAD /", b"OPTIONS ", b"PATCH /", b"DELETE /", b"CONNECT ", b"PRI * "];

#[derive(Debug, PartialEq, Eq)]
pub enum Start {
    /// More bytes are needed to tell.
    Unknown,
    /// A hello of this many bytes.
    Hello(usize),
    Rows,
    Foreign,
}

pub fn classify(bytes: &[u8]) -> Start {
    // TLS, STUN and UTF-16 all start this way, and no row does.
    let is_binary = matches!(bytes, [0..=8 | 0x0e..=0x1f, ..] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..]);
    if is_binary || HTTP_STARTS.iter().any(|start| bytes.starts_with(start)) {
        Start::Foreign
    } else if bytes.starts_with(PREFIX) {
        match bytes.iter().take(LONGEST).position(|&byte| byte == b'\n') {
            Some(end) => Start::Hello(end + 1),
            None if bytes.len() < LONGEST => Start::Unknown,
            None => Start::Foreign,
        }
    } else if HTTP_STARTS.iter().chain([&PREFIX]).any(|start| start.starts_with(bytes)) {
        Start::Unknown
    } else {
        Start::Rows
    }
}

/// Whether a producer is a file that `ansps send` has named by its content.
pub fn names_a_file(producer: &str) -> bool {
    producer
        .strip_prefix("file-")
        .is_some_and(|hash| hash.len() == 32 && hash.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

/// `ansps/1 [token=T] [producer=NAME] [first=N] [replies=scores|acks] [ask=id]`.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Hello {
    pub token: Option<String>,
    pub producer: Option<String>,
    /// The number of the next line. By default it is the one after the producer's last.
    pub first: Option<u64>,
    pub acks_only: bool,
    /// Whether the welcome should name the id column.
    pub asks_for_id: bool,
}

impl Hello {
    pub(super) fn parse(line: &[u8]) -> Result<Self, String> {
        let mut words = str::from_utf8(line).map_err(|_| "the first line is not UTF-8 text")?.split_ascii_whitespace();
        if let Some(version) = words.next().filter(|&version| version != "ansps/1") {
            return Err(format!("this daemon speaks ansps/1, not {}", quoted(version)));
        }
        let mut hello = Self::default();
        for (index, word) in words.enumerate() {
            let first = |number: &str| number.parse().ok().filter(|first| (1..1 << 62).contains(first));
            match word.split_once('=') {
                Some(("token", token)) => hello.token = Some(token.to_owned()),
                Some(("producer", name)) if !name.is_empty() => hello.producer = Some(name.to_owned()),
                Some(("first", number)) if first(number).is_some() => hello.first = first(number),
                Some(("replies", kind @ ("scores" | "acks"))) => hello.acks_only = kind == "acks",
                Some(("ask", "id")) => hello.asks_for_id = true,
                // The word is not repeated, since it may be a mistyped token.
                _ => {
                    return Err(format!(
                        "option {} of the first line is not token=T, producer=NAME, first=N, replies=scores|acks or ask=id",
                        index + 1
                    ));
                }
            }
        }
        Ok(hello)
    }
}

impl fmt::Display for Hello {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let options = [
            ("token", self.token.clone()),
            ("producer", self.producer.clone()),
            ("first", self.first.map(|first| first.to_string())),
            ("ask", self.asks_for_id.then(|| "id".to_owned())),
        ];
        write!(f, "ansps/1 replies={}", if self.acks_only { "acks" } else { "scores" })?;
        options.iter().try_for_each(|(key, value)| value.as_ref().map_or(Ok(()), |value| write!(f, " {key}={value}")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_is_foreign_however_its_bytes_are_split() {
        let request = b"POST /x HTTP/1.1\r\n";
        assert!(
            (0..request.len())
                .all(|len| classify(&request[..len]) == if len < 6 { Start::Unknown } else { Start::Foreign })
        );
        assert_eq!(classify(b"\x16\x03\x01"), Start::Foreign);
        assert_eq!(classify(b"POST 1:1\n"), Start::Rows);
    }

    #[test]
    fn a_hello_reads_back_and_a_bad_one_is_not_echoed() {
        let hello = Hello {
            token: Some("a=b".into()),
            producer: Some("p".into()),
            first: Some(7),
            acks_only: true,
            asks_for_id: true,
        };
        assert!(Hello::parse(hello.to_string().as_bytes()) == Ok(hello));
        assert!(Hello::parse(b"ansps/1 tokn=secret").is_err_and(|message| !message.contains("secret")));
        assert!(Hello::parse(b"ansps/1 first=0").is_err() && Hello::parse(b"ansps/2").is_err());
    }
}
