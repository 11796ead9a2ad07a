//! The learner.

use std::sync::{Mutex, MutexGuard, TryLockError};

use ansps::{Keywords, Label, Options};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::errors::raised;
use crate::model::Model;
use crate::rows::{Rows, Targets};
use crate::work::{briefly, interruptibly};

#[pyclass(frozen)]
pub struct Learner(Mutex<ansps::Learner>);

impl Learner {
    /// Waiting for another thread with the GIL in hand could hang both.
    fn locked(&self) -> PyResult<MutexGuard<'_, ansps::Learner>> {
        self.0.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => PyRuntimeError::new_err("another thread is training this model"),
            TryLockError::Poisoned(_) => {
                PyRuntimeError::new_err("an earlier fit failed halfway; fit again from the start")
            }
        })
    }
}

#[pymethods]
impl Learner {
    #[new]
    fn new(keywords: Vec<(String, String)>) -> PyResult<Self> {
        let options = Options::from_keywords(Keywords::from_iter(keywords)).map_err(raised)?;
        Ok(Self(Mutex::new(ansps::Learner::new(options))))
    }

    /// Adds the rows, and trains to the optimum of all so far.
    fn fit(&self, python: Python<'_>, rows: &Rows, targets: Targets<'_>, threads: usize) -> PyResult<()> {
        let learner = &mut *self.locked()?;
        rows.with(python, Some(targets), |rows| {
            let fit = interruptibly(python, threads, |interrupt| {
                learner.append(&rows)?;
                learner.fit_with(|_| interrupt.check())
            });
            fit?.map(|_| ()).map_err(raised)
        })
    }

    fn learn_one(&self, values: Vec<(String, f64)>, label: &str, weight: f64) -> PyResult<()> {
        let learner = &mut *self.locked()?;
        let row = ansps::Rows::from_named(&values).with_labels([Label::Text(label.into())]).with_weights([weight]);
        briefly(|| learner.append(&row).and_then(|_| learner.update())).map_err(raised)
    }

    fn score_one(&self, values: Vec<(String, f64)>) -> PyResult<Vec<f64>> {
        Ok(self.locked()?.scores(&ansps::Rows::from_named(&values)).map_err(raised)?.values)
    }

    fn classes(&self) -> PyResult<Vec<String>> {
        Ok(self.locked()?.classes().iter().map(Label::to_string).collect())
    }

    fn model(&self) -> PyResult<Model> {
        Ok(Model(self.locked()?.model()))
    }

    fn warnings(&self) -> PyResult<Vec<String>> {
        Ok(self.locked()?.warnings())
    }
}
