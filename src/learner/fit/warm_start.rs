//! The optimiser starts over on fewer rows, from the weights and the duals that it had.

use super::candidate::Candidate;
use super::data::Data;
use super::head::Head;
use super::optimiser::{News, Optimiser, candidates_for};
use crate::problem::clear_columns;
use crate::rows::{LabelCode, runs_without};
use crate::solver::Iteration;

/// What one head had found.
struct WarmStart {
    positive: Vec<LabelCode>,
    x: Vec<f64>,
    /// As [`crate::problem::Shard::duals`], from the row that has this number now.
    first_row: u64,
    duals: Vec<f32>,
    last: Iteration,
}

impl WarmStart {
    fn of(head: Head, gone: &[u64], freed: &[u32]) -> Self {
        let mut x = head.solver.best_point().to_vec();
        clear_columns(&mut x, freed);
        let numbers = head.shard.numbers();
        let earlier = gone.partition_point(|&number| number < numbers.start);
        let mut gone = gone[earlier..].iter().peekable();
        let duals = numbers.clone().zip(head.shard.duals()).filter(|(number, _)| gone.next_if_eq(&number).is_none());
        Self {
            positive: head.shard.target().positive.clone(),
            x,
            first_row: numbers.start - earlier as u64,
            duals: duals.map(|(_, dual)| dual).collect(),
            last: head.solver.last,
        }
    }
}

impl Optimiser {
    /// Leaves out the rows with these numbers, which are rising. The later rows close up. No other row
    /// has the `freed` columns.
    pub fn leave_out(&mut self, gone: &[u64], freed: &[u32]) {
        let first_row = self.data.row_numbers().start;
        let blank = Data::new(self.data.options.clone(), self.data.task, first_row);
        let old = std::mem::replace(&mut self.data, blank);
        old.cleaner.withdraw_warnings(&old.options.table.warnings);
        let old_candidates = std::mem::replace(&mut self.candidates, candidates_for(&old));
        let found = |old: Candidate| {
            let starts: Vec<_> = old.heads.into_iter().map(|head| WarmStart::of(head, gone, freed)).collect();
            (old.certified, starts)
        };
        let found: Vec<_> = old_candidates.into_iter().map(found).collect();

        let runs = runs_without(old.rows.runs_from(0).cloned(), first_row, gone);
        self.take(News {
            runs,
            features: old.features,
            roles: old.roles,
            label_texts: old.label_texts,
            ..News::default()
        });
        if self.data.rows.len() == 0 {
            return;
        }
        for (candidate, (certified, mut starts)) in self.candidates.iter_mut().zip(found) {
            for head in &mut candidate.heads {
                let Some(at) = starts.iter().position(|start| start.positive == head.shard.target().positive) else {
                    continue;
                };
                let WarmStart { x, first_row, duals, last, .. } = starts.swap_remove(at);
                head.start_from(x, |number| duals.get(number.checked_sub(first_row)? as usize).copied(), &self.data);
                head.solver.last = last;
            }
            candidate.resume(certified, false);
        }
    }
}
