//! Which columns no kept row uses any more.

use super::dictionary::Dictionary;
use crate::rows::packing::pieces::Piece;
use crate::rows::packing::runs::Run;

/// For each column, the number of the row after the last run that used it.
#[derive(Default)]
pub struct LastUse(Vec<u64>);

/// Features that have been freed.
#[derive(Clone)]
pub struct Freed {
    /// Rising.
    pub columns: Vec<u32>,
    /// The dictionary without them.
    pub features: Dictionary,
}

impl LastUse {
    /// Notes `runs`, which end before the row with the number `end` and have columns of `features`.
    pub fn note(&mut self, runs: &[Run], mut end: u64, features: &Dictionary) {
        self.0.resize(features.len(), 0);
        for run in runs.iter().rev() {
            let mut note = |column: usize| self.0[column] = self.0[column].max(end);
            for (_, row) in run.iter() {
                row.for_each(|column, _| note(column));
                for column in row.trailer().into_iter().flat_map(|trailer| trailer.numbers()) {
                    note(column as usize);
                }
            }
            end -= run.len() as u64;
        }
    }

    /// Of just these rows.
    pub fn of(pieces: &[Piece], features: &Dictionary) -> Self {
        let of_some = |some: &[Piece]| {
            let mut last_use = Self::default();
            for piece in some {
                last_use.note(std::slice::from_ref(&piece.run), piece.end(), features);
            }
            last_use.0
        };
        let (earlier, later) = pieces.split_at(pieces.len() / 2);
        let (earlier, mut all) = rayon::join(|| of_some(earlier), || of_some(later));
        for (end, earlier_end) in all.iter_mut().zip(earlier) {
            *end = earlier_end.max(*end);
        }
        Self(all)
    }

    /// Frees the features that no noted row uses. `None` if there are none.
    pub fn free_unused(&self, features: &Dictionary) -> Option<Freed> {
        self.free(features, 1)
    }

    /// Frees the features that only rows before `first_kept` use. `None` if there are none.
    ///
    /// Those of the very last such run stay for now, since the record after it repeats their names.
    pub fn free(&self, features: &Dictionary, first_kept: u64) -> Option<Freed> {
        let is_unused = |column: &usize| self.0.get(*column).is_none_or(|&end| end < first_kept);
        let unused = features.in_use().map(|(column, _)| column).filter(is_unused);
        let columns: Vec<u32> = unused.map(|column| column as u32).collect();
        (!columns.is_empty()).then(|| Freed { features: features.without(&columns), columns })
    }
}
