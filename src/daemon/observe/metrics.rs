//! Prometheus metrics. A name is `ansps_`, a noun, its base unit if any, and `_total` for a counter.
//!
//! Counters and histograms are updated where things happen. The gauges are the monitor's.

use prometheus::core::Collector;
use prometheus::{Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry};

use crate::daemon::ingest::inlet::Inlet;
use crate::daemon::ingest::submission::Receipt;
use crate::daemon::model::models::Published;
use crate::rows::Cause;

/// A histogram's bounds run 1, 2.5, 5, 10 and so on, over five powers of ten.
const BUCKETS: usize = 16;
pub const VALID: &str = "metric names are fixed, valid and distinct";

pub struct Metrics {
    pub registry: Registry,
    pub rows_stored: IntCounterVec,
    pub rows_rejected: IntCounterVec,
    pub rows_duplicate: IntCounterVec,
    pub rows_scored: IntCounterVec,
    pub write_failures: IntCounter,
    pub checkpoints: IntCounter,
    pub checkpoint_failures: IntCounter,
    connections: IntGaugeVec,
    connections_refused: IntCounterVec,
    pub unauthorized: IntCounter,
    iterations: IntCounter,
    enlargements: IntCounter,
    fev: IntCounter,
    pub commit_duration: Histogram,
    pub score_duration: Histogram,
    pub iteration_duration: Histogram,
    pub learning_delay: Histogram,
    pub checkpoint_duration: Histogram,
    pub joins: JoinMetrics,
}

/// Of rows and labels that come apart.
pub struct JoinMetrics {
    held_rows: IntCounter,
    joined_rows: IntCounter,
    pub expired_rows: IntCounter,
    pub corrected_labels: IntCounter,
    pub unmatched_labels: IntCounter,
    pub label_delay: Histogram,
}

pub struct PortMetrics {
    pub open: IntGauge,
    pub refused: IntCounter,
}

pub fn options(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("ansps")
}

pub fn registered<M: Collector + Clone + 'static>(registry: &Registry, metric: prometheus::Result<M>) -> M {
    let metric = metric.expect(VALID);
    registry.register(Box::new(metric.clone())).expect(VALID);
    metric
}

impl Metrics {
    pub fn new() -> Self {
        let registry = Registry::new();
        #[cfg(target_os = "linux")]
        {
            let process = prometheus::process_collector::ProcessCollector::new(std::process::id() as i32, "ansps");
            registry.register(Box::new(process)).expect(VALID);
        }
        let counter = |name, help| registered(&registry, IntCounter::with_opts(options(name, help)));
        let counters =
            |name, help, labels: &[&str]| registered(&registry, IntCounterVec::new(options(name, help), labels));
        let seconds = |name, help, shortest: f64| {
            let buckets = (0..BUCKETS).map(|step| shortest * [1.0, 2.5, 5.0][step % 3] * 10f64.powi(step as i32 / 3));
            let buckets = buckets.map(|bound| (bound * 1e9).round() / 1e9).collect();
            registered(&registry, Histogram::with_opts(HistogramOpts::from(options(name, help)).buckets(buckets)))
        };
        let metrics = Self {
            rows_stored: counters("rows_stored_total", "Rows made durable.", &["source"]),
            rows_rejected: counters("rows_rejected_total", "Rows that were refused.", &["source", "cause"]),
            rows_duplicate: counters("rows_duplicate_total", "Rows sent again, and not stored again.", &["source"]),
            rows_scored: counters("rows_scored_total", "Rows that were answered with a score.", &["source"]),
            write_failures: counter("store_write_failures_total", "Writes to the store that failed."),
            checkpoints: counter("checkpoints_total", "Checkpoints written."),
            checkpoint_failures: counter("checkpoint_failures_total", "Checkpoints or their exports that failed."),
            connections: registered(
                &registry,
                IntGaugeVec::new(options("connections", "Open connections."), &["port"]),
            ),
            connections_refused: counters("connections_refused_total", "Connections past the limit.", &["port"]),
            unauthorized: counter(
                "unauthorized_total",
                "Connections and requests with a wrong token, or from a web page.",
            ),
            iterations: counter("iterations_total", "Iterations of the solver."),
            enlargements: counter("enlargements_total", "Times that step S5 enlarged the working sample."),
            fev: counter("fev_total", "Scalar products of a row with a vector."),
            commit_duration: seconds(
                "commit_duration_seconds",
                "Time to pack, write and fsync one group of rows.",
                1e-4,
            ),
            score_duration: seconds("score_duration_seconds", "Time to parse and score one read or one request.", 1e-5),
            iteration_duration: seconds("iteration_duration_seconds", "Time of one iteration.", 1e-4),
            learning_delay: seconds(
                "learning_delay_seconds",
                "Time from a commit to a published model that has learned it.",
                1e-3,
            ),
            checkpoint_duration: seconds("checkpoint_duration_seconds", "Time to write one checkpoint.", 1e-3),
            joins: JoinMetrics {
                held_rows: counter("rows_held_total", "Rows that came with an id and no label."),
                joined_rows: counter("rows_joined_total", "Rows that met their labels."),
                expired_rows: counter("rows_expired_total", "Held rows that were dropped, or got the default label."),
                corrected_labels: counter("labels_corrected_total", "Labels that replaced another."),
                unmatched_labels: counter("labels_unmatched_total", "Labels that were dropped with no row."),
                label_delay: seconds("label_delay_seconds", "Time from a row to its label.", 1.0),
            },
            registry: registry.clone(),
        };
        // A series that starts at its first event hides that event from rate().
        for source in Inlet::ALL.map(Inlet::name) {
            for counters in [&metrics.rows_stored, &metrics.rows_duplicate] {
                counters.with_label_values(&[source]);
            }
            for cause in Cause::ALL {
                metrics.rows_rejected.with_label_values(&[source, cause.name()]);
            }
        }
        for source in [Inlet::Socket, Inlet::Http].map(Inlet::name) {
            metrics.rows_scored.with_label_values(&[source]);
        }
        metrics
    }

    pub fn port(&self, inlet: Inlet) -> PortMetrics {
        PortMetrics {
            open: self.connections.with_label_values(&[inlet.name()]),
            refused: self.connections_refused.with_label_values(&[inlet.name()]),
        }
    }

    pub fn count_stored(&self, inlet: Inlet, receipt: &Receipt) {
        self.rows_stored.with_label_values(&[inlet.name()]).inc_by(receipt.stored as u64);
        self.rows_duplicate.with_label_values(&[inlet.name()]).inc_by(receipt.duplicates as u64);
        self.joins.held_rows.inc_by(receipt.joins.held as u64);
        self.joins.joined_rows.inc_by(receipt.joins.delays.len() as u64);
        self.joins.corrected_labels.inc_by(receipt.joins.corrected as u64);
        for &delay in &receipt.joins.delays {
            self.joins.label_delay.observe(delay as f64 / 1e3);
        }
    }

    /// Counts rows that the store could not write. Those of a file or a topic are not lost, since it is read again.
    pub fn count_refused(&self, inlet: Inlet, rows: usize) {
        if matches!(inlet, Inlet::Socket | Inlet::Http) {
            self.rows_rejected.with_label_values(&[inlet.name(), Cause::Store.name()]).inc_by(rows as u64);
        }
    }

    pub fn count_scored(&self, inlet: Inlet, rows: usize, started: std::time::Instant) {
        self.rows_scored.with_label_values(&[inlet.name()]).inc_by(rows as u64);
        self.score_duration.observe(started.elapsed().as_secs_f64());
    }

    pub fn rejected(&self, inlet: Inlet) -> u64 {
        Cause::ALL.iter().map(|cause| self.rows_rejected.with_label_values(&[inlet.name(), cause.name()]).get()).sum()
    }

    /// A head that starts over counts from 0 again, which a counter must not show.
    pub fn count_training(&self, before: &Published, after: &Published) {
        self.iterations.inc_by(after.report.last.number.saturating_sub(before.report.last.number));
        self.enlargements.inc_by(after.report.last.enlargements.saturating_sub(before.report.last.enlargements));
        self.fev.inc_by(after.model.info.fev.saturating_sub(before.model.info.fev));
    }
}
