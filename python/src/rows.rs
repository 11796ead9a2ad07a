//! Python's arrays and tables as rows. Their memory is borrowed.

use std::sync::Arc;

use ansps::Label;
use ansps::arrow_array::ffi_stream::RecordBatchStreamReader;
use ansps::arrow_array::{ArrayRef, DictionaryArray, Float64Array, Int32Array, NullArray, RecordBatch, StringArray};
use ansps::sprs::{CsMatViewI, SpIndex};
use arrow_pyarrow::PyArrowType;
use arrow_schema::{Field, Schema};
use numpy::{Element, PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::errors::value_error;

/// The columns that a table gets for labels and weights that come beside it. The package names them in the options.
const LABEL_COLUMN: &str = "@label";
const WEIGHT_COLUMN: &str = "@weight";

#[derive(FromPyObject)]
enum Values {
    Double(Py<PyArray1<f64>>),
    Single(Py<PyArray1<f32>>),
}

/// Where each row starts, and each value's column.
#[derive(FromPyObject)]
enum Indices {
    Narrow(Py<PyArray1<i32>>, Py<PyArray1<i32>>),
    Wide(Py<PyArray1<i64>>, Py<PyArray1<i64>>),
}

enum Features {
    Dense { values: Values, columns: usize },
    Sparse { values: Values, indices: Indices, shape: (usize, usize) },
    Table(Vec<RecordBatch>),
}

/// Labels and weights that come beside the features.
#[derive(FromPyObject)]
pub struct Targets<'py>(
    /// The labels or, if there are names, each one's place among those.
    PyReadonlyArray1<'py, f64>,
    Option<Vec<String>>,
    Option<PyReadonlyArray1<'py, f64>>,
);

#[pyclass(frozen)]
pub struct Rows(Features);

#[pymethods]
impl Rows {
    #[staticmethod]
    fn dense(values: Values, columns: usize) -> Self {
        Self(Features::Dense { values, columns })
    }

    #[staticmethod]
    fn sparse(values: Values, indices: Indices, shape: (usize, usize)) -> Self {
        Self(Features::Sparse { values, indices, shape })
    }

    #[staticmethod]
    fn table(stream: PyArrowType<RecordBatchStreamReader>) -> PyResult<Self> {
        Ok(Self(Features::Table(stream.0.collect::<Result<_, _>>().map_err(value_error)?)))
    }
}

type Use<'a, T> = Box<dyn FnOnce(ansps::Rows<'_>) -> PyResult<T> + 'a>;

impl Rows {
    pub fn parts(&self) -> Option<&[RecordBatch]> {
        if let Features::Table(parts) = &self.0 { Some(parts) } else { None }
    }

    /// Calls `then` with the rows, while their arrays are borrowed.
    pub fn with<T>(
        &self,
        python: Python<'_>,
        targets: Option<Targets<'_>>,
        then: impl FnOnce(ansps::Rows<'_>) -> PyResult<T>,
    ) -> PyResult<T> {
        let (values, layout) = match (&self.0, &targets) {
            (Features::Table(parts), None) => return then(ansps::Rows::from_arrow_parts(parts)),
            (Features::Table(parts), Some(targets)) => {
                return then(ansps::Rows::from_arrow_parts(&targets.beside(parts)?));
            }
            (layout @ (Features::Dense { values, .. } | Features::Sparse { values, .. }), _) => (values, layout),
        };
        let then: Use<'_, T> = Box::new(|rows| match &targets {
            Some(targets) => then(targets.given_to(rows)?),
            None => then(rows),
        });
        match values {
            Values::Double(values) => {
                with_matrix(python, values.bind(python).try_readonly()?.as_slice()?, layout, then)
            }
            Values::Single(values) => {
                with_matrix(python, values.bind(python).try_readonly()?.as_slice()?, layout, then)
            }
        }
    }
}

fn with_matrix<N, T>(python: Python<'_>, values: &[N], layout: &Features, then: Use<'_, T>) -> PyResult<T>
where
    N: Copy + Default + Into<f64> + Send + Sync,
{
    match layout {
        Features::Sparse { indices: Indices::Narrow(starts, columns), shape, .. } => {
            with_sparse(values, [starts, columns].map(|it| it.bind(python)), *shape, then)
        }
        Features::Sparse { indices: Indices::Wide(starts, columns), shape, .. } => {
            with_sparse(values, [starts, columns].map(|it| it.bind(python)), *shape, then)
        }
        Features::Dense { columns, .. } => then(ansps::Rows::from_dense(values, *columns)),
        Features::Table(parts) => then(ansps::Rows::from_arrow_parts(parts)),
    }
}

fn with_sparse<N, I, T>(
    values: &[N],
    [starts, columns]: [&Bound<'_, PyArray1<I>>; 2],
    shape: (usize, usize),
    then: Use<'_, T>,
) -> PyResult<T>
where
    N: Copy + Default + Into<f64> + Send + Sync,
    I: SpIndex + Element,
{
    let starts = starts.try_readonly()?;
    let columns = columns.try_readonly()?;
    let matrix = CsMatViewI::try_new(shape, starts.as_slice()?, columns.as_slice()?, values);
    then(ansps::Rows::from_sparse(
        matrix.map_err(|(.., cause)| value_error(format!("the matrix is malformed: {cause}")))?,
    ))
}

impl Targets<'_> {
    fn given_to<'a>(&self, rows: ansps::Rows<'a>) -> PyResult<ansps::Rows<'a>> {
        let Self(labels, names, weights) = self;
        let labels = labels.as_slice()?.iter();
        let rows = match names {
            Some(names) => {
                rows.with_labels(labels.map(|&at| Label::Text(names.get(at as usize).cloned().unwrap_or_default())))
            }
            None => rows.with_labels(labels),
        };
        Ok(match weights {
            Some(weights) => rows.with_weights(weights.as_slice()?),
            None => rows,
        })
    }

    /// The parts of a table, each with its labels and its weights as two more columns.
    fn beside(&self, parts: &[RecordBatch]) -> PyResult<Vec<RecordBatch>> {
        let Self(labels, names, weights) = self;
        let count = parts.iter().map(RecordBatch::num_rows).sum();
        let labels = labels.as_slice()?.iter().copied();
        let labels: ArrayRef = match names {
            Some(names) => {
                let keys = Int32Array::from_iter_values(labels.map(|at| at as i32));
                Arc::new(
                    DictionaryArray::try_new(keys, Arc::new(StringArray::from(names.clone()))).map_err(value_error)?,
                )
            }
            None => Arc::new(Float64Array::from_iter_values(labels)),
        };
        let weights: ArrayRef = match weights {
            Some(weights) => Arc::new(Float64Array::from(weights.to_vec()?)),
            None => Arc::new(NullArray::new(count)),
        };
        if labels.len() != count || weights.len() != count {
            return Err(value_error(format!("there are {count} rows, but {} labels", labels.len())));
        }
        let mut start = 0;
        let widened = |part: &RecordBatch| {
            let schema = part.schema();
            let mut fields = schema.fields().to_vec();
            let mut columns = part.columns().to_vec();
            for (name, whole) in [(LABEL_COLUMN, &labels), (WEIGHT_COLUMN, &weights)] {
                fields.push(Field::new(name, whole.data_type().clone(), true).into());
                columns.push(whole.slice(start, part.num_rows()));
            }
            start += part.num_rows();
            RecordBatch::try_new(Schema::new_with_metadata(fields, schema.metadata().clone()).into(), columns)
        };
        parts.iter().map(widened).collect::<Result<_, _>>().map_err(value_error)
    }
}
