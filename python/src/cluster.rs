//! Binds the crate's cluster seam to Python. Only bytes and a few figures cross.

use ansps::{Cluster, ClusterError};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

/// One shard's rows and duals.
#[pyclass]
pub struct Worker(ansps::Worker);

#[pymethods]
impl Worker {
    #[new]
    fn new() -> Self {
        Self(ansps::Worker::default())
    }

    fn handle(&mut self, python: Python<'_>, request: &[u8]) -> PyResult<Vec<u8>> {
        python.detach(|| self.0.handle(request)).map_err(|error| PyRuntimeError::new_err(error.to_string()))
    }
}

struct PythonCluster(Py<PyAny>);

impl Cluster for PythonCluster {
    fn exchange(&mut self, requests: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>, ClusterError> {
        Python::attach(|python| Ok(self.0.call_method1(python, "exchange", (requests,))?.extract(python)?))
    }

    fn report(&mut self, figures: &[(&'static str, f64)]) -> Result<bool, ClusterError> {
        Python::attach(|python| Ok(self.0.call_method1(python, "report", (figures.to_vec(),))?.extract(python)?))
    }
}

/// Runs the command line on the cluster that `start` returns, and gives its exit code.
#[pyfunction]
pub fn run_on_cluster(python: Python<'_>, arguments: Vec<String>, start: Py<PyAny>) -> u8 {
    python.detach(|| {
        ansps::run_on_cluster(&arguments, |spec| {
            let spec = (spec.shards, spec.threads, spec.address.clone(), spec.metrics_port);
            Python::attach(|python| Ok(PythonCluster(start.call1(python, spec)?)))
        })
    })
}
