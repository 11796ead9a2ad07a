//! Standard output for results; standard error for logs, progress and failures.

use std::io::{IsTerminal, Write};
use std::path::Path;
use std::sync::OnceLock;
use std::time::Duration;

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};
use tracing::level_filters::LevelFilter;

use crate::model::Scores;
use crate::spelling::Spelling;
use crate::store::{RealDisk, write_atomically};

/// `println!` that returns a `Result`, so that a closed pipe is no panic.
macro_rules! say {
    ($($text:tt)*) => {
        std::io::Write::write_fmt(&mut std::io::stdout(), format_args!("{}\n", format_args!($($text)*))).map_err(anyhow::Error::from)
    };
}
pub(super) use say;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
}

static FORMAT: OnceLock<LogFormat> = OnceLock::new();

pub fn start_logging(format: LogFormat, level: LogLevel, with_times: bool) {
    let level = [LevelFilter::ERROR, LevelFilter::WARN, LevelFilter::INFO, LevelFilter::DEBUG][level as usize];
    let colour = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    // By default a failure to log is itself printed, which panics once the reader has gone.
    let logger = tracing_subscriber::fmt()
        .with_writer(std::io::stderr)
        .with_max_level(level)
        .log_internal_errors(false)
        .with_target(false);
    match *FORMAT.get_or_init(|| format) {
        LogFormat::Json => logger.json().flatten_event(true).init(),
        LogFormat::Text if with_times => logger.with_ansi(colour).init(),
        LogFormat::Text => logger.with_ansi(colour).without_time().init(),
    }
}

/// A line on standard error, in the log's format if that is JSON.
pub fn complain(line: std::fmt::Arguments<'_>) {
    if FORMAT.get() == Some(&LogFormat::Json) {
        tracing::error!("{line}");
    } else {
        let _ = writeln!(std::io::stderr(), "{line}");
    }
}

pub fn report_failure(error: &anyhow::Error) {
    complain(format_args!("error: {error:#}"));
}

pub fn spell_options_as_flags() {
    Spelling { prefix: "--".into(), between_words: "-".into(), before_value: " ".into() }.choose();
}

/// A decoder's panic on a malformed file is reported as that file's error, not as a crash.
pub fn quieten_guarded_panics() {
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !crate::format::is_guarded_panic() {
            usual(panic);
        }
    }));
}

/// A bar from 0 to 1 that shows only on a terminal, and leaves nothing behind.
pub struct Progress(ProgressBar);

impl Progress {
    const STEPS: u64 = 1000;

    pub fn new(title: &'static str) -> Self {
        let style = ProgressStyle::with_template("{prefix:>9} [{bar:30}] {percent:>3}%  {wide_msg}")
            .expect("the template is valid");
        let bar = ProgressBar::new(Self::STEPS).with_style(style.progress_chars("=> ")).with_prefix(title);
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        Self(bar)
    }

    pub fn set(&self, share: f64, message: impl FnOnce() -> String) {
        if !self.0.is_hidden() {
            self.0.set_message(message());
            self.0.set_position((share * Self::STEPS as f64) as u64);
        }
    }

    /// Runs something that prints, with the bar out of its way.
    pub fn aside<T>(&self, print: impl FnOnce() -> T) -> T {
        self.0.suspend(print)
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}

/// Writes a file atomically. `-`, a pipe or a device is written to as it is.
pub fn write_file(path: &Path, bytes: &[u8]) -> Result<()> {
    let written = if path == Path::new("-") {
        std::io::stdout().write_all(bytes)
    } else if path.symlink_metadata().is_ok_and(|found| !found.is_file()) {
        std::fs::write(path, bytes)
    } else {
        write_atomically(&RealDisk, path, bytes)
    };
    written.with_context(|| format!("cannot write {}", path.display()))
}

pub fn grouped(count: impl TryInto<u64>) -> String {
    indicatif::HumanCount(count.try_into().unwrap_or(0)).to_string()
}

/// Users' text for a terminal: control characters are shown, not obeyed.
pub fn printable(text: impl ToString) -> String {
    text.to_string()
        .chars()
        .map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

pub fn time(millis: crate::rows::Millis) -> String {
    chrono::DateTime::from_timestamp_millis(millis)
        .map_or("?".into(), |time| time.to_rfc3339_opts(chrono::SecondsFormat::Secs, true))
}

/// The objective and what is proven of it, from a model's header or a daemon's status, which have the same keys.
pub fn gap(report: &serde_json::Value) -> String {
    let Some(objective) = report["objective"].as_f64() else { return "not measured yet".into() };
    let reason = report["no_bound_reason"].as_str().unwrap_or("no lower bound is known");
    match (report["gap"].as_f64(), report["gap_candidate"].as_str()) {
        (Some(gap), None) => format!("{objective:.6}, proven within {gap:.1e} of the optimum"),
        (None, None) => format!("{objective:.6}; {reason}"),
        (Some(gap), Some(name)) => {
            format!(
                "{objective:.6} for the candidate \"{name}\", within {gap:.1e} of its optimum; the blend has no bound"
            )
        }
        (None, Some(name)) => format!("{objective:.6} for the candidate \"{name}\"; {reason}"),
    }
}

/// A blend's candidates, from their JSON, as lines whose titles have this width.
pub fn candidates(candidates: &serde_json::Value, width: usize) -> Vec<String> {
    let mut lines = Vec::new();
    let share = |candidate: &serde_json::Value| candidate["share"].as_f64().unwrap_or(0.0);
    let mut candidates: Vec<_> = candidates.as_array().into_iter().flatten().collect();
    if candidates.iter().all(|candidate| candidate["description"].is_string()) {
        candidates.sort_by(|a, b| share(b).total_cmp(&share(a)));
    }
    for candidate in candidates {
        let percent = 100.0 * share(candidate);
        let Some(description) = candidate["description"].as_str() else {
            let name = printable(candidate["name"].as_str().unwrap_or_default());
            lines.push(format!("{:<width$}{name:<18} {percent:>3.0}% of the model", "window"));
            continue;
        };
        if lines.is_empty() {
            lines.push(format!(
                "{:<width$}linear models that correct the forests, weighed by their recent errors:",
                "blend"
            ));
        }
        lines.push(format!("{:<width$}{percent:>3.0}%  {}", "", printable(description)));
    }
    lines
}

/// Progressive scores on one line, beside their baseline.
pub fn scores(scores: &Scores) -> String {
    let auc = scores.auc.map_or(String::new(), |auc| format!(", AUC {auc:.3}"));
    match (
        scores.accuracy.zip(scores.baseline_accuracy),
        scores.mean_absolute_error.zip(scores.baseline_mean_absolute_error),
    ) {
        (Some((accuracy, baseline)), _) => {
            format!("accuracy {:.2}% (commonest class: {:.2}%){auc}", 100.0 * accuracy, 100.0 * baseline)
        }
        (_, Some((error, baseline))) => {
            let coverage = scores.coverage.map(|share| format!(", {:.1}% within the interval", 100.0 * share));
            format!("mean absolute error {error:.4} (running mean: {baseline:.4}){}", coverage.unwrap_or_default())
        }
        _ => "no row scored yet".into(),
    }
}
