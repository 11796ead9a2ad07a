//! The loop of Algorithm 1, which every preset runs.

use super::iterate::{Effort, Iterate};
use super::nonmonotone::Reference;
use super::objective::{self, Drift};
use super::outcome::{Best, Iteration, Optimality, Status};
use super::presets::{OnNewSample, Parts};
use super::settings::Settings;
use super::spectral::Spectral;
use super::{line_search, start};
use crate::problem::{Goal, Joining, Means, Problem, Rounded, Sample, Size, Stale, fused, resize, sum, update};

pub struct Solver {
    settings: Settings,
    parts: Parts,
    at: Iterate,
    spectral: Spectral,
    reference: Reference,
    /// F_k. `None` while the objective at x_k on this sample is not known.
    reference_value: Option<f64>,
    /// Which kept residuals do not belong to x_k.
    stale: Stale,
    drift: Drift,
    /// The length of the last step on this sample.
    theta: f64,
    best: Best,
    pub last: Iteration,
}

impl Solver {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            parts: Parts::of(settings.preset),
            at: Iterate::default(),
            spectral: Spectral::default(),
            reference: Reference::default(),
            reference_value: None,
            stale: Stale::All,
            drift: Drift::default(),
            theta: 0.0,
            best: Best::default(),
            last: Iteration::default(),
        }
    }

    /// One iteration. Call [`Self::prepare`] first whenever the rows or the problem have changed.
    pub fn step(&mut self, problem: &Problem, sample: &mut dyn Sample, effort: Effort) {
        self.begin(problem, sample, effort);
        let rows = sample.size().working;
        let zeta = self.at.zeta;

        // S1: search direction.
        self.parts.direction.find(&mut self.at, problem, sample);

        // S2: step size.
        let (alpha, means) = self.step_size(problem, sample);

        // S3: main update.
        let means = self.advance(problem, sample, alpha, means);
        let theta = self.parts.direction.theta(&self.at, problem);

        // S4: spectral coefficient.
        self.update_zeta(problem, sample);

        // The paper has no stopping rule. This one is the duality gap.
        let objective = means.map(|means| self.certify(problem, sample, means));

        // S5: sample size.
        self.theta = theta;
        let h = self.parts.growth.sample_error(&self.settings, sample.size());
        let enlarged = self.enlarge(sample);

        // S6 and S7: the next reference value, and the next k. On a new sample, `begin` does S6.
        self.at.k += 1;
        self.reference_value = match objective {
            Some(objective) if !enlarged => Some(self.next_reference(objective)),
            _ => None,
        };
        self.last = Iteration { number: self.last.number + 1, rows, alpha, zeta, theta, h, ..self.last };
    }

    /// Follows a change in the rows or the problem: S0 the first time, and later S5 for the new rows.
    pub fn prepare(&mut self, problem: &Problem, sample: &mut dyn Sample) {
        let at = &mut self.at;
        if at.x.is_empty() {
            at.x = start::point(&self.settings, self.parts.first_intercept, problem);
        }
        for vector in [&mut at.x, &mut at.p, &mut at.s, &mut at.r] {
            resize(vector, problem.dimension());
        }
        problem.set.project(&mut at.x[1..]);
        let size = sample.size();
        if size.working == 0 {
            let growth = &self.parts.growth;
            sample.admit(
                growth.first_size(&self.settings, size.stored, problem.dimension()),
                growth.joining(&self.settings),
            );
        } else if self.parts.growth.when_rows_arrive {
            self.enlarge(sample);
        }
        self.reference_value = None;
        self.best.reset();
    }

    /// Sets the effort, and makes up for an F_k that is not known.
    fn begin(&mut self, problem: &Problem, sample: &mut dyn Sample, effort: Effort) {
        self.at.effort = self.parts.direction.effort(effort, problem, sample.size(), self.theta);
        if self.reference_value.is_some() && self.at.effort == Effort::Certify {
            return;
        }
        match self.parts.on_new_sample {
            OnNewSample::Measure => {
                let means = sample.evaluate(&self.at.x, self.stale);
                self.stale = Stale::NewRows;
                self.drift.note_evaluation(problem, &self.at.x);
                let objective = self.certify(problem, sample, means);
                self.reference_value = Some(self.next_reference(objective));
            }
            OnNewSample::Restart => {
                self.at.k = 0;
                self.reference = Reference::default();
                self.spectral = Spectral::default();
            }
        }
        if self.at.k == 0 {
            self.at.zeta = self.parts.direction.first_zeta(problem, sample.size(), self.at.effort);
        }
    }

    /// S2. Returns alpha_k and, if the step is measured, the means at `x + alpha p`.
    fn step_size(&mut self, problem: &Problem, sample: &mut dyn Sample) -> (f64, Option<Means>) {
        let at = &mut self.at;
        if at.effort != Effort::Certify {
            return (1.0, None);
        }
        // The last step is no longer needed, so `s` is room for `x + p`.
        fused([&at.x, &at.p], [&mut at.s], |[x, p], [full_step]| {
            *full_step = x + p;
            []
        });
        let full = sample.aim(&at.s);
        at.at_full_step = full;
        let reference = match self.reference_value {
            Some(reference) if at.k > 0 => reference,
            _ => return (1.0, Some(full)),
        };
        let squared_length = self.parts.direction.squared_length(at, problem);
        // The search ends on the step that it chooses, so this is left holding that step's loss.
        let mut loss = full.loss;
        let objective_at = |alpha: f64| {
            loss = if alpha == 1.0 { full.loss } else { sample.loss_toward(alpha) };
            loss + sum(at.x.len(), |j| problem.penalty[j] * (at.x[j] + alpha * at.p[j]).powi(2))
        };
        let trials = self.settings.trial_steps;
        let alpha = line_search::step_size(self.parts.step_cap, trials, at.k, reference, squared_length, objective_at);
        (alpha, Some(Means { loss, ..full }))
    }

    /// S3. Moves to the projection of `x + alpha p`, and returns the means there if they are measured.
    fn advance(
        &mut self,
        problem: &Problem,
        sample: &mut dyn Sample,
        alpha: f64,
        means: Option<Means>,
    ) -> Option<Means> {
        let at = &mut self.at;
        at.alpha = alpha;
        if means.is_none() && problem.set.is_everything() {
            fused([&at.p], [&mut at.x, &mut at.s], move |[p], [x, s]| {
                *s = alpha * p;
                *x += *s;
                []
            });
            self.best.reset();
            return None;
        }
        // `s` holds the old point until the new one is known.
        std::mem::swap(&mut at.s, &mut at.x);
        update(&mut at.x, |j, _| at.s[j] + alpha * at.p[j]);
        let scaled_by = problem.set.project(&mut at.x[1..]);
        if means.is_some() {
            self.drift.note_step(problem, &at.s, at, self.parts.direction.stays_feasible());
        }
        update(&mut at.s, |j, before| at.x[j] - before);
        let Some(means) = means else {
            self.best.reset();
            return None;
        };
        sample.advance(alpha);
        if self.parts.direction.stays_feasible() {
            return Some(means);
        }
        Some(match scaled_by {
            Some(1.0) => means,
            Some(factor) => {
                self.drift.note_scaling(problem, &at.x, factor);
                sample.scale(factor, at.x[0])
            }
            None => {
                self.drift = Drift::default();
                self.drift.note_evaluation(problem, &at.x);
                sample.evaluate(&at.x, Stale::All)
            }
        })
    }

    /// S4.
    fn update_zeta(&mut self, problem: &Problem, sample: &mut dyn Sample) {
        let Some(secant) = self.parts.direction.secant(&mut self.at, problem, sample) else { return };
        let (least, greatest) = self.parts.direction.safeguard(&self.at, problem, sample.size());
        let lambda = self.spectral.coefficient(self.settings.spectral, secant);
        self.at.zeta = lambda.max(least).min(greatest);
    }

    /// Offers x_k and the duals to the certificate, and returns the objective at x_k.
    fn certify(&mut self, problem: &Problem, sample: &mut dyn Sample, means: Means) -> f64 {
        let penalty = problem.penalty_at(&self.at.x);
        self.offer_point(problem, sample, means.loss, penalty);
        let dual = self.parts.direction.dual_value(&self.at, sample, means);
        let goal = Goal { objective: self.best.objective(), tolerance: self.settings.tolerance };
        self.best.certificate.offer(problem, sample, &mut self.at.r, dual, goal);
        means.loss + penalty
    }

    /// Offers x_k as the best point. `loss` is what the kept residuals gave.
    fn offer_point(&mut self, problem: &Problem, sample: &mut dyn Sample, loss: f64, penalty: f64) {
        let size = sample.size();
        let error = self.drift.loss_error(problem, size, loss);
        let mut objective = objective::total(problem, size, Rounded { value: loss, error }, penalty);
        let is_worse = objective.value - objective.error > self.best.objective();
        if !is_worse && !objective::is_close(objective.value, error, self.settings.tolerance) {
            objective = objective::measure(problem, sample, &self.at.x);
        }
        let was_negligible = self.best.is_negligible();
        let typical_loss = problem.metric.score_unit.powi(2) / problem.metric.residual_per_slope;
        self.best.offer(&self.at.x, objective, typical_loss);
        if self.best.is_negligible() && !was_negligible {
            self.try_constants(problem, sample);
        }
    }

    /// Rows of one class or one label have the optimum 0, which steps only approach. No relative gap can
    /// be proven short of it, so this tries the constant models that would reach it.
    fn try_constants(&mut self, problem: &Problem, sample: &mut dyn Sample) {
        let intercept = self.at.x[0];
        let mut x = vec![0.0; problem.dimension()];
        problem.set.project(&mut x[1..]);
        // Labels are kept as `f32`, and a margin is 1.
        for constant in [f64::from(intercept as f32), intercept.round()] {
            x[0] = constant;
            if self.best.objective() > 0.0 {
                self.best.keep_if_better(&x, objective::measure(problem, sample, &x));
            }
        }
    }

    /// S5. Says whether the sample grew.
    fn enlarge(&mut self, sample: &mut dyn Sample) -> bool {
        let growth = &self.parts.growth;
        let size = sample.size();
        let solved = self.optimality().is_some_and(|now| now.status != Status::Running);
        let theta = if growth.when_solved && solved { 0.0 } else { self.theta };
        let more = growth.next_size(&self.settings, size, theta) - size.working;
        if more == 0 {
            return false;
        }
        sample.admit(more, growth.joining(&self.settings));
        self.last.enlargements += 1;
        // The new rows must be stepped on before they can justify more.
        self.theta = f64::INFINITY;
        self.best.reset();
        true
    }

    /// S6. Returns F_k, given the objective at x_k.
    fn next_reference(&mut self, objective: f64) -> f64 {
        let unit = self.parts.reference_unit.at(objective);
        self.reference.update(self.settings.nonmonotone, self.at.k, objective, unit)
    }

    /// Ends a run that is out of iterations, so that [`Self::optimality`] covers every row.
    pub fn give_up(&mut self, problem: &Problem, sample: &mut dyn Sample) {
        let Size { working, stored, .. } = sample.size();
        if working < stored || self.optimality().is_none() {
            self.at.x = self.best_point().to_vec();
            sample.admit(stored - working, Joining::Oldest);
            self.best.reset();
            let means = sample.evaluate(&self.at.x, Stale::All);
            self.drift.note_evaluation(problem, &self.at.x);
            self.certify(problem, sample, means);
        }
        self.best.exhaust();
    }

    /// How good [`Self::best_point`] is, if it has been measured on the working sample as it is now.
    pub fn optimality(&self) -> Option<Optimality> {
        self.best.optimality(&self.settings)
    }

    /// The best measured point on the working sample, or else the latest point.
    pub fn best_point(&self) -> &[f64] {
        self.best.point().unwrap_or(&self.at.x)
    }

    pub fn point(&self) -> &[f64] {
        &self.at.x
    }

    /// The duals' image, for a caller that adds or removes rows.
    pub fn image(&mut self, dimension: usize) -> &mut [f64] {
        self.at.r.resize(dimension, 0.0);
        &mut self.at.r
    }

    /// Starts from `x`, such as a checkpoint's point. Call it before [`Self::prepare`].
    pub fn start_from(&mut self, x: Vec<f64>) {
        self.at.x = x;
    }
}

#[cfg(test)]
mod tests;
