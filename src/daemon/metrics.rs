//! Prometheus metrics. A name is `ansps_`, a noun, its base unit if any, and `_total` for a counter.
//!
//! Counters and histograms are updated where things happen. Gauges are read from the published
//! state at each scrape, so they cannot disagree with `/v1/status`.

use prometheus::core::Collector;
use prometheus::{
    Gauge, GaugeVec, Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGaugeVec, Opts, Registry, TextEncoder,
};

use super::committer::{Inlet, Receipt};
use super::shared::{Published, Reason, Shared, locked};
use crate::model::Scores;
use crate::rows::{Cause, Millis, now};

const VALID: &str = "metric names are fixed, valid and distinct";

pub struct Metrics {
    registry: Registry,
    pub rows_stored: IntCounterVec,
    pub rows_rejected: IntCounterVec,
    pub rows_duplicate: IntCounterVec,
    pub rows_scored: IntCounterVec,
    pub files: IntCounterVec,
    pub write_failures: IntCounter,
    pub checkpoints: IntCounter,
    pub checkpoint_failures: IntCounter,
    pub connections: IntGaugeVec,
    pub connections_refused: IntCounterVec,
    pub unauthorized: IntCounter,
    iterations: IntCounter,
    enlargements: IntCounter,
    fev: IntCounter,
    pub commit_duration: Histogram,
    pub score_duration: Histogram,
    pub iteration_duration: Histogram,
    pub learning_delay: Histogram,
    pub checkpoint_duration: Histogram,
}

fn options(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("ansps")
}

fn registered<M: Collector + Clone + 'static>(registry: &Registry, metric: prometheus::Result<M>) -> M {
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
            let buckets = (0..16).map(|step| shortest * [1.0, 2.5, 5.0][step % 3] * 10f64.powi(step as i32 / 3));
            let buckets = buckets.map(|bound| (bound * 1e9).round() / 1e9).collect();
            registered(&registry, Histogram::with_opts(HistogramOpts::from(options(name, help)).buckets(buckets)))
        };
        let metrics = Self {
            rows_stored: counters("rows_stored_total", "Rows made durable.", &["source"]),
            rows_rejected: counters("rows_rejected_total", "Rows that were refused.", &["source", "cause"]),
            rows_duplicate: counters("rows_duplicate_total", "Rows sent again, and not stored again.", &["source"]),
            rows_scored: counters("rows_scored_total", "Rows that were answered with a score.", &["source"]),
            files: counters("files_total", "Watched files, by what became of them.", &["outcome"]),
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
        for (counters, labels) in
            [(&metrics.files, &["taken", "duplicate", "bad"][..]), (&metrics.rows_scored, &["socket", "http"])]
        {
            for label in labels {
                counters.with_label_values(&[label]);
            }
        }
        metrics
    }

    pub fn count_stored(&self, inlet: Inlet, receipt: &Receipt) {
        self.rows_stored.with_label_values(&[inlet.name()]).inc_by(receipt.stored as u64);
        self.rows_duplicate.with_label_values(&[inlet.name()]).inc_by(receipt.duplicates as u64);
    }

    /// Counts rows that the store could not write. A file's are not lost, since it is read again.
    pub fn count_refused(&self, inlet: Inlet, rows: usize) {
        if inlet != Inlet::File {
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

pub fn age_seconds(time: Millis) -> f64 {
    now().saturating_sub(time).max(0) as f64 / 1e3
}

/// The text of one scrape.
pub fn render(shared: &Shared) -> String {
    let gauges = Registry::new();
    let (published, served, store) = (shared.published.load(), shared.served(), locked(&shared.store).clone());
    let (info, report) = (&published.model.info, &published.report);
    let space = rustix::fs::statvfs(&shared.config.data_dir).ok();
    let checkpoint_age = locked(&shared.checkpointer.last).as_ref().map(|last| age_seconds(last.time));
    let is_pinned = shared.stand_in.load().as_ref().is_some_and(|stand_in| stand_in.reason != Reason::Restarting);
    let count = |count: usize| Some(count as f64);
    for (name, help, value) in [
        ("stored_rows", "Rows in the store.", count(store.rows.clone().count())),
        ("window_rows", "Stored rows that lie in the training window.", count(report.window_rows)),
        ("working_rows", "N_k: rows in the working sample.", count(report.working_rows)),
        (
            "backlog_rows",
            "Stored rows that have yet to join the working sample.",
            count(super::status::backlog(&store, report)),
        ),
        ("certified_rows", "Rows that the objective and the gap cover.", count(info.certified_rows)),
        ("features", "Distinct features.", count(published.model.features.len())),
        ("objective", "The objective on the certified rows.", info.objective),
        ("lower_bound", "A proven lower bound on the least objective.", info.lower_bound),
        ("gap", "The relative duality gap.", info.gap),
        ("gap_tolerance", "The gap at which training rests.", Some(shared.config.learner.solver.tolerance)),
        ("l2", "The L2 penalty in force.", Some(info.l2)),
        ("theta", "The last step's length, which S5 compares with h.", Some(report.last.theta)),
        ("sample_error", "h: the sample's error measure at the last step.", Some(report.last.h)),
        ("zeta", "The spectral coefficient.", Some(report.last.zeta)),
        ("alpha", "The last step size.", Some(report.last.alpha)),
        ("drift", "Standard errors by which the recent loss exceeds its longer run.", Some(info.validation.drift)),
        ("model_version", "The version of the served model.", Some(served.info.version as f64)),
        ("model_age_seconds", "Time since the served model was published.", Some(age_seconds(served.info.created))),
        ("model_pinned", "1 while a pinned or initial model is served.", count(is_pinned.into())),
        (
            "checkpoint_age_seconds",
            "Time since a checkpoint was last up to date, or else since the start.",
            checkpoint_age.or(Some(shared.started.elapsed().as_secs_f64())),
        ),
        ("store_bytes", "Bytes in the store's segments.", Some(store.bytes as f64)),
        ("store_segments", "Segments in the store.", count(store.segments)),
        ("store_writable", "0 if the last write to the store failed.", count(store.error.is_none().into())),
        (
            "disk_available_bytes",
            "Free space for the data folder.",
            space.as_ref().map(|space| space.f_bavail as f64 * space.f_frsize as f64),
        ),
        (
            "disk_size_bytes",
            "Size of the data folder's file system.",
            space.as_ref().map(|space| space.f_blocks as f64 * space.f_frsize as f64),
        ),
        ("bad_files", "Watched files that cannot be read.", count(locked(&shared.bad_files).len())),
    ] {
        registered(&gauges, Gauge::with_opts(options(name, help))).set(value.unwrap_or(f64::NAN));
    }

    let labelled = |name, help, label, values: &mut dyn Iterator<Item = (&str, Option<f64>)>| {
        let family = registered(&gauges, GaugeVec::new(options(name, help), &[label]));
        values
            .filter_map(|(label, value)| Some((label, value?)))
            .for_each(|(label, value)| family.with_label_values(&[label]).set(value));
    };
    let progressive = |name, help, figure: fn(&Scores) -> Option<f64>| {
        let spans = [("overall", &info.validation.overall), ("recent", &info.validation.recent)];
        labelled(name, help, "span", &mut spans.into_iter().map(|(span, scores)| (span, figure(scores))));
    };
    progressive("progressive_loss", "Mean loss of rows scored before they were learned.", |scores| scores.loss);
    progressive("progressive_accuracy", "Accuracy on those rows.", |scores| scores.accuracy);
    progressive("progressive_auc", "Area under the ROC curve on those rows.", |scores| scores.auc);
    progressive("progressive_absolute_error", "Mean absolute error on those rows.", |scores| {
        scores.mean_absolute_error
    });
    progressive("baseline_accuracy", "Accuracy of answering the commonest class.", |scores| scores.baseline_accuracy);
    progressive("baseline_absolute_error", "Mean absolute error of answering the mean.", |scores| {
        scores.baseline_mean_absolute_error
    });
    let mut shares = report.candidates.iter().map(|candidate| (candidate.name.as_str(), Some(candidate.share)));
    labelled("candidate_share", "A window's part in the served model, under --window auto.", "candidate", &mut shares);
    labelled("build_info", "Always 1.", "version", &mut [(env!("CARGO_PKG_VERSION"), Some(1.0))].into_iter());

    let families = [shared.metrics.registry.gather(), gauges.gather()].concat();
    TextEncoder::new().encode_to_string(&families).expect(VALID)
}
