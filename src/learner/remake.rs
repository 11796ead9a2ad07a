//! Makes a learner again from the rows that are left, beside the one that goes on serving.

use std::ops::ControlFlow;

use super::change::Change;
use super::engine::Learner;
use super::forgetting::Forgetting;
use super::options::Options;
use crate::model::Task;
use crate::store::Commit;

/// All that the new learner is made from.
pub struct Remake {
    options: Options,
    task: Task,
    forgetting: Forgetting,
    rows: Commit,
}

impl Remake {
    /// It takes as long as a fit, unless `is_wanted` says no meanwhile.
    pub fn run(self, is_wanted: impl Fn() -> bool + Sync) -> Learner {
        let mut learner = Learner::for_store(self.options, self.task, self.forgetting);
        learner.is_serving = false;
        learner.has_explained = true;
        learner.load(self.rows);
        let watch = || if is_wanted() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) };
        if learner.walk(|_| watch()).is_continue() {
            learner.solve(|_| watch());
        }
        learner.is_serving = true;
        learner
    }
}

impl Learner {
    /// Whether it still has rows that are gone, and cannot leave them out.
    pub(crate) fn needs_remaking(&self) -> bool {
        self.options.walks() && self.forgetting.has_work()
    }

    /// Whether some of those were forgotten on request, rather than corrected.
    pub(crate) fn must_forget(&self) -> bool {
        self.forgetting.is_urgent()
    }

    pub(crate) fn begin_remake(&self) -> Option<Remake> {
        let mut forgetting = self.forgetting.clone();
        let rows = self.made_rows.as_ref()?.sent_rows_without(&forgetting.carry_out());
        Some(Remake { options: self.options.clone(), task: self.task, forgetting, rows })
    }

    /// Takes the place of `old`, after the `missed` changes. The figures of validation stay those of what was served.
    pub(crate) fn succeed(&mut self, old: Self, missed: Vec<Change>) {
        self.show_memory_on(old.intake.memory.gauge.clone());
        for change in missed {
            self.apply(change);
        }
        let backlog = |learner: &Self| learner.made_rows.as_ref().map_or(0, |made| made.backlog.len());
        self.board.rows_to_skip = backlog(self).saturating_sub(backlog(&old)) as u64;
        self.board.progressive = old.board.progressive;
        self.board.forecasts = old.board.forecasts;
        self.make_room();
    }
}
