//! What a candidate has yet to catch up with, counted in rows that came or went.

use super::effort::Pace;

/// While following a stream, the penalty and the metric are redone once one row in this many has changed.
/// It costs a loop over the features.
const RESCALE_SHARE: usize = 50;
/// Whatever the clock says, a certifying iteration is due once one row in this many has changed, and at least
/// so many. It costs a few passes, so this adds a constant to each row's cost.
const CERTIFY_SHARE: usize = 4;
const CERTIFY_LEAST_ROWS: usize = 2000;
/// With more features than rows it costs more, and gains less.
const WIDE_CERTIFY_SHARE: usize = 2;
/// The first gaps of a run say little, and would pass for the last word on these rows.
const STEPS_PER_REPORT: u64 = 100;

#[derive(Debug, Default)]
pub struct Changes {
    since_scaling: usize,
    since_gap: usize,
    /// Certifying steps on the rows as they are now.
    certifying_steps: u64,
    /// Whether a row has left or changed since the running sums were last made afresh.
    pub are_sums_stale: bool,
    /// Whether the solvers have yet to hear of a change.
    pub are_solvers_stale: bool,
}

impl Changes {
    pub fn note_rows(&mut self, rows: usize) {
        self.since_scaling += rows;
        self.since_gap += rows;
        self.certifying_steps = 0;
        self.are_solvers_stale = true;
    }

    /// The rows are the same, but their weights or their sums have been made afresh.
    pub fn note_new_sums(&mut self) {
        self.since_scaling += 1;
        self.are_solvers_stale = true;
    }

    pub fn note_scaling(&mut self) {
        self.since_scaling = 0;
        self.are_solvers_stale = true;
    }

    /// Returns whether the gap is worth reporting, though the run goes on.
    pub fn note_certifying_step(&mut self) -> bool {
        self.certifying_steps += 1;
        self.certifying_steps.is_multiple_of(STEPS_PER_REPORT)
    }

    pub fn note_gap(&mut self) {
        self.since_gap = 0;
    }

    pub fn needs_scaling(&self, pace: Pace, rows: usize) -> bool {
        self.since_scaling > if pace == Pace::Certify { 0 } else { rows / RESCALE_SHARE }
    }

    pub fn needs_certifying(&self, rows: usize, dimension: usize) -> bool {
        let share = if dimension > rows { WIDE_CERTIFY_SHARE } else { CERTIFY_SHARE };
        self.since_gap > rows / share + CERTIFY_LEAST_ROWS
    }

    pub fn has_measured_gap(&self) -> bool {
        self.certifying_steps > 0
    }
}
