//! The solver against a plain transcription of Algorithm 1, and against answers known by hand.

mod soundness;

use proptest::prelude::*;

use super::outcome::Status;
use super::settings::{Init, NonmonotoneRule, Preset, Sampling, Settings, SpectralRule};
use super::transcription::{HingeProblem, inner, project};
use crate::learner::Options;
use crate::problem::{Constraint, Loss, Order, Penalty};
use crate::testing::{any_constraint, any_loss, fitted, is_feasible, libsvm, noisy_rows, seeded};

fn exact(loss: Loss, l2: f64, intercept: bool, constraint: Constraint) -> Options {
    let solver = Settings { tolerance: 1e-6, ..Settings::of(Preset::Practical) };
    Options { loss, l2: Penalty::Fixed(l2), intercept, constraint, solver, ..Options::default() }
}

fn paper(l2: f64, constraint: Constraint) -> Options {
    let solver = Settings { init: Init::Zero, order: Order::Arrival, tolerance: 0.0, ..Settings::of(Preset::Paper) };
    Options { solver, ..exact(Loss::Hinge, l2, false, constraint) }
}

/// A row's loss by its textbook definition. For classes, the label is the sign of `label`.
fn loss_of(loss: Loss, label: f64, prediction: f64) -> f64 {
    let margin = label.signum() * prediction;
    let error = label - prediction;
    match loss {
        Loss::Hinge => (1.0 - margin).max(0.0),
        Loss::SquaredHinge => (1.0 - margin).max(0.0).powi(2),
        Loss::Logistic => (-margin).exp().ln_1p(),
        Loss::Squared => error * error,
        Loss::Absolute => error.abs(),
        Loss::Huber(delta) if error.abs() <= delta => 0.5 * error * error,
        Loss::Huber(delta) => delta * (error.abs() - 0.5 * delta),
        Loss::Quantile(level) => (level * error).max((level - 1.0) * error),
    }
}

/// Returns the trace that both gave. They round differently, so it must not be very long.
fn assert_follows_algorithm_1(
    problem: &HingeProblem<'_>,
    spectral: SpectralRule,
    nonmonotone: NonmonotoneRule,
    iterations: usize,
) -> Vec<[f64; 5]> {
    let constraint = problem.constraint;
    let mut options = paper(problem.l2, constraint);
    options.solver = Settings { spectral, nonmonotone, max_iterations: iterations as u64, ..options.solver };
    let learner = fitted(&libsvm(problem.rows, f64::signum), &options);
    let trace = learner.traces().next().unwrap();
    assert_eq!(trace.len(), iterations);
    let transcribed = problem.algorithm_1(spectral, nonmonotone, iterations);
    for (k, expected) in transcribed.iter().enumerate() {
        let step = trace[k].iteration;
        let found = [step.rows as f64, trace[k].objective, step.alpha, step.zeta, step.theta];
        let agree = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= 1e-7 * b.abs().max(1e-3));
        assert!(agree, "{spectral:?} {nonmonotone:?} {constraint} at k = {k}: {found:?} against {expected:?}");
    }
    transcribed
}

#[test]
fn the_paper_preset_is_algorithm_1_under_all_sixteen_rule_pairs() {
    let rows = noisy_rows(4000, 6, 1);
    let constraints =
        [Constraint::Ball(1.2), Constraint::Box(-0.4, 0.6), Constraint::Nonnegative, Constraint::L1Ball(2.3)];
    for constraint in constraints {
        let problem = HingeProblem { rows: &rows, l2: 0.05, constraint };
        for spectral in [SpectralRule::Bb1, SpectralRule::Bb2, SpectralRule::Abb, SpectralRule::Abbmin] {
            for nonmonotone in [NonmonotoneRule::Max, NonmonotoneRule::Cca, NonmonotoneRule::Mon, NonmonotoneRule::Ada]
            {
                assert_follows_algorithm_1(&problem, spectral, nonmonotone, 14);
            }
        }
    }
}

/// On an easy problem every rule accepts the same steps, and a wrong F_k would not show.
#[test]
fn the_paper_preset_is_algorithm_1_where_the_nonmonotone_rules_part_ways() {
    let rows = noisy_rows(200, 6, 1);
    let problem = HingeProblem { rows: &rows, l2: 0.0005, constraint: Constraint::Ball(4.0) };
    let mut traces = Vec::new();
    for rule in [NonmonotoneRule::Max, NonmonotoneRule::Cca, NonmonotoneRule::Mon, NonmonotoneRule::Ada] {
        let trace = assert_follows_algorithm_1(&problem, SpectralRule::Bb1, rule, 40);
        assert!(!traces.contains(&trace), "{rule:?} takes the same steps as another rule");
        traces.push(trace);
    }
}

#[test]
fn an_iteration_of_the_paper_costs_one_product_a_row_whatever_m_is() {
    let mut options = paper(0.05, Constraint::Ball(1.0));
    options.solver = Settings { sampling: Sampling::Full, trial_steps: 7, max_iterations: 6, ..options.solver };
    assert_eq!(fitted(&libsvm(&noisy_rows(300, 4, 2), f64::signum), &options).model().info.fev, 300 * 7);
}

#[test]
fn the_descent_routine_finds_the_way_off_a_kink() {
    // At 0 the first row is on its kink. The plain subgradient, (-1, -1) / 2, does not descend; (-0.1, 0.1) does.
    let mut options = Options { loss: Loss::Absolute, ..paper(0.0, Constraint::Ball(9.0)) };
    options.solver = Settings { sampling: Sampling::Full, max_iterations: 2, ..options.solver };
    let learner = fitted("0 0:3 1:1\n5 0:1 1:1\n", &options);
    let trace = learner.traces().next().unwrap();
    assert!((trace[0].iteration.theta - 0.1f64.sqrt()).abs() < 1e-9, "{trace:?}");
    assert!(trace[1].objective < trace[0].objective);
}

#[test]
fn tiny_problems_reach_their_known_answers() {
    let labels = "1\n2\n4\n8\n100\n";
    let cases = [
        ("1 0:1\n-1 0:-1\n", exact(Loss::Hinge, 1.0, false, Constraint::None), [0.0, 0.5], 0.75),
        ("1 0:1\n-1 0:-1\n", exact(Loss::Hinge, 0.0, false, Constraint::Ball(0.25)), [0.0, 0.25], 0.75),
        ("1 0:1\n-1 0:-1\n", exact(Loss::SquaredHinge, 1.0, false, Constraint::None), [0.0, 0.5], 0.5),
        ("1 0:3\n-1 0:1\n", exact(Loss::Hinge, 0.1, true, Constraint::None), [-2.0, 1.0], 0.1),
        ("1 0:-1\n-1 0:1\n", exact(Loss::Hinge, 0.1, false, Constraint::Nonnegative), [0.0, 0.0], 1.0),
        ("1 3 |\n-1 |\n", exact(Loss::Logistic, 1.0, true, Constraint::None), [3f64.ln(), 0.0], 0.562_335_144_6),
        ("1 0:1\n3 0:2\n", exact(Loss::Squared, 0.25, true, Constraint::None), [0.5, 1.0], 0.5),
        (labels, exact(Loss::Absolute, 1.0, true, Constraint::None), [4.0, 0.0], 21.0),
        (labels, exact(Loss::Quantile(0.7), 1.0, true, Constraint::None), [8.0, 0.0], 13.9),
        (labels, exact(Loss::Huber(1.0), 1.0, true, Constraint::None), [4.0, 0.0], 20.6),
    ];
    for (text, options, x, objective) in cases {
        let model = fitted(text, &options).model();
        assert_eq!(model.info.status, Status::Converged, "{:?}", model.info);
        assert!((model.info.objective.unwrap() / objective - 1.0).abs() < 2e-6, "{:?}", model.info);
        assert!(
            model.heads[0].iter().zip(x).all(|(a, b)| (a - b).abs() < 2e-2),
            "{:?} {:?}",
            options.loss,
            model.heads
        );
    }
}

#[test]
fn running_out_of_iterations_and_having_no_bound_are_reported_as_such() {
    let text = libsvm(&noisy_rows(3000, 5, 3), f64::signum);
    let mut short = exact(Loss::Hinge, 1e-4, true, Constraint::None);
    short.solver.max_iterations = 2;
    let info = fitted(&text, &short).model().info;
    assert_eq!((info.status, info.iterations, info.certified_rows), (Status::MaxIterations, 2, 3000));
    let info = fitted(&text, &exact(Loss::Hinge, 0.0, true, Constraint::None)).model().info;
    assert_eq!((info.status, info.lower_bound, info.gap), (Status::Uncertified, None, None));
}

#[test]
fn extreme_values_give_a_finite_model() {
    let rows = noisy_rows(200, 3, 4);
    for (scale, loss, preset) in [1e-30, 1e19, 1e37].into_iter().flat_map(|scale| {
        [Loss::Hinge, Loss::Logistic, Loss::Squared, Loss::Absolute]
            .into_iter()
            .flat_map(move |loss| [Preset::Paper, Preset::Practical].map(|preset| (scale, loss, preset)))
    }) {
        let scaled: Vec<_> =
            rows.iter().map(|(score, values)| (*score, values.iter().map(|value| value * scale).collect())).collect();
        let text = libsvm(&scaled, |score| if loss.is_regression() { score * scale } else { score.signum() });
        for l2 in [Penalty::Auto, Penalty::Fixed(1e-4)] {
            let solver = Settings { max_iterations: 60, ..Settings::of(preset) };
            let model = fitted(&text, &Options { loss, l2, solver, ..Options::default() }).model();
            assert!(model.is_finite() && model.info.objective.unwrap().is_finite(), "{scale} {:?}", model.info);
            assert!(
                model.info.status == Status::Converged || l2 != Penalty::Auto || preset == Preset::Paper,
                "{scale} {:?}",
                model.info
            );
        }
    }
}

proptest! {
    #![proptest_config(seeded(400))]
    #[test]
    fn the_lower_bound_never_exceeds_the_objective_at_a_feasible_point(
        (loss, constraint) in (any_loss(), any_constraint()),
        (intercept, seed) in any::<(bool, u64)>(),
        preset in prop::sample::select(&[Preset::Paper, Preset::Practical][..]),
        l2 in prop::sample::select(&[0.0, 1e-3, 0.3][..]),
        max_iterations in 1..40u64,
        mut rival in prop::array::uniform4(-2.0..2.0f64),
    ) {
        let rows = noisy_rows(40, 3, seed);
        let label = |score: f64| if loss.is_regression() { score } else { score.signum() };
        let weight = |index: usize| (index % 4) as f64;
        let total_weight: f64 = (0..rows.len()).map(weight).sum();
        let mut weighted = String::new();
        for (index, line) in libsvm(&rows, label).lines().enumerate() {
            weighted += &line.replacen(' ', &format!(" {} | ", weight(index)), 1);
            weighted.push('\n');
        }
        let objective = |x: &[f64]| {
            let mut losses = 0.0;
            for (index, (score, values)) in rows.iter().enumerate() {
                losses += weight(index) * loss_of(loss, *score, x[0] + inner(&x[1..], values));
            }
            l2 * inner(&x[1..], &x[1..]) + losses / total_weight
        };
        let options = exact(loss, l2, intercept, constraint);
        let solver = Settings { max_iterations, ..Settings::of(preset) };
        let early = fitted(&weighted, &Options { solver, ..options.clone() }).model();
        let best = fitted(&weighted, &options).model();
        rival[0] *= f64::from(intercept);
        let feasible = project(constraint, &rival[1..]);
        rival[1..].copy_from_slice(&feasible);
        for model in [&early, &best] {
            prop_assert!(is_feasible(constraint, &model.heads[0][1..]));
            let expected = objective(&model.heads[0]);
            prop_assert!((model.info.objective.unwrap() - expected).abs() <= 1e-9 * (1.0 + expected));
            for point in [&rival[..], &early.heads[0], &best.heads[0]] {
                prop_assert!(model.info.lower_bound.unwrap_or(0.0) <= objective(point) + 1e-10);
            }
        }
        prop_assert!(l2 == 0.0 || best.info.gap.unwrap() <= 1e-4, "{:?}", best.info);
    }
}
