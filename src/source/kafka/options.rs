//! What the user says of Kafka. Some of it is secret.

use std::fmt;

use crate::rows::quoted;
use crate::spelling::option;

/// Storing each row once rests on these.
pub const FIXED: [(&str, &str); 5] = [
    ("auto.offset.reset", "error"),
    ("enable.auto.commit", "false"),
    ("enable.auto.offset.store", "false"),
    ("enable.partition.eof", "true"),
    ("isolation.level", "read_committed"),
];
/// A setting whose key has one of these may hold a secret.
const SECRET_WORDS: [&str; 8] = ["pass", "secret", "key", "token", "config", "username", "extensions", "assertion"];
const LONGEST_TOPIC: usize = 249;

#[derive(Clone)]
pub struct KafkaOptions {
    pub(super) brokers: String,
    pub(super) topics: Vec<String>,
    pub(super) settings: Vec<(String, String)>,
}

impl fmt::Debug for KafkaOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KafkaOptions").field("topics", &self.topics).finish_non_exhaustive()
    }
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
}

/// No message repeats the text, which may be a password alone.
fn setting(text: &str) -> Result<(String, String), String> {
    let flag = option("kafka_option");
    let pair = text.split_once('=').map(|(key, value)| (key.trim(), value));
    let (key, value) = pair.filter(|(key, _)| is_name(key)).ok_or(format!("each {flag} must be KEY=VALUE"))?;
    match FIXED.iter().find(|(fixed, _)| *fixed == key.trim_start_matches("topic.")) {
        Some((_, fixed)) if *fixed != value => {
            Err(format!("{flag} cannot set {key}: reading starts at the stored offsets, and takes only committed rows"))
        }
        _ => Ok((key.to_owned(), value.to_owned())),
    }
}

impl KafkaOptions {
    pub fn new(brokers: Option<String>, mut topics: Vec<String>, settings: &[String]) -> Result<Option<Self>, String> {
        let [kafka, kafka_topic] = ["kafka", "kafka_topic"].map(option);
        let brokers = match brokers {
            None if topics.is_empty() && settings.is_empty() => return Ok(None),
            Some(brokers) if brokers.contains('@') => {
                return Err(format!("{kafka} takes HOST:PORT; give a password in {}", option("kafka_option")));
            }
            Some(brokers) if !topics.is_empty() => brokers,
            _ => return Err(format!("{kafka} and {kafka_topic} go together")),
        };
        if let Some(topic) = topics.iter().find(|topic| !is_name(topic) || topic.len() > LONGEST_TOPIC) {
            return Err(format!("{kafka_topic} {} is no topic's name", quoted(topic)));
        }
        topics.sort();
        topics.dedup();
        let settings = settings.iter().map(|text| setting(text)).collect::<Result<_, _>>()?;
        Ok(Some(Self { brokers, topics, settings }))
    }

    /// What the client library has said, as one line with no secret in it.
    pub(super) fn redact(&self, text: impl ToString) -> String {
        let is_secret = |key: &str| SECRET_WORDS.iter().any(|word| key.contains(word));
        let secrets = self.settings.iter().filter(|(key, value)| is_secret(key) && !value.is_empty());
        let hidden = secrets.fold(text.to_string(), |text, (_, value)| text.replace(value, "[hidden]"));
        hidden.replace(char::is_control, " ")
    }
}
