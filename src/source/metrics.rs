//! The sources' metrics. Every build has them all, so that one dashboard fits any.

use prometheus::core::Collector;
use prometheus::{IntCounter, IntCounterVec, IntGauge, Opts, Registry};

#[derive(Clone)]
pub struct SourceMetrics {
    pub files: IntCounterVec,
    pub followed_bytes: IntCounter,
    pub downloads: IntCounter,
    pub downloaded_bytes: IntCounter,
    pub delta_commits: IntCounter,
    pub delta_deleted_rows: IntCounter,
    pub kafka_messages: IntCounter,
    pub kafka_lost: IntCounter,
    pub kafka_lag: IntGauge,
    pub kafka_failing: IntGauge,
}

impl SourceMetrics {
    pub fn new(registry: &Registry) -> prometheus::Result<Self> {
        fn add<M: Collector + Clone + 'static>(registry: &Registry, metric: M) -> prometheus::Result<M> {
            registry.register(Box::new(metric.clone())).map(|()| metric)
        }
        let counter = |name: &str, help: &str| add(registry, IntCounter::new(format!("ansps_{name}_total"), help)?);
        let gauge = |name: &str, help: &str| add(registry, IntGauge::new(format!("ansps_{name}"), help)?);
        let files = Opts::new("ansps_files_total", "Watched files, by what became of them.");
        let files = add(registry, IntCounterVec::new(files, &["outcome"])?)?;
        for outcome in ["taken", "duplicate", "bad"] {
            files.with_label_values(&[outcome]);
        }
        Ok(Self {
            files,
            followed_bytes: counter("followed_bytes", "Text taken from watched files.")?,
            downloads: counter("s3_downloads", "Objects downloaded.")?,
            downloaded_bytes: counter("s3_downloaded_bytes", "The size of those objects.")?,
            delta_commits: counter("delta_commits", "Commits of Delta tables that were followed.")?,
            delta_deleted_rows: counter("delta_deleted_rows", "Rows forgotten since a Delta table dropped them.")?,
            kafka_messages: counter("kafka_messages", "Kafka messages read.")?,
            kafka_lost: counter("kafka_losses", "Times that a partition had lost offsets, or was made anew.")?,
            kafka_lag: gauge("kafka_lag", "Committed offsets that are not stored yet, over all partitions.")?,
            kafka_failing: gauge("kafka_failing", "1 while a Kafka topic cannot be read.")?,
        })
    }
}
