//! `ansps._core`: the crate's public API, bound for the Python package. Nothing is decided here.

mod cluster;
mod errors;
mod forecast;
mod learner;
mod model;
mod replay;
mod rows;
mod work;

use std::ffi::OsString;

use pyo3::prelude::*;

#[cfg(target_os = "linux")]
#[global_allocator]
static ALLOCATOR: ansps::HugePages = ansps::HugePages;

/// Runs the `ansps` command, and gives its exit code.
#[pyfunction]
fn run(python: Python<'_>, arguments: Vec<OsString>) -> u8 {
    python.detach(|| ansps::run_with(&arguments))
}

#[pymodule]
mod _core {
    #[pymodule_export]
    use super::cluster::{Worker, run_on_cluster};
    #[pymodule_export]
    use super::forecast::{Forecaster, Forecasts};
    #[pymodule_export]
    use super::learner::Learner;
    #[pymodule_export]
    use super::model::Model;
    #[pymodule_export]
    use super::replay::replay;
    #[pymodule_export]
    use super::rows::Rows;
    #[pymodule_export]
    use super::run;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
