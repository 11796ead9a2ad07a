//! How a model is learned.

use std::ops::Range;

use super::bands::{Centred, Evidence};
use super::blend::{Blend, blended};
use super::cases::{Case, FORECAST_COUNT};
use super::fitted::{Found, Group, Model};
use super::plan::{Plan, Run};
use super::pooled::{Guess, Pooled};
use super::setting::Setting;
use super::walk::Walk;
use crate::features::calendar::{Frequency, Season};
use crate::features::members::MEMBER_COUNT;
use crate::features::series::statistics::median;
use crate::features::series::{Kind, Past, Pool};
use crate::parallel;
use crate::problem::Loss;
use crate::solver::Optimality;

/// An origin gives no more cases, at steps spread over the horizon. More would mostly repeat these.
const CASES_PER_ORIGIN: usize = 12;
/// The groups of steps, which get longer by this power: weights change fastest over the first steps. The very
/// first has one more to itself, since its errors have the shape of a single move.
const GROUPS: usize = 3;
const GROUP_POWER: f64 = 1.5;
/// The first sample has this many origins. It doubles until that lowers the objective by less than this share.
const FIRST_ORIGINS: usize = 800;
const WORTHWHILE_GAIN: f64 = 0.004;
/// Before any is learned, the better members, the best and the forest each count this many times as much as another.
/// With few origins, that keeps a member that plainly does not suit a series from dragging it.
const FAVOURED: f64 = 8.0;
/// The pull toward those weights: this much, since series share their luck, and that much over the independent cases.
const LEAST_PULL: f64 = 0.03;
const PULL: f64 = 4.0;

/// What a model is asked for.
pub struct Request {
    pub frequency: Frequency,
    pub steps: usize,
    /// Rising, with 0.1, 0.5 and 0.9 among them.
    pub levels: Vec<f64>,
    pub known: Vec<Kind>,
    pub is_sparse: bool,
    /// Whether origins are computed only while they pay.
    pub is_adaptive: bool,
    /// Whether to learn no weights, which shows what they are worth.
    pub equal_weights: bool,
}

/// The cumulative sample, and the members' weights on it.
struct Sample {
    cases: Vec<(Case, Guess)>,
    origins: usize,
    groups: Vec<(Range<usize>, Blend)>,
    /// For each group that has cases.
    proofs: Vec<Optimality>,
}

impl Model {
    pub fn fit(series: &[Past<'_>], request: Request) -> Self {
        let Request { frequency, steps, is_sparse, .. } = request;
        let pool_of = |series: &[Past<'_>]| {
            Pool::new(series, Season::usual_for(frequency), request.known.clone(), is_sparse, steps)
        };
        let has_years = series.iter().any(|past| past.len() as f64 > 1.5 * Season::Year(frequency).period());
        let length = median(&mut Vec::from_iter(series.iter().map(|past| past.len() as f64))) as usize;
        let setting = Setting { frequency, levels: request.levels.clone(), pool: pool_of(series), has_years, length };
        let plan = Plan::new(series, &setting);

        // What is borrowed must not know the late labels either.
        let before_cuts: Vec<Past<'_>> =
            series.iter().zip(&plan.cuts).filter_map(|(past, &cut)| past.until(cut)).collect();
        let earlier = Setting { pool: pool_of(&before_cuts), ..setting.clone() };
        let early = cases(series, &earlier, &plan.early, false);
        let pooled = Pooled::grow(&Vec::from_iter(&early), &earlier.pool);
        let mut sample = Sample::new(&request);
        sample.grow(series, &earlier, &plan.late, &pooled, &request);

        let mut proofs = sample.proofs.clone();
        let mut groups = Vec::new();
        for (steps, blend) in &sample.groups {
            // Steps beyond what any origin has seen go by the furthest that one has.
            let weights =
                groups.last().filter(|_| blend.is_empty()).map_or(&blend.weights, |last: &Group| &last.weights).clone();
            let within = sample.cases.iter().filter(|(case, _)| steps.contains(&case.step));
            let centred = within.map(|(case, guess)| Centred {
                case,
                point: blended(&weights, &case.forecasts(guess.point)),
                spread: guess.spread,
            });
            let cases = Vec::from_iter(centred);
            let independent = independent(sample.origins, steps, &setting).min(cases.len() as f64);
            let bands = Evidence { cases, origins: sample.origins, independent, is_sparse }
                .bands(&setting.levels, request.equal_weights);
            proofs.extend(bands.iter().filter_map(|(_, proof)| *proof));
            groups.push(Group {
                steps: steps.clone(),
                weights,
                bands: bands.into_iter().map(|(band, _)| band).collect(),
            });
        }
        let all: Vec<&Case> = early.iter().chain(sample.cases.iter().map(|(case, _)| case)).collect();
        let found = Found {
            series: series.len(),
            seasons: setting.pool.clear_seasons(series),
            origins_used: sample.origins,
            origins_offered: plan.late.iter().map(|run| run.count).sum(),
            optimality: Optimality::together(proofs.into_iter().map(Some)),
        };
        Self { pooled: Pooled::grow(&all, &setting.pool), setting, groups, found }
    }
}

/// The cases of some runs whose labels are known. `with_records` spends more origins before each, so that its first
/// ones are like the real one.
fn cases(series: &[Past<'_>], setting: &Setting, runs: &[Run], with_records: bool) -> Vec<Case> {
    let steps = setting.steps();
    let every = steps.div_ceil(CASES_PER_ORIGIN);
    let of_run = |run: &Run| {
        let Some(past) = series[run.series].until(run.end) else { return Vec::new() };
        let mut walk = Walk::new(setting, past);
        if with_records {
            walk.approach(run.first);
        }
        let mut random = fastrand::Rng::with_seed(((run.series as u64) << 32) + run.first as u64);
        let mut cases = Vec::new();
        // An origin in a gap would only repeat the last one before it.
        let is_point = |origin: &usize| past.values.get(origin - 1).is_some_and(|value| !value.is_nan());
        let stride = setting.stride();
        for origin in (run.first..)
            .step_by(stride)
            .take(run.count)
            .filter(|origin| (origin.saturating_sub(stride) + 1..=*origin).any(|near| is_point(&near)))
        {
            let wanted = [0].into_iter().chain((1..steps).step_by(every).map(|from| from + random.usize(..every)));
            cases.extend(walk.visit(origin, steps, wanted.filter(|&step| step < steps && origin + step < run.end)));
        }
        cases.retain(|case| case.label.is_finite() && case.weight.is_normal());
        cases
    };
    parallel::map(runs, of_run).into_iter().flatten().collect()
}

/// About how many of so many origins have errors of their own at these steps. Those within a step's reach overlap.
fn independent(origins: usize, steps: &Range<usize>, setting: &Setting) -> f64 {
    let reach = (steps.start + steps.end) as f64 / 2.0;
    origins as f64 * (setting.stride() as f64 / reach).min(1.0)
}

impl Sample {
    fn new(request: &Request) -> Self {
        let Request { steps, is_sparse, equal_weights, .. } = *request;
        let edge = |group: usize| (steps as f64 * (group as f64 / GROUPS as f64).powf(GROUP_POWER)).round() as usize;
        let mut edges = vec![0, 1];
        edges.extend((1..=GROUPS).map(edge).filter(|&edge| edge > 1));
        edges.dedup();
        // A sparse series' median is mostly 0, so its members are weighted for the mean.
        let loss = if is_sparse { Loss::Squared } else { Loss::Quantile(0.5) };
        let share = |at: usize| if at > MEMBER_COUNT && !equal_weights { FAVOURED } else { 1.0 };
        let shares: Vec<f64> = (0..FORECAST_COUNT).map(share).collect();
        let groups = edges.windows(2).map(|ends| (ends[0]..ends[1], Blend::new(&shares, loss))).collect();
        Self { cases: Vec::new(), origins: 0, groups, proofs: Vec::new() }
    }

    /// Making a case costs far more than learning it. So the origins that wait are only computed as the sample
    /// doubles, and it stops doubling once the last weights prove about as good on the larger sample as its optimum.
    fn grow(
        &mut self,
        series: &[Past<'_>],
        setting: &Setting,
        mut waiting: &[Run],
        pooled: &Pooled,
        request: &Request,
    ) {
        while !waiting.is_empty() {
            let was_empty = self.cases.is_empty();
            let wanted = if request.is_adaptive { (2 * self.origins).max(FIRST_ORIGINS) } else { usize::MAX };
            let mut taken = 0;
            while taken < waiting.len() && self.origins < wanted {
                self.origins += waiting[taken].count;
                taken += 1;
            }
            let fresh = cases(series, setting, &waiting[..taken], true);
            waiting = &waiting[taken..];
            let guesses =
                parallel::map(fresh.chunks(256), |cases| Vec::from_iter(cases.iter().map(|case| pooled.guess(case))));
            let fresh: Vec<(Case, Guess)> = fresh.into_iter().zip(guesses.into_iter().flatten()).collect();

            let origins = self.origins;
            let solved = parallel::map(&mut self.groups, |(steps, blend)| {
                for (case, guess) in
                    fresh.iter().filter(|(case, _)| steps.contains(&case.step) && !request.equal_weights)
                {
                    blend.add(&case.forecasts(guess.point), case.label, case.weight);
                }
                blend.solve(LEAST_PULL + PULL / independent(origins, steps, setting))
            });
            self.cases.extend(fresh);
            self.proofs = solved.iter().flatten().map(|solved| solved.optimality).collect();
            let before: f64 = solved.iter().flatten().map(|solved| solved.before).sum();
            let now: f64 = self.proofs.iter().map(|proof| proof.objective).sum();
            if !was_empty && before - now <= WORTHWHILE_GAIN * now {
                return;
            }
        }
    }
}
