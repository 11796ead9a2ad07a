//! How hard one iteration of one solver works.

use crate::problem::Size;
use crate::solver::Effort;

/// Old rows revisited for each that came or went, and the fewest for any step. More would keep the model
/// nearer the optimum between certifications, and cost more for each new row.
const VISITS_PER_ROW: usize = 20;
const LEAST_VISITS: usize = 500;
/// Beyond this many rows in one step, each pays for fewer. Such a step has visited the rows that matter by then.
const MANY_ROWS: usize = 2000;
const VISITS_PER_FURTHER_ROW: usize = 3;

/// What a step is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    /// Take in the rows that have changed, at a cost that follows their number.
    Follow,
    /// Go on to a certified optimum.
    Certify,
}

#[derive(Debug, Default)]
pub struct EffortRule {
    /// How many rows had ever joined or left the working sample when the last step began.
    last_turnover: u64,
    /// The rows that the last steps were catching up with, and how many steps that has taken.
    changed_rows: u64,
    attempts: u32,
}

impl EffortRule {
    /// Whether a row has joined or left since the last step began.
    pub fn has_missed(&self, turnover: u64) -> bool {
        turnover > self.last_turnover
    }

    /// The effort of the step that begins now.
    pub fn next(&mut self, pace: Pace, size: Size, turnover: u64) -> Effort {
        if self.has_missed(turnover) {
            self.changed_rows = turnover - self.last_turnover;
            self.last_turnover = turnover;
            self.attempts = 0;
        } else {
            self.attempts += 1;
        }
        if pace == Pace::Certify || self.attempts >= Effort::PATIENCE {
            Effort::to_finish(size, self.attempts)
        } else if 2 * size.working <= size.stored {
            // The sample is still doubling toward a backlog.
            Effort::Rough
        } else {
            let first = MANY_ROWS.min(self.changed_rows as usize);
            let visits = VISITS_PER_ROW * first + VISITS_PER_FURTHER_ROW * (self.changed_rows as usize - first);
            Effort::Track { visits: visits.max(LEAST_VISITS) }
        }
    }
}
