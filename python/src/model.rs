//! A trained model.

use std::path::PathBuf;

use ansps::Label;
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::errors::{raised, value_error};
use crate::rows::Rows;
use crate::work::interruptibly;

type Numbers<'py> = Bound<'py, PyArray1<f64>>;

#[pyclass(frozen)]
pub struct Model(pub ansps::Model);

#[pymethods]
impl Model {
    #[staticmethod]
    fn load(python: Python<'_>, path: PathBuf) -> PyResult<Self> {
        python.detach(|| ansps::Model::load(path)).map(Self).map_err(raised)
    }

    #[staticmethod]
    fn from_bytes(python: Python<'_>, bytes: &[u8]) -> PyResult<Self> {
        python.detach(|| ansps::Model::from_bytes(bytes)).map(Self).map_err(raised)
    }

    /// A label as a model spells it.
    #[staticmethod]
    fn spell(label: &str) -> String {
        Label::parse(label).to_string()
    }

    fn save(&self, python: Python<'_>, path: PathBuf) -> PyResult<()> {
        python.detach(|| self.0.save(path)).map_err(raised)
    }

    fn to_bytes(&self, python: Python<'_>) -> Vec<u8> {
        python.detach(|| self.0.to_bytes())
    }

    fn export(&self, python: Python<'_>, format: &str) -> PyResult<Vec<u8>> {
        let format = serde_json::from_value(format.into()).map_err(value_error)?;
        python.detach(|| self.0.export(format)).map_err(raised)
    }

    fn info(&self) -> String {
        self.0.info()
    }

    fn classes(&self) -> Vec<String> {
        self.0.classes().iter().map(Label::to_string).collect()
    }

    fn intercepts(&self) -> Vec<f64> {
        self.0.intercepts()
    }

    /// The features' names, and their weights feature after feature.
    fn weights<'py>(&self, python: Python<'py>) -> (Vec<String>, Numbers<'py>) {
        let names: Vec<String> = self.0.features().collect();
        let weights = names.iter().flat_map(|name| self.0.weights(name).unwrap_or_default());
        let weights = PyArray1::from_iter(python, weights);
        (names, weights)
    }

    /// The scores and the intervals' ends, both row after row, and any warnings.
    fn scores<'py>(&self, python: Python<'py>, rows: &Rows) -> PyResult<(Numbers<'py>, Numbers<'py>, Vec<String>)> {
        let scores =
            rows.with(python, None, |rows| interruptibly(python, 0, |_| self.0.scores(&rows))?.map_err(raised))?;
        let ends = scores.intervals.into_iter().flat_map(<[f64; 2]>::from);
        Ok((PyArray1::from_vec(python, scores.values), PyArray1::from_iter(python, ends), scores.warnings))
    }
}
