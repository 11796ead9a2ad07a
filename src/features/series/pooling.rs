//! How a [`Pool`] is gathered from the series.

use super::cycles::own_cycle;
use super::effects::Kind;
use super::history::History;
use super::points::Past;
use super::pool::{Pool, Shapes};
use super::statistics::{dot, mean, mean_move, median, quantile, trust};
use crate::features::calendar::Season;
use crate::parallel;

/// No more series are asked. Their usual shape is by then far more certain than any one's likeness to it.
const MOST_LENDERS: usize = 400;
/// With no series to go by, a move is this share of the level.
const GUESSED_NOISE: f64 = 0.2;
/// A season is worth naming if it explains this share of the moves in one series in four.
const NAMED_STRENGTH: f64 = 0.1;
/// No more series are searched for the cycles to name.
const MOST_SEARCHED: usize = 60;

impl Pool {
    pub fn new(series: &[Past<'_>], seasons: Vec<Season>, known: Vec<Kind>, is_sparse: bool, horizon: usize) -> Self {
        let shapes = Shapes::none(seasons.len());
        let mut pool = Self { seasons, known, is_sparse, horizon, noise: GUESSED_NOISE, shapes };
        let lenders = series.iter().step_by(series.len().div_ceil(MOST_LENDERS).max(1));
        let lent = parallel::map(lenders, |&past| {
            let history = History::new(past, &pool, None, 0);
            let noise = mean_move(&history.amounts) / mean(&history.amounts).abs();
            (history.shapes, noise)
        });
        let mut noises: Vec<f64> = lent.iter().map(|(_, noise)| *noise).filter(|noise| noise.is_normal()).collect();
        if !noises.is_empty() {
            pool.noise = median(&mut noises);
        }
        for at in 0..pool.seasons.len() {
            let shapes: Vec<&[f64]> = lent.iter().filter_map(|(shapes, _)| shapes.seasons[at].as_deref()).collect();
            pool.shapes.seasons[at] = common(&shapes).filter(|_| series.len() > 1);
            let mut strengths: Vec<f64> = lent.iter().map(|(shapes, _)| shapes.strengths[at]).collect();
            pool.shapes.strengths[at] = quantile(&mut strengths, 0.75);
        }
        let terms = if series.len() > 1 { pool.known.iter().map(|kind| kind.terms()).sum() } else { 0 };
        let own = |term: usize| Vec::from_iter(lent.iter().filter_map(|(shapes, _)| shapes.effects[term]));
        pool.shapes.effects = (0..terms).map(|term| Some(median(&mut own(term)))).collect();
        pool
    }

    /// The seasons that many of the series plainly have, the calendar's or not. The shortest comes first.
    pub fn clear_seasons(&self, series: &[Past<'_>]) -> Vec<Season> {
        let strengths = self.seasons.iter().zip(&self.shapes.strengths);
        let mut seasons: Vec<Season> =
            strengths.filter_map(|(&season, &strength)| (strength >= NAMED_STRENGTH).then_some(season)).collect();
        let searched =
            parallel::map(series.iter().step_by(series.len().div_ceil(MOST_SEARCHED)), |&past| own_cycle(past, self));
        let mut cycles: Vec<Season> = searched.iter().flatten().copied().collect();
        cycles.sort_by(|a, b| a.period().total_cmp(&b.period()));
        let alike = cycles.chunk_by(|a, b| b.period() < 1.01 * a.period());
        seasons.extend(alike.filter(|alike| 4 * alike.len() >= searched.len()).map(|alike| alike[alike.len() / 2]));
        seasons.sort_by(|a, b| a.period().total_cmp(&b.period()));
        seasons
    }
}

/// The median of some shapes, shrunk by how much they disagree.
fn common(shapes: &[&[f64]]) -> Option<Vec<f64>> {
    let (mut medians, mut scatter) = (Vec::new(), 0.0);
    for phase in 0..shapes.first()?.len() {
        let mut offsets: Vec<f64> = shapes.iter().map(|shape| shape[phase]).collect();
        let middle = median(&mut offsets);
        // A series that swings through 0 has a shape far larger than its level, which must not drown the others.
        scatter += offsets.iter().map(|offset| (offset - middle).powi(2).min(1.0)).sum::<f64>();
        medians.push(middle);
    }
    let count = shapes.len() as f64;
    let kept = trust(dot(&medians, &medians), 2.0 * scatter / count / (count - 1.0).max(1.0));
    (kept > 0.0).then(|| medians.iter().map(|median| kept * median).collect())
}
