//! A backtest.

use ansps::arrow_array::RecordBatch;
use arrow_pyarrow::PyArrowType;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use crate::errors::raised;
use crate::rows::Rows;
use crate::work::interruptibly;

/// Returns the figures as JSON, the predictions as Arrow, the plot as SVG, and any warnings.
#[pyfunction]
pub fn replay(
    python: Python<'_>,
    tables: Vec<Py<Rows>>,
    keywords: Vec<(String, String)>,
    threads: usize,
) -> PyResult<(String, PyArrowType<RecordBatch>, String, Vec<String>)> {
    let replay = ansps::Replay::from_keywords(ansps::Keywords::from_iter(keywords)).map_err(raised)?;
    let rows: Option<Vec<_>> =
        tables.iter().map(|table| table.get().parts().map(ansps::Rows::from_arrow_parts)).collect();
    let rows =
        rows.ok_or_else(|| PyTypeError::new_err("a replay needs tables, whose labels are among their columns"))?;
    let outcome = interruptibly(python, threads, |interrupt| {
        let replayed = replay.run(&rows, || interrupt.check())?;
        Ok((replayed.figures(), PyArrowType(replayed.predictions()), replayed.svg()?, replayed.warnings()))
    });
    outcome?.map_err(raised)
}
