//! Reads the topics in rounds: what has come is gathered, parsed on all threads, and stored.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use rayon::prelude::*;
use rdkafka::message::BorrowedMessage;
use rdkafka::{Message, Offset};

use super::client::{Client, Key, Offsets};
use super::messages::{self, Bundle};
use super::options::KafkaOptions;
use super::partition::{Findings, Partition, Witness};
use super::places::{offset_of, place_of};
use crate::format::TableOptions;
use crate::rows::Batch;
use crate::source::contract::{Sink, SinkError, Source};
use crate::source::metrics::SourceMetrics;
use crate::store::WriteError;

/// A round ends at this much text. Larger ones share an fsync better, and hold more memory.
const ROUND_BYTES: usize = 4 << 20;
/// What a message counts for beside its text.
const MESSAGE_BYTES: usize = 16;
const IDLE_WAIT: Duration = Duration::from_millis(100);
/// How often the brokers are asked for new partitions and for the lag, and told the stored offsets.
const SURVEY_PERIOD: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_secs(1);
/// Kinds of warning. The first goes with its cause.
const FAILING: &str = "kafka_failing";
const LOSS: &str = "kafka_loss";

/// Why reading has stopped, until the partitions have been looked at anew.
enum Stop {
    Brokers(String),
    Sink(SinkError),
    /// A message that was stored is not where it was.
    Doubt,
}

impl From<String> for Stop {
    fn from(cause: String) -> Self {
        Self::Brokers(cause)
    }
}

impl From<SinkError> for Stop {
    fn from(error: SinkError) -> Self {
        Self::Sink(error)
    }
}

pub struct Topics {
    client: Client,
    prober: Client,
    options: KafkaOptions,
    table: TableOptions,
    metrics: SourceMetrics,
    /// `None` unless they are being read.
    partitions: Option<BTreeMap<Key, Partition>>,
    ends: Offsets,
    next_survey: Instant,
    /// When the log was last seen to be the same one.
    verified: Instant,
}

/// The messages of one partition in one round.
struct Gathered<'a> {
    bundles: Vec<Bundle>,
    first: Witness,
    last: BorrowedMessage<'a>,
}

/// By the topic's place among the options, and the partition.
type Round<'a> = BTreeMap<(usize, i32), Gathered<'a>>;

impl Source for Topics {
    fn wait(&mut self, limit: Duration) -> bool {
        if self.partitions.is_none() {
            std::thread::sleep(self.next_survey.saturating_duration_since(Instant::now()).min(limit));
        }
        self.partitions.is_some() || Instant::now() >= self.next_survey
    }

    fn fetch(&mut self, sink: &dyn Sink) {
        let Err(stop) = self.go_on(sink) else { return };
        self.partitions = None;
        self.next_survey = Instant::now() + RETRY;
        self.client.stop();
        let cause = match stop {
            Stop::Brokers(cause) => cause,
            Stop::Sink(SinkError::Stopping) | Stop::Doubt => return,
            Stop::Sink(SinkError::Store(WriteError::Limit { place, cause })) => {
                format!("the message at offset {} waits, since {cause}", offset_of(place))
            }
            Stop::Sink(error) => error.to_string(),
        };
        self.metrics.kafka_failing.set(1);
        let message = format_args!("Kafka at {} cannot be read now, and is tried again: {cause}", self.options.brokers);
        self.table.warnings.add(FAILING, "", message);
    }
}

impl Topics {
    pub fn new(options: &KafkaOptions, table: &TableOptions, metrics: &SourceMetrics) -> Result<Self, String> {
        Ok(Self {
            client: Client::for_reading(options)?,
            prober: Client::for_probing(options)?,
            options: options.clone(),
            table: table.clone(),
            metrics: metrics.clone(),
            partitions: None,
            ends: Offsets::new(),
            next_survey: Instant::now(),
            verified: Instant::now(),
        })
    }

    fn go_on(&mut self, sink: &dyn Sink) -> Result<(), Stop> {
        let mut partitions = self.partitions.take();
        if partitions.is_none() || Instant::now() >= self.next_survey {
            partitions = Some(self.survey(partitions, sink)?);
            self.next_survey = Instant::now() + SURVEY_PERIOD;
        }
        let mut partitions = partitions.unwrap_or_default();
        self.store_round(&mut partitions, sink)?;
        self.show_lag(&partitions);
        self.partitions = Some(partitions);
        Ok(())
    }

    fn show_lag(&self, partitions: &BTreeMap<Key, Partition>) {
        let lag = |(key, end): (&Key, &u64)| end.saturating_sub(partitions.get(key).map_or(0, |it| it.next));
        self.metrics.kafka_lag.set(self.ends.iter().map(lag).sum::<u64>() as i64);
    }

    /// The partitions to read. They are resumed from the store unless all is as it was.
    fn survey(
        &mut self,
        known: Option<BTreeMap<Key, Partition>>,
        sink: &dyn Sink,
    ) -> Result<BTreeMap<Key, Partition>, Stop> {
        if let Some(known) = known.as_ref().filter(|known| !known.is_empty()) {
            sink.save_states(known.values().filter_map(Partition::state).collect())?;
            self.client.tell_group(&next_offsets(known));
        }
        let mut keys = Vec::new();
        let mut lacks_a_topic = false;
        for topic in &self.options.topics {
            match self.client.partitions(topic)? {
                Ok(partitions) => {
                    keys.extend(partitions);
                    self.table.warnings.withdraw(FAILING, topic);
                }
                Err(cause) => {
                    lacks_a_topic = true;
                    self.table.warnings.add(
                        FAILING,
                        topic,
                        format_args!("the Kafka topic {topic} is waited for: {cause}"),
                    );
                }
            }
        }
        self.ends = self.client.bounds(keys.iter(), Offset::End)?;
        let is_as_it_was = |known: &BTreeMap<Key, Partition>| {
            known.keys().eq(self.ends.keys()) && known.iter().all(|(key, partition)| partition.next <= self.ends[key])
        };
        match known.filter(is_as_it_was) {
            // Only now has a round been seen to work.
            Some(known) => {
                self.table.warnings.withdraw(FAILING, "");
                self.metrics.kafka_failing.set(lacks_a_topic.into());
                Ok(known)
            }
            None => self.resume(sink),
        }
    }

    fn resume(&self, sink: &dyn Sink) -> Result<BTreeMap<Key, Partition>, Stop> {
        let starts = self.client.bounds(self.ends.keys(), Offset::Beginning)?;
        let mut partitions = BTreeMap::new();
        for key in self.ends.keys() {
            partitions.insert(key.clone(), Partition::load(key, sink)?);
        }
        self.show_lag(&partitions);
        sink.check_writable()?;
        let probe = |witness: fn(&Partition) -> Option<Witness>| {
            let offsets = partitions.iter().filter_map(|(key, it)| Some((key.clone(), witness(it)?.offset())));
            let kept = offsets.filter(|(key, offset)| (starts[key]..self.ends[key]).contains(offset));
            self.prober.probe(&kept.collect(), Witness::of)
        };
        let firsts = probe(|partition| partition.first)?;
        let recents = probe(|partition| partition.recent)?;
        for (key, partition) in &mut partitions {
            let [first, recent] = [&firsts, &recents].map(|found| found.get(key).copied());
            let found = Findings { start: starts[key], end: self.ends[key], first, recent };
            if let Some(news) = partition.resume(key, &found, sink)? {
                // Each is logged, and the status keeps the last.
                let name = &partition.stream.name;
                self.table.warnings.withdraw(LOSS, name);
                self.table.warnings.add(LOSS, name, format_args!("Kafka's {name} {news}"));
                self.metrics.kafka_lost.inc();
            }
            partition.recent = partition.recent.filter(|&known| Some(known) == recent);
        }
        self.client.start_at(&next_offsets(&partitions))?;
        Ok(partitions)
    }

    /// What has come, and whether more is waiting.
    fn gather(&self) -> Result<(Round<'_>, bool), String> {
        let mut round = Round::new();
        let mut bytes = 0;
        let mut count = 0;
        while bytes < ROUND_BYTES
            && let Some(message) = self.client.next(if count == 0 { IDLE_WAIT } else { Duration::ZERO })?
        {
            let topic = self.options.topics.iter().position(|topic| topic == message.topic()).unwrap_or(0);
            let key = (topic, message.partition());
            let (mut bundles, first) =
                round.remove(&key).map_or_else(|| (Vec::new(), Witness::of(&message)), |it| (it.bundles, it.first));
            let payload = message.payload().unwrap_or_default();
            messages::add(&mut bundles, message.offset() as u64, payload);
            bytes += payload.len() + MESSAGE_BYTES;
            count += 1;
            round.insert(key, Gathered { bundles, first, last: message });
        }
        self.metrics.kafka_messages.inc_by(count);
        Ok((round, bytes >= ROUND_BYTES))
    }

    /// A topic can be made anew between two fetches, with no error to show for it.
    fn verify<'a>(&self, partitions: impl Iterator<Item = (&'a Key, &'a Partition)>) -> Result<(), Stop> {
        let known: BTreeMap<_, _> = partitions.filter_map(|(key, it)| Some((key.clone(), it.recent?))).collect();
        let offsets = known.iter().map(|(key, witness)| (key.clone(), witness.offset())).collect();
        if self.prober.probe(&offsets, Witness::of) == Ok(known) { Ok(()) } else { Err(Stop::Doubt) }
    }

    fn store_round(&mut self, partitions: &mut BTreeMap<Key, Partition>, sink: &dyn Sink) -> Result<(), Stop> {
        let (gathered, is_behind) = self.gather()?;
        let key_of = |(topic, number): (usize, i32)| (self.options.topics[topic].clone(), number);
        let gathered: BTreeMap<Key, _> = gathered.into_iter().map(|(key, it)| (key_of(key), it)).collect();
        // In a backlog that would halve the rate. A witness is replaced only once it has been seen again.
        let is_verified = !is_behind || self.verified.elapsed() >= SURVEY_PERIOD;
        if is_verified {
            self.verify(partitions.iter().filter(|(key, _)| gathered.contains_key(key)))?;
        }
        let mut round = BTreeMap::new();
        let mut has_new_witness = false;
        for (key, Gathered { bundles, first, last }) in gathered {
            let Some(partition) = partitions.get_mut(&key) else { continue };
            has_new_witness |= partition.first.is_none();
            partition.first.get_or_insert(first);
            if is_verified || partition.recent.is_none() {
                partition.recent = Some(Witness::of(&last));
            }
            partition.next = last.offset() as u64 + 1;
            round.insert(key, bundles);
        }
        if is_verified {
            self.verified = Instant::now();
        }
        let table = &self.table;
        let parse = |bundles: Vec<Bundle>| bundles.into_par_iter().flat_map(|it| it.into_batches(table)).collect();
        let mut round: BTreeMap<Key, Vec<Batch>> = round.into_par_iter().map(|(key, it)| (key, parse(it))).collect();
        for (key, position) in self.client.positions() {
            if let Some(partition) = partitions.get_mut(&key).filter(|partition| position > partition.next) {
                partition.next = position;
                round.entry(key).or_default().push(Batch::empty(place_of(position, 0)));
            }
        }
        sink.store_each(round.into_iter().map(|(key, batches)| (partitions[&key].stream.clone(), batches)).collect())?;
        if has_new_witness {
            sink.save_states(partitions.values().filter_map(Partition::state).collect())?;
        }
        Ok(())
    }
}

fn next_offsets(partitions: &BTreeMap<Key, Partition>) -> Offsets {
    partitions.iter().map(|(key, partition)| (key.clone(), partition.next)).collect()
}
