//! The answer to `GET /metrics`.

use prometheus::{Gauge, GaugeVec, Registry, TextEncoder};

use super::parts::{Monitor, age_seconds, backlog};
use crate::daemon::model::models::{Published, Reason};
use crate::daemon::observe::metrics::{VALID, options, registered};
use crate::model::Scores;

impl Monitor {
    /// The text of one scrape.
    pub fn scrape(&self) -> String {
        let gauges = Registry::new();
        let published = self.models.published();
        self.add_plain_gauges(&published, &gauges);
        add_labelled_gauges(&published, &gauges);
        let families = [self.metrics.registry.gather(), gauges.gather()].concat();
        TextEncoder::new().encode_to_string(&families).expect(VALID)
    }

    fn add_plain_gauges(&self, published: &Published, gauges: &Registry) {
        let served = self.models.served();
        let store = self.store.figures();
        let info = &published.model.info;
        let report = &published.report;
        let space = rustix::fs::statvfs(&self.data_dir).ok();
        let checkpoint_age = self.checkpointer.last().map(|last| age_seconds(last.time));
        let is_pinned = self.models.stand_in().is_some_and(|stand_in| stand_in.reason != Reason::Restarting);
        let count = |count: usize| Some(count as f64);
        for (name, help, value) in [
            ("stored_rows", "Rows in the store.", count(store.row_count())),
            ("held_rows", "Rows that wait for their labels.", Some(store.held_rows as f64)),
            ("waiting_labels", "Labels that wait for their rows.", Some(store.waiting_labels as f64)),
            ("forgotten_rows", "Rows that have ever been forgotten on request.", Some(store.forgotten_rows as f64)),
            (
                "forgetting",
                "1 while the served model is still trained on rows that were forgotten.",
                count((served.info.forgotten_rows < store.forgotten_rows).into()),
            ),
            ("window_rows", "Stored rows that lie in the training window.", count(report.window_rows)),
            ("working_rows", "N_k: rows in the working sample.", count(report.working_rows)),
            ("backlog_rows", "Stored rows that have yet to join the working sample.", count(backlog(&store, report))),
            ("certified_rows", "Rows that the objective and the gap cover.", count(info.certified_rows)),
            ("features", "Distinct features.", count(published.model.features.count())),
            ("objective", "The objective on the certified rows.", info.objective),
            ("lower_bound", "A proven lower bound on the least objective.", info.lower_bound),
            ("gap", "The relative duality gap. In a blend, that of the candidate on all rows.", info.gap),
            ("gap_tolerance", "The gap at which training rests.", Some(self.tolerance)),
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
                checkpoint_age.or(Some(self.started.elapsed().as_secs_f64())),
            ),
            (
                "checkpoint_failing",
                "1 if the last checkpoint or its export failed.",
                count(self.checkpointer.error().is_some().into()),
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
            ("warnings", "Doubts about the data that stand now.", count(self.warnings.messages().len())),
            ("bad_files", "Watched files that cannot be read.", count(self.bad_files.lock().len())),
        ] {
            registered(gauges, Gauge::with_opts(options(name, help))).set(value.unwrap_or(f64::NAN));
        }
    }
}

fn add_labelled_gauges(Published { model, report }: &Published, gauges: &Registry) {
    let info = &model.info;
    let labelled = |name, help, label, values: &mut dyn Iterator<Item = (&str, Option<f64>)>| {
        let family = registered(gauges, GaugeVec::new(options(name, help), &[label]));
        for (label, value) in values.filter_map(|(label, value)| Some((label, value?))) {
            family.with_label_values(&[label]).set(value);
        }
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
    progressive("progressive_coverage", "The share of their labels that lay within the interval.", |scores| {
        scores.coverage
    });
    progressive("baseline_accuracy", "Accuracy of answering the commonest class.", |scores| scores.baseline_accuracy);
    progressive("baseline_absolute_error", "Mean absolute error of answering the mean.", |scores| {
        scores.baseline_mean_absolute_error
    });
    let mut shares = report.candidates.iter().map(|candidate| (candidate.name.as_str(), Some(candidate.share)));
    labelled(
        "candidate_share",
        "A window's part in the served model, under an automatic window.",
        "candidate",
        &mut shares,
    );
    labelled("build_info", "Always 1.", "version", &mut [(env!("CARGO_PKG_VERSION"), Some(1.0))].into_iter());
}
