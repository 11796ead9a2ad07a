//! The stretch of time that the bulk of the learned rows lie in. A stray time does not move it.

use serde::{Deserialize, Serialize};

use super::calendar::days;
use crate::rows::Millis;

/// The ends follow the medians of this many rows at a time.
const ROWS_AT_A_TIME: usize = 9;
/// A trend is followed beyond the rows for this part of their span, and is flat from there.
const REACH: f32 = 0.25;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Span {
    ends: Option<(Millis, Millis)>,
    latest: Vec<Millis>,
}

impl Span {
    pub fn add(&mut self, time: Millis) {
        self.latest.push(time);
        if self.latest.len() >= ROWS_AT_A_TIME {
            let median = *self.latest.select_nth_unstable(ROWS_AT_A_TIME / 2).1;
            let (first, last) = self.ends.unwrap_or((median, median));
            self.ends = Some((first.min(median), last.max(median)));
            self.latest.clear();
        }
    }

    /// A time as the days since the first rows. A row with none counts as the newest.
    pub fn trend(&self, time: Option<Millis>) -> f32 {
        let Some((first, last)) = self.ends else { return 0.0 };
        let since_first = |time: Millis| days(time.saturating_sub(first));
        since_first(time.unwrap_or(last)).min((1.0 + REACH) * since_first(last)).max(0.0)
    }
}
