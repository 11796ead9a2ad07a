//! Learns a linear model from a growing set of rows, and proves how near the optimum it is.
//!
//! ```
//! use ansps::sprs::CsMat;
//! use ansps::{ExportFormat, Label, Learner, Loss, Options, Rows};
//!
//! // Four rows over two features. The first feature goes with spam, and the second with ham.
//! let matrix = CsMat::new((4, 2), vec![0, 1, 2, 4, 5], vec![0, 1, 0, 1, 1], vec![1.0, 1.0, 2.0, 0.5, 2.0]);
//! let rows = Rows::from_sparse(matrix.view()).with_labels(["spam", "ham", "spam", "ham"]);
//!
//! let mut learner = Learner::new(Options::builder().loss(Loss::Logistic).build()?);
//! learner.append(&rows)?;
//! let fit = learner.fit()?;
//! assert!(fit.gap.is_some_and(|gap| gap <= 1e-3));
//!
//! let model = learner.model();
//! assert_eq!(model.predict(&rows)?[0].class, Some(&Label::from("spam")));
//! let onnx: Vec<u8> = model.export(ExportFormat::Onnx)?;
//! # Ok::<(), ansps::Error>(())
//! ```
//!
//! [`Options`] say what to learn. [`Rows`] come from a sparse matrix or an Arrow table. A [`Learner`] keeps them
//! and fits them by AN-SPS, and its [`Model`] predicts, saves, loads and exports.
//!
//! The default feature, `daemon`, adds the `ansps` command. Without it this is a synchronous library.

#![deny(missing_docs)]
// Much of the store and the learner is there only for the daemon.
// Some of the rest is there only for one source. The build with every feature shows what is unused.
#![cfg_attr(not(all(feature = "delta", feature = "kafka", feature = "s3")), allow(dead_code, unused_imports))]

// Each module imports only from those above it.
#[cfg(target_os = "linux")]
mod allocator;
mod spelling;

mod error;

mod warnings;

mod parallel;

mod processor;

mod rows;

mod format;

mod store;

mod features;

mod problem;

mod solver;

mod model;

mod learner;

mod forecast;

mod cluster;

#[cfg(feature = "daemon")]
mod source;

#[cfg(feature = "daemon")]
mod daemon;

#[cfg(feature = "daemon")]
mod cli;

#[cfg(test)]
mod testing;

#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct LibraryPage;

#[cfg(all(feature = "daemon", any(fuzzing, test)))]
#[doc(hidden)]
pub mod fuzz;

#[cfg(target_os = "linux")]
pub use allocator::HugePages;
#[cfg(feature = "daemon")]
pub use cli::{ClusterSpec, Keywords, Replay, Replayed, run, run_on_cluster, run_with};
pub use cluster::{Cluster, ClusterError, Worker};
pub use error::Error;
pub use forecast::{Backtest, ForecastOptions, Forecaster, Forecasts, Repeats};
pub use format::Rows;
pub use learner::{ClassWeights, Fit, Learner, Options, OptionsBuilder, Window};
pub use model::export::Format as ExportFormat;
pub use model::{Model, Prediction, RowScores, Task};
pub use problem::{Constraint, Loss, Order, Penalty};
pub use rows::Label;
pub use solver::{Init, NonmonotoneRule, Preset, SampleError, Sampling, SpectralRule, Status};
// The versions of these crates that `Rows` takes.
pub use {arrow_array, sprs};
