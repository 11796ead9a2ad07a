//! AN-SPS: Algorithm 1 of Krklec Jerinkić and Ostojić. [`Solver::step`] reads S1 to S7 in order.
//!
//! The solver knows how to start, step and judge a point. Its caller owns time, rows and files.

mod descent;
mod line_search;
mod nonmonotone;
mod outcome;
mod proximal;
mod sampling;
mod settings;
mod spectral;
mod start;
#[cfg(test)]
mod tests;

pub use outcome::{Iteration, Optimality, Status};
pub use settings::{Init, NonmonotoneRule, Preset, SampleError, Sampling, Settings, SpectralRule};

use self::nonmonotone::Reference;
use self::outcome::Best;
use self::spectral::{Secant, Spectral};
use crate::problem::{Means, Problem, Sample, Size, Stale, sum, update};

/// How much an iteration of the practical preset may cost. The paper's always certify.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// Sweep the sample, measure the step on all of it, and update the gap.
    Certify,
    /// Sweep the sample once, and take the whole step unmeasured, as Algorithm 1 does at k = 0.
    Rough,
    /// The same, over the new rows and about this many old ones, however large the sample is.
    Track { visits: usize },
}

impl Effort {
    /// After this many unmeasured steps that S5 found too long, the line search takes over.
    pub const PATIENCE: u32 = 6;

    /// The effort on the way to a certified optimum, after `attempts` steps on the present sample.
    pub fn to_finish(size: Size, attempts: u32) -> Self {
        if size.working == size.stored || attempts >= Self::PATIENCE { Self::Certify } else { Self::Rough }
    }
}

/// The state that the steps share, in the paper's symbols.
struct Iterate {
    k: u64,
    x: Vec<f64>,
    p: Vec<f64>,
    /// The last step, x_k - x_(k-1), and its size alpha.
    s: Vec<f64>,
    alpha: f64,
    zeta: f64,
    /// The image of the rows' duals.
    r: Vec<f64>,
    effort: Effort,
    /// The means at `x + p`, if the step was measured.
    aimed: Means,
}

/// A preset's S1, and the lengths that go with it.
trait Direction: Send + Sync {
    /// Sets `p`.
    fn find(&mut self, at: &mut Iterate, problem: &Problem, sample: &mut dyn Sample);
    /// `|p|^2` in the Armijo condition.
    fn squared_length(&self, at: &Iterate, problem: &Problem) -> f64;
    /// The input to S4, after the step has been taken.
    fn secant(&mut self, at: &mut Iterate, problem: &Problem, sample: &mut dyn Sample) -> Option<Secant>;
    /// zeta_0.
    fn first_zeta(&self, problem: &Problem, size: Size, effort: Effort) -> f64;
    /// The least and the greatest zeta for the next iteration.
    fn safeguard(&self, at: &Iterate, problem: &Problem, size: Size) -> (f64, f64);
    /// The input to S5.
    fn theta(&self, at: &Iterate, problem: &Problem) -> f64;
}

pub struct Solver {
    settings: Settings,
    at: Iterate,
    direction: Box<dyn Direction>,
    spectral: Spectral,
    reference: Reference,
    /// F_k. `None` while the objective at x_k on this sample is not known.
    reference_value: Option<f64>,
    /// Which kept residuals do not belong to x_k.
    stale: Stale,
    theta: f64,
    best: Best,
    target: Vec<f64>,
    pub last: Iteration,
}

impl Solver {
    pub fn new(settings: Settings) -> Self {
        let direction: Box<dyn Direction> = match settings.preset {
            Preset::Paper => Box::<descent::Descent>::default(),
            Preset::Practical => Box::<proximal::Proximal>::default(),
        };
        let at = Iterate {
            k: 0,
            x: vec![],
            p: vec![],
            s: vec![],
            alpha: 1.0,
            zeta: 1.0,
            r: vec![],
            effort: Effort::Certify,
            aimed: Means::default(),
        };
        Self {
            settings,
            at,
            direction,
            spectral: Spectral::default(),
            reference: Reference::default(),
            reference_value: None,
            stale: Stale::All,
            theta: 0.0,
            best: Best::default(),
            target: Vec::new(),
            last: Iteration::default(),
        }
    }

    /// One iteration. Call [`Self::prepare`] first whenever the rows or the problem have changed.
    pub fn step(&mut self, problem: &Problem, sample: &mut dyn Sample, effort: Effort) {
        self.begin(problem, sample, effort);
        let (rows, zeta) = (sample.size().working, self.at.zeta);

        // S1: search direction.
        self.direction.find(&mut self.at, problem, sample);

        // S2: step size.
        let (alpha, means) = self.step_size(problem, sample);

        // S3: main update.
        let means = self.advance(problem, sample, alpha, means);
        let theta = self.direction.theta(&self.at, problem);

        // S4: spectral coefficient.
        if let Some(secant) = self.direction.secant(&mut self.at, problem, sample) {
            let (least, greatest) = self.direction.safeguard(&self.at, problem, sample.size());
            self.at.zeta = self.spectral.coefficient(self.settings.spectral, secant).max(least).min(greatest);
        }
        let objective = means.map(|means| self.certify(problem, sample, means));

        // S5: sample size.
        self.theta = theta;
        let h = sampling::sample_error(&self.settings, sample.size());
        let enlarged = self.enlarge(sample);

        // S6 and S7: the next reference value, and the next k. On a new sample, `begin` does S6.
        self.at.k += 1;
        self.reference_value = objective.filter(|_| !enlarged).map(|objective| self.refer_to(objective));
        self.last = Iteration { number: self.last.number + 1, rows, alpha, zeta, theta, h, ..self.last };
    }

    /// Follows a change in the rows or the problem: S0 the first time, and later S5 for the new rows.
    pub fn prepare(&mut self, problem: &Problem, sample: &mut dyn Sample) {
        let at = &mut self.at;
        if at.x.is_empty() {
            at.x = start::point(&self.settings, problem);
        }
        for vector in [&mut at.x, &mut at.p, &mut at.s, &mut at.r] {
            vector.resize(problem.dimension(), 0.0);
        }
        problem.set.project(&mut at.x[1..]);
        match sample.size() {
            size if size.working == 0 => {
                sample.admit(sampling::first_size(&self.settings, size.stored), self.settings.order)
            }
            // The paper decides only at the end of an iteration.
            _ if self.settings.preset == Preset::Paper => {}
            _ => drop(self.enlarge(sample)),
        }
        self.reference_value = None;
        self.best.reset();
    }

    fn begin(&mut self, problem: &Problem, sample: &mut dyn Sample, effort: Effort) {
        self.at.effort = if self.settings.preset == Preset::Paper { Effort::Certify } else { effort };
        if self.reference_value.is_some() && self.at.effort == Effort::Certify {
            return;
        }
        match self.settings.preset {
            Preset::Paper => {
                let means = sample.evaluate(&self.at.x, std::mem::replace(&mut self.stale, Stale::NewRows));
                let objective = self.certify(problem, sample, means);
                self.reference_value = Some(self.refer_to(objective));
            }
            // Counting k from the last change of sample spares a pass: k = 0 needs no F_k.
            Preset::Practical => (self.at.k, self.reference, self.spectral) = Default::default(),
        }
        if self.at.k == 0 {
            self.at.zeta = self.direction.first_zeta(problem, sample.size(), effort);
        }
    }

    /// alpha_k and, if the step is measured, the means at `x + alpha p`.
    fn step_size(&mut self, problem: &Problem, sample: &mut dyn Sample) -> (f64, Option<Means>) {
        let at = &mut self.at;
        if at.effort != Effort::Certify {
            return (1.0, None);
        }
        self.target.resize(at.x.len(), 0.0);
        update(&mut self.target, |j, _| at.x[j] + at.p[j]);
        let whole = sample.aim(&self.target);
        at.aimed = whole;
        let Some(reference) = self.reference_value.filter(|_| at.k > 0) else { return (1.0, Some(whole)) };
        let mut loss = whole.loss;
        let length = self.direction.squared_length(at, problem);
        let (alpha, _) = line_search::step_size(&self.settings, at.k, reference, length, |alpha| {
            loss = if alpha == 1.0 { whole.loss } else { sample.loss_toward(alpha) };
            loss + sum(at.x.len(), |j| problem.penalty[j] * (at.x[j] + alpha * at.p[j]).powi(2))
        });
        (alpha, Some(Means { loss, ..whole }))
    }

    /// Moves to the projection of `x + alpha p`, and returns the means there if they are measured.
    fn advance(
        &mut self,
        problem: &Problem,
        sample: &mut dyn Sample,
        alpha: f64,
        means: Option<Means>,
    ) -> Option<Means> {
        let at = &mut self.at;
        at.alpha = alpha;
        std::mem::swap(&mut at.s, &mut at.x);
        update(&mut at.x, |j, _| at.s[j] + alpha * at.p[j]);
        let scaled = problem.set.project(&mut at.x[1..]);
        update(&mut at.s, |j, before| at.x[j] - before);
        let Some(means) = means else {
            self.best.reset();
            return None;
        };
        sample.advance(alpha);
        Some(match scaled {
            // A proximal step is feasible already, so its projection mends only rounding.
            _ if self.settings.preset == Preset::Practical => means,
            Some(1.0) => means,
            Some(factor) => sample.scale(factor, at.x[0]),
            None => sample.evaluate(&at.x, Stale::All),
        })
    }

    /// Offers x_k and the duals to the certificate, and returns the objective at x_k.
    fn certify(&mut self, problem: &Problem, sample: &mut dyn Sample, means: Means) -> f64 {
        let objective = means.loss + problem.penalty_at(&self.at.x);
        // The paper's S4 has changed the duals since `means` was taken.
        let dual = if self.settings.preset == Preset::Paper {
            sample.evaluate(&self.at.x, Stale::NewRows).dual
        } else {
            means.dual
        };
        self.best.certificate.offer(problem, sample, &mut self.at.r, dual);
        self.best.offer(&self.at.x, objective, problem.metric.score_unit.powi(2) / problem.metric.residual_per_slope);
        objective
    }

    /// S5. Says whether the sample grew.
    fn enlarge(&mut self, sample: &mut dyn Sample) -> bool {
        let size = sample.size();
        let solved = self.settings.preset == Preset::Practical
            && self.optimality().is_some_and(|now| now.status != Status::Running);
        let more = sampling::next_size(&self.settings, size, if solved { 0.0 } else { self.theta }) - size.working;
        if more > 0 {
            sample.admit(more, self.settings.order);
            self.last.enlargements += 1;
            // The new rows must be stepped on before they can justify more.
            self.theta = f64::INFINITY;
            self.best.reset();
        }
        more > 0
    }

    /// S6.
    fn refer_to(&mut self, objective: f64) -> f64 {
        let unit = if self.settings.preset == Preset::Paper { 1.0 } else { objective };
        self.reference.update(self.settings.nonmonotone, self.at.k, objective, unit)
    }

    /// Ends a run that is out of iterations, so that [`Self::optimality`] covers every row.
    pub fn give_up(&mut self, problem: &Problem, sample: &mut dyn Sample) {
        let Size { working, stored, .. } = sample.size();
        if working < stored || self.optimality().is_none() {
            self.at.x = self.best_point().to_vec();
            sample.admit(stored - working, self.settings.order);
            self.best.reset();
            let means = sample.evaluate(&self.at.x, Stale::All);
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
