//! The requests that are made of the brokers. Every error is free of secrets.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::BorrowedMessage;
use rdkafka::{ClientConfig, ClientContext, Message, Offset, TopicPartitionList};

use super::options::{FIXED, KafkaOptions};
use crate::spelling::option;

/// The user's settings go before these.
const DEFAULTS: [(&str, &str); 6] = [
    ("client.id", "ansps"),
    ("group.id", "ansps"),
    // Other requests wait behind an idle fetch.
    ("fetch.wait.max.ms", "100"),
    // A full queue is emptied far sooner than in the library's own second.
    ("fetch.queue.backoff.ms", "10"),
    ("reconnect.backoff.max.ms", "2000"),
    ("socket.keepalive.enable", "true"),
];
/// For a client that wants one message of each partition, at once.
const PROBING: [(&str, &str); 4] = [
    ("fetch.wait.max.ms", "1"),
    ("fetch.min.bytes", "1"),
    ("fetch.message.max.bytes", "1024"),
    ("queued.min.messages", "1000"),
];
const REQUEST_TIME: Duration = Duration::from_secs(5);
const LAST_WORDS: Duration = Duration::from_millis(100);
const PROBE_TIME: Duration = Duration::from_secs(30);

/// A topic and a partition.
pub type Key = (String, i32);
pub type Offsets = BTreeMap<Key, u64>;

struct Context {
    options: KafkaOptions,
    /// The library's last word on a connection, which says more than a request's timeout does.
    trouble: Mutex<Option<String>>,
}

impl ConsumerContext for Context {}

impl ClientContext for Context {
    fn log(&self, _: RDKafkaLogLevel, _: &str, message: &str) {
        tracing::debug!("kafka: {}", self.options.redact(message));
    }

    fn error(&self, error: KafkaError, reason: &str) {
        use RDKafkaErrorCode::{Authentication, BrokerTransportFailure, Resolve, SSL};
        if matches!(error.rdkafka_error_code(), Some(Authentication | BrokerTransportFailure | Resolve | SSL)) {
            *self.trouble.lock().unwrap_or_else(PoisonError::into_inner) = Some(self.options.redact(reason));
        }
    }
}

fn consumer(options: &KafkaOptions, overrides: &[(&str, &str)]) -> Result<BaseConsumer<Context>, String> {
    let mut config = ClientConfig::new();
    let settings = options.settings.iter().map(|(key, value)| (key.as_str(), value.as_str()));
    for (key, value) in DEFAULTS.into_iter().chain(settings).chain(FIXED).chain(overrides.iter().copied()) {
        config.set(key, value);
    }
    let context = Context { options: options.clone(), trouble: Mutex::default() };
    config.create_with_context(context).map_err(|error| {
        let cause = match error {
            KafkaError::ClientConfig(_, cause, ..) | KafkaError::ClientCreation(cause) => cause,
            _ => "a value has a zero byte".to_owned(),
        };
        format!("{}: {}", option("kafka_option"), options.redact(cause))
    })
}

pub fn check(options: &KafkaOptions) -> Result<(), String> {
    consumer(options, &[("bootstrap.servers", "")]).map(|_| ())
}

fn listed(offsets: impl Iterator<Item = (Key, Offset)>) -> TopicPartitionList {
    let mut list = TopicPartitionList::new();
    for ((topic, partition), offset) in offsets {
        // Only a negative offset fails.
        let _ = list.add_partition_offset(&topic, partition, offset);
    }
    list
}

fn at(offsets: &Offsets) -> TopicPartitionList {
    listed(offsets.iter().map(|(key, &offset)| (key.clone(), Offset::Offset(offset as i64))))
}

fn offsets_in(list: &TopicPartitionList) -> Offsets {
    let known = list.elements().into_iter().filter_map(|it| match it.offset() {
        Offset::Offset(offset) if it.error().is_ok() => Some(((it.topic().to_owned(), it.partition()), offset as u64)),
        _ => None,
    });
    known.collect()
}

pub struct Client {
    consumer: BaseConsumer<Context>,
    /// Until something has come since a start, the library's positions may be those of before it.
    has_started: Cell<bool>,
}

impl Client {
    pub fn for_reading(options: &KafkaOptions) -> Result<Self, String> {
        Self::new(options, &[])
    }

    pub fn for_probing(options: &KafkaOptions) -> Result<Self, String> {
        Self::new(options, &PROBING)
    }

    fn new(options: &KafkaOptions, overrides: &[(&str, &str)]) -> Result<Self, String> {
        let overrides = [overrides, &[("bootstrap.servers", &options.brokers)]].concat();
        consumer(options, &overrides).map(|consumer| Self { consumer, has_started: Cell::new(false) })
    }

    fn explain(&self, error: KafkaError) -> String {
        let context = self.consumer.context();
        let trouble = context.trouble.lock().unwrap_or_else(PoisonError::into_inner).take();
        trouble.unwrap_or_else(|| context.options.redact(error))
    }

    /// As [`Self::explain`], once the library has had its say. What it has fetched is dropped.
    fn give_up(&self, error: KafkaError) -> String {
        self.stop();
        // A poll that serves a line of the log returns nothing, so one empty poll does not show an empty queue.
        let started = Instant::now();
        while started.elapsed() < LAST_WORDS {
            self.consumer.poll(LAST_WORDS / 10);
        }
        self.explain(error)
    }

    pub fn stop(&self) {
        self.has_started.set(false);
        let _ = self.consumer.unassign();
        let started = Instant::now();
        while self.consumer.poll(Duration::ZERO).is_some() && started.elapsed() < REQUEST_TIME {}
    }

    /// The topic's partitions, or else what the broker has against it.
    pub fn partitions(&self, topic: &str) -> Result<Result<Vec<Key>, RDKafkaErrorCode>, String> {
        let metadata = self.consumer.fetch_metadata(Some(topic), REQUEST_TIME).map_err(|error| self.give_up(error))?;
        let Some(found) = metadata.topics().iter().find(|found| found.name() == topic) else {
            return Ok(Err(RDKafkaErrorCode::UnknownTopicOrPartition));
        };
        let keys = found.partitions().iter().map(|partition| (topic.to_owned(), partition.id()));
        Ok(found.error().map_or_else(|| Ok(keys.collect()), |error| Err(error.into())))
    }

    /// For each partition its first offset, or the one after its last committed message.
    pub fn bounds<'a>(&self, keys: impl Iterator<Item = &'a Key>, end: Offset) -> Result<Offsets, String> {
        let asked = listed(keys.map(|key| (key.clone(), end)));
        let count = asked.count();
        if count == 0 {
            return Ok(Offsets::new());
        }
        let bounds =
            offsets_in(&self.consumer.offsets_for_times(asked, REQUEST_TIME).map_err(|error| self.give_up(error))?);
        if bounds.len() == count { Ok(bounds) } else { Err("a partition has no leader".into()) }
    }

    pub fn start_at(&self, offsets: &Offsets) -> Result<(), String> {
        self.stop();
        self.consumer.assign(&at(offsets)).map_err(|error| self.give_up(error))
    }

    /// `None` if none has come in that time. The library mends a broken connection by itself.
    pub fn next(&self, wait: Duration) -> Result<Option<BorrowedMessage<'_>>, String> {
        use RDKafkaErrorCode::{AllBrokersDown, BrokerTransportFailure, OperationTimedOut, Resolve};
        let polled = self.consumer.poll(wait).transpose();
        if matches!(polled, Ok(Some(_)) | Err(KafkaError::PartitionEOF(_))) {
            self.has_started.set(true);
        }
        match polled {
            Err(KafkaError::PartitionEOF(_)) => Ok(None),
            Err(KafkaError::MessageConsumption(
                AllBrokersDown | BrokerTransportFailure | OperationTimedOut | Resolve,
            )) => Ok(None),
            polled => polled.map_err(|error| self.explain(error)),
        }
    }

    /// What `look` says of the first message at or after each offset. A partition that has none is left out.
    pub fn probe<T>(
        &self,
        offsets: &Offsets,
        look: impl Fn(&BorrowedMessage<'_>) -> T,
    ) -> Result<BTreeMap<Key, T>, String> {
        let mut found = BTreeMap::new();
        // An end is told of by its partition alone, so the topics take turns.
        let wanted: Vec<_> = offsets.iter().map(|(key, &offset)| (key.clone(), offset)).collect();
        for partitions in wanted.chunk_by(|(a, _), (b, _)| a.0 == b.0) {
            let topic = &partitions[0].0.0;
            let mut left: Offsets = partitions.iter().cloned().collect();
            self.start_at(&left)?;
            let started = Instant::now();
            while !left.is_empty() {
                let (partition, seen) = match self.consumer.poll(Duration::from_millis(100)) {
                    Some(Ok(message)) => (message.partition(), Some(look(&message))),
                    Some(Err(KafkaError::PartitionEOF(partition))) => (partition, None),
                    Some(Err(error)) => return Err(self.give_up(error)),
                    None if started.elapsed() > PROBE_TIME => return Err("a partition's leader does not answer".into()),
                    None => continue,
                };
                let key = (topic.clone(), partition);
                if left.remove(&key).is_some() {
                    // Or it would be read to its end while a slower one is waited for.
                    let _ = self.consumer.incremental_unassign(&listed([(key.clone(), Offset::Invalid)].into_iter()));
                    found.extend(seen.map(|seen| (key, seen)));
                }
            }
        }
        Ok(found)
    }

    /// The offsets after all that has been handed over, the markers of transactions included.
    pub fn positions(&self) -> Offsets {
        let positions = self.consumer.position().ok().filter(|_| self.has_started.get());
        positions.map(|list| offsets_in(&list)).unwrap_or_default()
    }

    /// Only lag tools read these, so a failure changes nothing.
    pub fn tell_group(&self, offsets: &Offsets) {
        let _ = self.consumer.commit(&at(offsets), CommitMode::Async);
    }
}
