//! A learner goes through its backlog a stretch at a time: it makes the rows' features, scores the rows, and
//! learns them. That is how forests, blends and intervals get their out-of-sample evidence from one file.

use std::ops::ControlFlow;

use super::engine::{Learner, NOT_ON_LOAN};
use super::made_rows::{MadeRows, Telling};
use super::optimiser::Optimiser;
use crate::features::Growing;

/// A stretch is this part of the rows so far, within these bounds. Longer ones would be scored by staler weights.
const STRETCH_PART: usize = 50;
const STRETCH_ROWS: (usize, usize) = (10, 2000);
/// A fit ends with new forests if the last have missed more than this part of the rows.
const UNSEEN_PART: usize = 100;
/// Forests are grown on at least this many rows, however small the window.
const LEAST_KEPT_ROWS: usize = 200;
/// A smaller table cannot spare its first rows for judging its labels.
const ROWS_TO_SPARE: usize = 60;
/// What was made of the columns is said once this many rows have shown what they are, or all have.
const ROWS_TO_EXPLAIN: usize = 5000;

impl Learner {
    pub(super) fn has_backlog(&self) -> bool {
        self.made_rows.as_ref().is_some_and(|made| made.backlog.len() > 0)
    }

    /// How many rows the next stretch may have.
    fn stretch(&self) -> usize {
        let part = self.row_count() / STRETCH_PART;
        let rows = match self.made_rows.as_ref().and_then(|made| made.maker.as_ref()) {
            _ if !self.options.walks() => STRETCH_ROWS.1,
            Some(maker) if maker.rows_until_due() > 0 => part.min(maker.rows_until_due()),
            _ => part,
        };
        rows.clamp(STRETCH_ROWS.0, STRETCH_ROWS.1)
    }

    /// Whether the backlog is no more than a live stream brings between two turns.
    pub(super) fn is_last_stretch(&self) -> bool {
        let live_rows = (self.row_count() / STRETCH_PART).clamp(STRETCH_ROWS.0, STRETCH_ROWS.1);
        self.made_rows.as_ref().is_some_and(|made| made.backlog.len() <= live_rows)
    }

    pub(super) fn walk_one_stretch(&mut self, validates: bool) {
        let rows_so_far = self.row_count();
        let stretch = self.stretch();
        let Some(made) = &mut self.made_rows else { return };
        let rows = made.backlog.take(stretch);
        // Behind a long backlog the rows must wait for their forests, or all would be scored by the first.
        let is_live = self.is_serving && made.backlog.len() <= STRETCH_ROWS.1.max(rows_so_far / STRETCH_PART);
        let growing = if is_live { Growing::Beside } else { Growing::Now };
        let (commit, _) = made.make(&rows, Telling::AtOnce(growing));
        self.take(commit, validates);
        if !self.is_serving && self.options.walks() {
            self.catch_up();
        }
        self.tend_forests(growing);
    }

    pub(super) fn tend_forests(&mut self, growing: Growing) {
        let has_backlog = self.has_backlog();
        let rows_so_far = self.row_count();
        let solution = &self.follower.solution;
        let unsolved_rows = (self.row_numbers().end - solution.report.next_row) as usize;
        let Some(maker) = self.made_rows.as_mut().and_then(|made| made.maker.as_mut()) else { return };
        maker.explained = solution.cleaning.explained_labels().map(|(low, high)| (narrow(low), narrow(high)));
        maker.note_misses(self.latest_misses.drain(..).filter(|miss| miss.has_weight).map(|miss| miss.amount));
        maker.keep_rows((solution.report.window_rows + unsolved_rows).max(LEAST_KEPT_ROWS));
        maker.tend(growing);
        if rows_so_far >= ROWS_TO_EXPLAIN || (self.is_serving && !has_backlog && maker.has_forests()) {
            self.explain();
        }
    }

    fn explain(&mut self) {
        let maker = self.made_rows.as_ref().and_then(|made| made.maker.as_ref());
        if let Some(maker) = maker.filter(|_| !std::mem::replace(&mut self.has_explained, true)) {
            tracing::info!("features are made as follows: {}", maker.recipe.explanation());
        }
    }

    /// Goes through the whole backlog, unless `watch` breaks off or the memory runs out, and ends with forests that
    /// have seen about all of it.
    pub(super) fn walk(&mut self, mut watch: impl FnMut(&Optimiser) -> ControlFlow<()> + Send) -> ControlFlow<()> {
        let rows_so_far = self.row_count();
        if let Some(MadeRows { maker: Some(maker), backlog, .. }) = &mut self.made_rows
            && rows_so_far + backlog.len() < ROWS_TO_SPARE
        {
            maker.stop_holding_labels();
        }
        // On one of the pool's own threads, or each small step would be handed over and back.
        rayon::scope(|_| {
            while self.has_backlog() {
                self.walk_one_stretch(true);
                if self.check_memory().is_err() {
                    return ControlFlow::Break(());
                }
                watch(self.optimiser())?;
            }
            ControlFlow::Continue(())
        })?;
        let most_unseen = self.row_count() / UNSEEN_PART;
        let maker = self.made_rows.as_mut().and_then(|made| made.maker.as_mut());
        if let Some(maker) = maker.filter(|maker| maker.has_forests() && maker.fresh_rows > most_unseen) {
            maker.grow(Growing::Now);
        }
        self.conclude();
        ControlFlow::Continue(())
    }

    /// Says what was left unsaid in case more rows came.
    pub(super) fn conclude(&mut self) {
        self.explain();
        let data = &mut self.optimiser.as_mut().expect(NOT_ON_LOAN).data;
        data.cleaner.warn_of_new_series(data.rows.len(), &data.features, &data.options);
    }
}

fn narrow(number: f64) -> f32 {
    (number as f32).clamp(f32::MIN, f32::MAX)
}
