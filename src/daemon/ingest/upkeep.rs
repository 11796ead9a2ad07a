//! The committer's part in letting rows go: by retention, by a label's timeout, and on request.

use std::time::{Duration, Instant};

use super::admission::admit_stored_labels;
use super::committer::{Committer, REFUSED};
use super::inlet::Inlet;
use super::submission::Forgotten;
use crate::learner::Change;
use crate::rows::{Cause, Label, Piece, late_labels, millis, now};
use crate::store::{Selection, WriteError};

/// After a start no held row expires for up to this long, since the labels that queued meanwhile come first.
const GRACE: Duration = Duration::from_secs(60);
/// A pass over this many rows holds no acknowledgement up.
const FEW_ROWS: u64 = 1000;

impl Committer {
    pub(crate) fn apply_retention(&mut self) {
        let before = self.store.rows().start;
        let held_before = [self.store.state.held_rows(), self.store.state.waiting_labels()];
        let mut error = self.store.apply_retention(now()).err();
        // A checkpoint can be made again from the rows.
        if error.is_some() && self.store.make_room_for_retention(&self.checkpoints.names()) {
            error = self.store.apply_retention(now()).err();
        }
        let [expired, unmatched] =
            [held_before[0] - self.store.state.held_rows(), held_before[1] - self.store.state.waiting_labels()];
        self.metrics.joins.expired_rows.inc_by(expired);
        self.metrics.joins.unmatched_labels.inc_by(unmatched);
        let has_dropped = self.store.rows().start > before;
        if has_dropped {
            self.trainer.lose_rows(Change::Dropped {
                first_kept: self.store.rows().start,
                freed: self.store.names.take_freed(),
            });
        }
        if has_dropped || expired + unmatched > 0 {
            self.give_room_back();
        }
        if has_dropped || expired + unmatched > 0 || error.is_some() {
            self.publish_state(error);
        }
    }

    fn give_room_back(&mut self) {
        self.memory.keep_rows(self.store.row_count());
        self.memory.held.ids = self.store.state.id_count();
        self.options.table.warnings.withdraw(REFUSED, Cause::Limit.name());
    }

    /// Deals with some of the held rows and labels that are overdue. Says whether there may be more.
    pub(crate) fn expire_held_rows(&mut self) -> bool {
        let Some(timeout) = self.options.label_timeout.filter(|&timeout| self.started.elapsed() >= timeout.min(GRACE))
        else {
            return false;
        };
        self.expire_before(timeout).unwrap_or_else(|error| {
            self.publish_state(Some(error));
            false
        })
    }

    fn expire_before(&mut self, timeout: Duration) -> Result<bool, WriteError> {
        let overdue = self.store.overdue(now().saturating_sub(millis(timeout)))?;
        if let Some(label) = self.options.default_label.clone().filter(|_| !overdue.rows.is_empty()) {
            let labelled = self.give_label(&overdue.rows, &label)?;
            self.metrics.joins.expired_rows.inc_by(labelled as u64);
        }
        let held_before = self.store.state.held_rows();
        self.store.expire(&overdue, now())?;
        if overdue.count() > 0 {
            self.metrics.joins.expired_rows.inc_by(held_before - self.store.state.held_rows());
            self.metrics.joins.unmatched_labels.inc_by(overdue.labels as u64);
            self.memory.held.ids = self.store.state.id_count();
            self.publish_state(None);
        }
        Ok(overdue.is_cut_short)
    }

    /// Returns how many of the rows have taken it. The others have met a limit.
    fn give_label(&mut self, ids: &[String], label: &Label) -> Result<usize, WriteError> {
        let held_before = self.memory.held;
        let receipt = self.stage(vec![late_labels(ids, label)], None)?;
        self.commit(Instant::now()).inspect_err(|_| self.memory.held = held_before)?;
        self.rejections.record(Inlet::File, "the default label", &receipt.rejections);
        Ok(receipt.stored)
    }

    pub(crate) fn forget(&mut self, selection: &Selection, is_dry_run: bool) -> Result<Forgotten, WriteError> {
        let mut selected = self.store.select(selection)?;
        let forgotten = Forgotten {
            labelled: selected.rows.len() as u64,
            held: selected.held,
            unknown_ids: selection.ids.as_ref().map_or(0, |ids| ids.len().saturating_sub(selected.ids)),
            stored: self.store.row_count(),
            unmatched: std::mem::take(&mut selected.unmatched),
        };
        if is_dry_run || selected.count() == 0 {
            return Ok(forgotten);
        }
        self.store.forget(&selected, now()).inspect_err(|error| self.publish_state(Some(error.clone())))?;
        tracing::info!(rows = forgotten.labelled, held = forgotten.held, "forgot rows");
        if let Err(error) = self.forget_what_only_they_had() {
            tracing::warn!("the forgotten rows' features stay until the next start, with no weight: {error:#}");
        }
        let total = self.store.state.forgotten_rows();
        self.trainer.lose_rows(Change::Forgotten {
            numbers: selected.rows,
            total,
            freed: self.store.names.take_freed(),
        });
        self.give_room_back();
        self.publish_state(None);
        Ok(forgotten)
    }

    /// Lets go of the classes and the features that no row is left with.
    fn forget_what_only_they_had(&mut self) -> anyhow::Result<()> {
        let live = self.store.live_rows()?;
        self.recount_classes(&live)?;
        Ok(self.store.free_unused_features(&live)?)
    }

    /// Corrections may have left a class with no row. Finding out takes a pass, so a large store waits until a label
    /// `was_refused`.
    pub(crate) fn review_classes(&mut self, was_refused: bool) {
        if self.has_corrections && (was_refused || self.store.row_count() < FEW_ROWS) {
            let recounted = self.store.live_rows().map_err(Into::into).and_then(|live| self.recount_classes(&live));
            recounted.unwrap_or_else(|error| tracing::warn!("{error:#}"));
        }
    }

    fn recount_classes(&mut self, live: &[Piece]) -> anyhow::Result<()> {
        self.has_corrections = false;
        self.validator.forget_classes();
        admit_stored_labels(&mut self.validator, live.iter().map(|piece| &piece.run), &self.store, &self.options)?;
        self.view.set_validator(&self.validator);
        self.options.table.warnings.withdraw(REFUSED, Cause::Class.name());
        Ok(())
    }
}
