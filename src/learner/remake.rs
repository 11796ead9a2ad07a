//! Makes a learner again from the rows that are left, beside the one that goes on serving.

use std::ops::ControlFlow;

use super::engine::Learner;
use super::online::forgetting::{Change, Forgetting};
use super::online::stream::Stream;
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
    pub fn of(stream: &Stream) -> Self {
        let mut forgetting = stream.forgetting.clone();
        let rows = stream.pipeline.stored_without(&forgetting.carry_out());
        Self { options: stream.options.clone(), task: stream.task, forgetting, rows }
    }

    /// It takes as long as a fit, unless `is_wanted` says no meanwhile.
    pub fn run(self, is_wanted: impl Fn() -> bool + Sync) -> Learner {
        let mut learner = Learner::for_store(self.options, self.task, self.forgetting);
        if let Some(transformer) = learner.stream.pipeline.transformer_mut() {
            transformer.has_explained = true;
        }
        learner.load(self.rows);
        let watch = || if is_wanted() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) };
        if learner.prequential_pass(|_| watch()).is_continue() {
            learner.solve(|_| watch());
        }
        learner
    }

    /// Puts `new` in the place of `stream`, after the `missed` changes. The figures stay those of what was served.
    pub fn install(new: Stream, missed: Vec<Change>, stream: &mut Stream) {
        let old = std::mem::replace(stream, new);
        stream.gauge = old.gauge;
        for change in missed {
            stream.apply(change);
        }
        stream.evaluator.rows_to_skip = stream.pipeline.backlog_len().saturating_sub(old.pipeline.backlog_len()) as u64;
        stream.evaluator.progressive = old.evaluator.progressive;
        stream.evaluator.trail = old.evaluator.trail;
        stream.make_room();
    }
}
