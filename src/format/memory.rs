//! Rows that a program already holds: a sparse matrix, or an Arrow table.

use std::borrow::Borrow;
use std::fmt;

use arrow_array::RecordBatch;
use sprs::{CsMatViewI, SpIndex};

use super::options::{Purpose, TableOptions};
use super::table::{BATCH_ROWS, Converter};
use crate::error::Error;
use crate::rows::{Batch, BatchBuilder, Fault, Feature, Label};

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
    Table(&'a RecordBatch),
}

/// A sparse matrix of any number and index types.
trait Matrix {
    fn row_count(&self) -> usize;
    fn add_row(&self, row: usize, out: &mut BatchBuilder) -> Result<(), Fault>;
}

impl<N, I, P, PS, IS, NS> Matrix for sprs::CsMatBase<N, I, PS, IS, NS, P>
where
    N: Copy + Into<f64>,
    I: SpIndex,
    P: SpIndex,
    PS: std::ops::Deref<Target = [P]>,
    IS: std::ops::Deref<Target = [I]>,
    NS: std::ops::Deref<Target = [N]>,
{
    fn row_count(&self) -> usize {
        self.rows()
    }

    fn add_row(&self, row: usize, out: &mut BatchBuilder) -> Result<(), Fault> {
        let Some(entries) = self.outer_view(row) else { return Ok(()) };
        for (column, &value) in entries.iter() {
            out.feature(Feature::Id(column as u64), value.into())?;
        }
        Ok(())
    }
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
        let by_rows: Box<dyn Matrix + Send + Sync> =
            if matrix.is_csr() { Box::new(matrix) } else { Box::new(matrix.to_csr()) };
        Self { features: Features::Matrix(by_rows), labels: None, weights: None }
    }

    /// The rows of a table, read as those of a Parquet file are: numbers are features, strings are categories,
    /// and the label, the weight and the time are columns, found by name.
    pub fn from_arrow(table: &'a RecordBatch) -> Self {
        Self { features: Features::Table(table), labels: None, weights: None }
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
            Features::Table(table) => table.num_rows(),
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
        mut each: impl FnMut(Batch) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.check_labels_and_weights().map_err(Error::UnreadableRows)?;
        let mut converter = Converter::new(options, purpose, Vec::new());
        for start in (0..self.len()).step_by(BATCH_ROWS) {
            let span = start..self.len().min(start + BATCH_ROWS);
            each(match &self.features {
                Features::Matrix(matrix) => self.matrix_batch(&**matrix, span),
                Features::Table(table) => table_batch(&table.slice(start, span.len()), &mut converter)
                    .map_err(|error| Error::UnreadableRows(error.to_string()))?,
            })?;
        }
        Ok(())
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
        let mut out = BatchBuilder::with_capacity(span.len(), 0);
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
                matrix.add_row(row, &mut out)?;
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
