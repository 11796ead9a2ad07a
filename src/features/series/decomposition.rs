//! A series taken apart into seasons, known effects and a level, with its gaps and breaks mended.

use super::breaks;
use super::effects::{Frame, Regression};
use super::points::Past;
use super::pool::{Pool, Shapes};
use super::profile::Phases;
use super::statistics::interpolate;
use crate::features::calendar::Season;

pub struct Decomposition {
    /// What is left of each point.
    pub level: Vec<f64>,
    /// False for gaps and strays.
    pub is_known: Vec<bool>,
    /// For each point and each step ahead: the seasons that members can follow, the others, and the known
    /// columns' effects.
    pub parts: Vec<[f64; 3]>,
    /// Those of the seasons that members can follow, rising.
    pub periods: Vec<usize>,
    pub shapes: Shapes,
}

/// One season over the points and the steps.
struct SeasonPart {
    season: Season,
    /// Its place among the pool's.
    shared: Option<usize>,
    phases: Vec<u16>,
    offsets: Vec<f64>,
}

impl SeasonPart {
    fn add_to(&self, values: &mut [f64], factor: f64) {
        values
            .iter_mut()
            .zip(&self.phases)
            .for_each(|(value, &phase)| *value += factor * self.offsets[usize::from(phase)]);
    }
}

impl Decomposition {
    /// Of the last points of `past`, given as values with no gaps and whether each is known. Shapes are lent in
    /// shares of a level, and `unit` is what the whole of this series' level adds to its values.
    pub fn new(
        points: (Vec<f64>, Vec<bool>),
        unit: f64,
        past: Past<'_>,
        pool: &Pool,
        own_cycle: Option<Season>,
        steps: usize,
    ) -> Self {
        let (mut level, mut is_known) = points;
        let (len, skipped) = (level.len(), past.len() - level.len());
        let part = |(season, shared): (Season, _)| {
            let phases = season.phases(past.start + skipped as i64, len + steps);
            SeasonPart { season, shared, phases, offsets: vec![0.0; season.phase_count()] }
        };
        let shared = pool.seasons.iter().copied().zip((0..).map(Some));
        let mut seasons: Vec<SeasonPart> = shared.chain(own_cycle.map(|cycle| (cycle, None))).map(part).collect();
        seasons.sort_by(|a, b| a.season.period().total_cmp(&b.season.period()));

        let shortest = seasons.first().and_then(|part| part.season.whole_period()).filter(|period| 3 * period < len);
        let regression = (!pool.known.is_empty()).then(|| {
            let phases = if shortest.is_some() { seasons[0].phases.clone() } else { vec![0; len] };
            let frame = Frame { is_known: is_known.clone(), phases, period: shortest.unwrap_or(1), steps };
            let columns = past.known.iter().map(|column| &column[skipped.min(column.len())..]);
            Regression::new(pool.known.iter().copied().zip(columns), frame)
        });
        let mut effects = vec![0.0; len + steps];
        let mut shapes = Shapes::none(pool.seasons.len());
        let lent = |own: f64| (unit > 0.0).then(|| own / unit);

        // Backfitting: each part is fitted to what the others leave, and once more if the level has been mended.
        for is_first_pass in [true, false] {
            if let Some(regression) = &regression {
                level.iter_mut().zip(&effects).for_each(|(value, effect)| *value += effect);
                let fitted = regression
                    .fit(&level, |term| unit * pool.shapes.effects.get(term).copied().flatten().unwrap_or(0.0));
                shapes.effects = fitted.coefficients.iter().map(|own| own.and_then(lent)).collect();
                effects = fitted.sum;
                level.iter_mut().zip(&effects).for_each(|(value, effect)| *value -= effect);
            }
            for part in &mut seasons {
                part.add_to(&mut level, 1.0);
                let over = Phases { season: part.season, phases: &part.phases, is_known: &is_known };
                let borrowed = part.shared.and_then(|at| pool.shapes.seasons[at].as_ref());
                let borrowed = borrowed.map(|shape| Vec::from_iter(shape.iter().map(|offset| unit * offset)));
                let profile = over.profile(&level, borrowed.as_deref());
                if let Some(at) = part.shared.filter(|_| over.are_enough()) {
                    shapes.strengths[at] = profile.strength;
                    shapes.seasons[at] = profile.offsets.iter().copied().map(lent).collect();
                }
                part.offsets = profile.offsets;
                part.add_to(&mut level, -1.0);
            }
            let has_gaps = is_known.contains(&false);
            if has_gaps {
                interpolate(&mut level, &is_known);
            }
            // A sparse series is all leaps.
            let is_mended = is_first_pass && !pool.is_sparse && breaks::mend(&mut level, &mut is_known);
            if !is_mended && !has_gaps {
                break;
            }
        }

        // Members follow a whole season themselves once they have two turns of it, or one and nothing better.
        let kept_period = |part: &SeasonPart| {
            let is_borrowed = part.offsets.iter().any(|&offset| offset != 0.0);
            part.season.whole_period().filter(|period| len >= period * if is_borrowed { 2 } else { 1 })
        };
        let mut sums = [vec![0.0; len + steps], vec![0.0; len + steps]];
        for part in &seasons {
            part.add_to(&mut sums[usize::from(kept_period(part).is_none())], 1.0);
        }
        let parts = (0..len + steps).map(|at| [sums[0][at], sums[1][at], effects[at]]).collect();
        Self { level, is_known, parts, periods: seasons.iter().filter_map(kept_period).collect(), shapes }
    }
}
