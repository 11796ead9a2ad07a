//! Rows that a program already holds: a matrix, an Arrow table, or one row's values by name.

use std::borrow::Borrow;
use std::fmt;

use arrow_array::RecordBatch;
use sprs::{CsMatViewI, SpIndex};

use super::matrix::{Dense, Matrix, Named, Plain};
use super::options::{Purpose, TableOptions};
use super::table::{BATCH_ROWS, BATCH_VALUES, Converter};
use crate::error::Error;
use crate::rows::{Batch, BatchBuilder, Label};

/// Rows to learn from or to score. They are borrowed, and are checked when they are used.
///
/// ```
/// # use std::sync::Arc;
/// use ansps::Rows;
/// use ansps::arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray};
/// use ansps::sprs::CsMat;
///
/// let matrix = CsMat::new((2, 3), vec![0, 2, 3], vec![0, 2, 1], vec![1.0, 0.5, 2.0]);
/// let sparse = Rows::from_sparse(matrix.view()).with_labels([1, 0]).with_weights([1.0, 3.0]);
///
/// let table = RecordBatch::try_from_iter([
///     ("label", Arc::new(StringArray::from(vec!["spam", "ham"])) as ArrayRef),
///     ("length", Arc::new(Float64Array::from(vec![812.0, 95.0]))),
/// ])?;
/// assert_eq!(Rows::from_arrow(&table).len(), sparse.len());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Rows<'a> {
    features: Features<'a>,
    labels: Option<Vec<Label>>,
    weights: Option<Vec<f64>>,
}

impl fmt::Debug for Rows<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rows").field("len", &self.len()).finish_non_exhaustive()
    }
}

enum Features<'a> {
    Matrix(Box<dyn Matrix + Send + Sync + 'a>),
    /// The parts of one table.
    Table(&'a [RecordBatch]),
}

impl<'a> Rows<'a> {
    /// One row for each row of `matrix`. A column's index, from 0, is its feature's id.
    /// A matrix that is stored by columns is copied.
    pub fn from_sparse<N, I, P>(matrix: CsMatViewI<'a, N, I, P>) -> Self
    where
        N: Copy + Default + Into<f64> + Send + Sync,
        I: SpIndex,
        P: SpIndex,
    {
        if matrix.is_csr() { Self::of_matrix(matrix) } else { Self::of_matrix(matrix.to_csr()) }
    }

    /// The rows of a table, read as those of a Parquet file are: numbers are features, strings are categories,
    /// and the label, the weight and the time are columns, found by name.
    pub fn from_arrow(table: &'a RecordBatch) -> Self {
        Self::from_arrow_parts(std::slice::from_ref(table))
    }

    /// The same for a table in several parts, which all have the same columns.
    pub fn from_arrow_parts(parts: &'a [RecordBatch]) -> Self {
        Self { features: Features::Table(parts), labels: None, weights: None }
    }

    /// A dense matrix, row after row. A column's index is its feature's id, and NaN is a null.
    /// Values beyond the last whole row are left out.
    pub fn from_dense<N: Copy + Into<f64> + Sync>(values: &'a [N], columns: usize) -> Self {
        Self::of_matrix(Dense { values, columns })
    }

    /// One row, as its features' names and values. A feature that it does not name is 0.
    pub fn from_named(values: &'a [(String, f64)]) -> Self {
        Self::of_matrix(Named(values))
    }

    fn of_matrix(matrix: impl Matrix + Send + Sync + 'a) -> Self {
        Self { features: Features::Matrix(Box::new(matrix)), labels: None, weights: None }
    }

    /// Gives each row of a matrix its label. Rows that are only scored need none.
    pub fn with_labels(self, labels: impl IntoIterator<Item = impl Into<Label>>) -> Self {
        Self { labels: Some(labels.into_iter().map(Into::into).collect()), ..self }
    }

    /// Gives each row of a matrix its weight, in place of 1.
    pub fn with_weights(self, weights: impl IntoIterator<Item = impl Borrow<f64>>) -> Self {
        Self { weights: Some(weights.into_iter().map(|weight| *weight.borrow()).collect()), ..self }
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        match &self.features {
            Features::Matrix(matrix) => matrix.row_count(),
            Features::Table(parts) => parts.iter().map(RecordBatch::num_rows).sum(),
        }
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Calls `each` with the rows, a batch at a time, so that they are never all copied at once.
    pub(crate) fn read(
        &self,
        options: &TableOptions,
        purpose: Purpose,
        mut each: impl FnMut(Batch) -> Result<(), Error> + Send,
    ) -> Result<(), Error> {
        self.check_labels_and_weights().map_err(Error::UnreadableRows)?;
        match &self.features {
            Features::Matrix(matrix) => self.read_matrix(&**matrix, each),
            Features::Table(parts) => {
                let mut converter = Converter::new(options, purpose, Vec::new());
                for part in *parts {
                    if part.schema_ref().fields() != parts[0].schema_ref().fields() {
                        return Err(Error::UnreadableRows("the parts of the table have different columns".into()));
                    }
                    for start in (0..part.num_rows()).step_by(BATCH_ROWS) {
                        let rows = part.slice(start, BATCH_ROWS.min(part.num_rows() - start));
                        each(
                            table_batch(&rows, &mut converter)
                                .map_err(|error| Error::UnreadableRows(error.to_string()))?,
                        )?;
                    }
                }
                Ok(())
            }
        }
    }

    /// Each batch is made while the one before it is used.
    fn read_matrix(
        &self,
        matrix: &(dyn Matrix + Sync),
        mut each: impl FnMut(Batch) -> Result<(), Error> + Send,
    ) -> Result<(), Error> {
        let rows = (BATCH_VALUES * self.len() / matrix.value_count().max(1)).clamp(1, BATCH_ROWS);
        let batch_from = |start: usize| self.matrix_batch(matrix, start..self.len().min(start + rows));
        let mut batch = batch_from(0);
        for start in (rows..self.len()).step_by(rows) {
            let (outcome, next) = rayon::join(|| each(batch), || batch_from(start));
            outcome?;
            batch = next;
        }
        each(batch)
    }

    fn check_labels_and_weights(&self) -> Result<(), String> {
        let counts = [("labels", self.labels.as_ref().map(Vec::len)), ("weights", self.weights.as_ref().map(Vec::len))];
        for (what, count) in counts {
            match (count, &self.features) {
                (Some(_), Features::Table(_)) => return Err(format!("a table's {what} must be one of its columns")),
                (Some(count), _) if count != self.len() => {
                    return Err(format!("there are {} rows, but {count} {what}", self.len()));
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn matrix_batch(&self, matrix: &dyn Matrix, span: std::ops::Range<usize>) -> Batch {
        let plain = matrix.plain_entries(span.clone());
        let mut out = BatchBuilder::with_capacity(span.len(), plain.as_ref().map_or(0, |plain| plain.entries.len()));
        for row in span.clone() {
            let place = row as u64 + 1;
            let mut add = || {
                match self.labels.as_ref().map(|labels| &labels[row]) {
                    Some(Label::Number(number)) => out.number_label(*number)?,
                    Some(Label::Text(text)) => out.text_label(text)?,
                    None => {}
                }
                if let Some(weights) = &self.weights {
                    out.weight(weights[row])?;
                }
                match &plain {
                    Some(Plain { entries, starts }) => {
                        out.copy(entries, starts[row - span.start]..starts[row - span.start + 1])
                    }
                    None => matrix.add_row(row, &mut out)?,
                }
                out.end_row(place)
            };
            if let Err(fault) = add() {
                out.reject(fault.at(place));
            }
        }
        out.finish(span.end as u64)
    }
}

fn table_batch(table: &RecordBatch, converter: &mut Converter) -> Result<Batch, Box<dyn std::error::Error>> {
    let needed = converter.plan(&table.schema())?;
    Ok(converter.convert(&table.project(&needed)?)?)
}
