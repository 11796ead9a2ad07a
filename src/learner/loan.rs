//! A daemon lends the optimiser to other threads for each piece of its work, so that no new row waits for that.

use super::engine::{Learner, NOT_ON_LOAN};
use super::follower::Follower;
use super::optimiser::{News, Optimiser};
use super::schedule::{Pace, Progress};
use crate::rows::Dictionary;

pub struct Loan {
    optimiser: Box<Optimiser>,
    /// Until the optimiser has heard it.
    news: Option<News>,
    /// Starts from the solution of a step, once there is one.
    follower: Option<Follower>,
}

impl Loan {
    fn tell_news(&mut self) {
        if let Some(news) = self.news.take() {
            self.optimiser.take(news);
        }
    }

    /// The optimiser, with all the rows that there were when it was lent.
    pub fn optimiser(&mut self) -> &Optimiser {
        self.tell_news();
        &self.optimiser
    }

    pub fn step(&mut self, pace: Pace) {
        self.tell_news();
        self.optimiser.step(pace);
        let follower = Follower::new(self.optimiser.solution(), self.optimiser.data.options.constraint);
        self.follower.insert(follower).make_room();
    }
}

impl Learner {
    pub(crate) fn lend(&mut self, pace: Pace) -> Loan {
        Loan { news: Some(self.take_news(pace)), optimiser: self.optimiser.take().expect(NOT_ON_LOAN), follower: None }
    }

    pub(crate) fn is_lending(&self) -> bool {
        self.optimiser.is_none()
    }

    /// Ends a loan. If the model has changed, it returns the old weights, which take a while to free.
    pub(crate) fn take_back(&mut self, mut loan: Loan) -> Option<impl Send + use<>> {
        loan.tell_news();
        self.optimiser = Some(loan.optimiser);
        self.measure_memory();
        self.sweep_made_features();
        self.prepare_spare_features();
        // Rows that have been followed must not drop out of the model while the optimiser catches up with them.
        let follower = loan.follower.filter(|new| new.is_whole() || !self.follower.is_whole())?;
        let old = std::mem::replace(&mut self.follower, follower);
        self.follower.grow(self.dimension());
        self.follower.forget(&self.pending.freed, self.options.constraint);
        self.pending.rewind();
        Some(old)
    }

    /// Makes the copies that the first new rows would otherwise wait for.
    pub(crate) fn make_room(&mut self) {
        self.follower.make_room();
        self.prepare_spare_features();
    }

    /// The served model and the optimiser may each hold a copy, so two spares leave one to change.
    fn prepare_spare_features(&mut self) {
        self.features.prepare_spares(2, 0, Dictionary::with_room, |spare, _, current| spare.catch_up_with(current));
    }

    /// Does what can be done for new rows without the optimiser. Says whether rows have left the backlog.
    pub(crate) fn keep_up(&mut self) -> bool {
        self.follow();
        let is_idle = self.optimiser.as_ref().is_some_and(|optimiser| optimiser.progress() != Progress::Behind);
        // A long backlog waits for the optimiser after each stretch, as it does in a fit.
        let may_walk = (is_idle && self.pending.is_empty()) || (self.follower.is_whole() && self.is_last_stretch());
        let walks = self.has_backlog() && may_walk;
        if walks {
            self.walk_one_stretch(true);
            self.follow();
        }
        walks
    }
}
