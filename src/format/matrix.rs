//! The kinds of matrix that rows are read from.

use std::ops::{Deref, Range};

use sprs::{CsMatBase, SpIndex};

use crate::rows::{BatchBuilder, Fault, Feature, PlainEntries};

pub trait Matrix {
    fn row_count(&self) -> usize;

    fn value_count(&self) -> usize;

    fn add_row(&self, row: usize, out: &mut BatchBuilder) -> Result<(), Fault>;

    /// These rows all at once, if none of their values needs a second look.
    fn plain_entries(&self, _rows: Range<usize>) -> Option<Plain> {
        None
    }
}

pub struct Plain {
    pub entries: PlainEntries<Vec<u32>, Vec<f32>>,
    /// Where each row starts in them, and where the last ends.
    pub starts: Vec<usize>,
}

impl<N, I, P, PS, IS, NS> Matrix for CsMatBase<N, I, PS, IS, NS, P>
where
    N: Copy + Into<f64>,
    I: SpIndex,
    P: SpIndex,
    PS: Deref<Target = [P]>,
    IS: Deref<Target = [I]>,
    NS: Deref<Target = [N]>,
{
    fn row_count(&self) -> usize {
        self.rows()
    }

    fn value_count(&self) -> usize {
        self.nnz()
    }

    fn add_row(&self, row: usize, out: &mut BatchBuilder) -> Result<(), Fault> {
        let Some(entries) = self.outer_view(row) else { return Ok(()) };
        for (column, &value) in entries.iter() {
            out.feature(Feature::Id(column as u64), value.into())?;
        }
        Ok(())
    }

    fn plain_entries(&self, rows: Range<usize>) -> Option<Plain> {
        u32::try_from(self.cols()).ok()?;
        let part = self.slice_outer(rows);
        let ids = part.indices().iter().map(|column| column.index_unchecked() as u32).collect();
        let values = part.data().iter().map(|&value| value.into() as f32).collect();
        let starts = part.proper_indptr().iter().map(|start| start.index()).collect();
        Some(Plain { entries: PlainEntries::new(ids, values)?, starts })
    }
}

/// Its rows are a table's, so that a null is not a 0.
pub struct Dense<'a, N> {
    pub values: &'a [N],
    pub columns: usize,
}

impl<N: Copy + Into<f64>> Matrix for Dense<'_, N> {
    fn row_count(&self) -> usize {
        self.values.len().checked_div(self.columns).unwrap_or(0)
    }

    fn value_count(&self) -> usize {
        self.values.len()
    }

    fn add_row(&self, row: usize, out: &mut BatchBuilder) -> Result<(), Fault> {
        out.table_row();
        for (id, &value) in (0..).zip(&self.values[row * self.columns..][..self.columns]) {
            let column = out.column(Feature::Id(id))?;
            out.number_cell(column, value.into())?;
        }
        Ok(())
    }
}

/// One row.
pub struct Named<'a>(pub &'a [(String, f64)]);

impl Matrix for Named<'_> {
    fn row_count(&self) -> usize {
        1
    }

    fn value_count(&self) -> usize {
        self.0.len()
    }

    fn add_row(&self, _: usize, out: &mut BatchBuilder) -> Result<(), Fault> {
        self.0.iter().try_for_each(|(name, value)| out.feature(Feature::parse(name), *value))
    }
}
