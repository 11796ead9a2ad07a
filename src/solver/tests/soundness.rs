//! The certificate against exact residuals, on rows whose values span the whole range of `f32`.

use std::ops::ControlFlow;

use proptest::prelude::*;

use super::loss_of;
use crate::learner::{Options, Window};
use crate::model::Model;
use crate::problem::{Constraint, Loss, Penalty};
use crate::solver::outcome::Status;
use crate::solver::settings::{Preset, Settings};
use crate::solver::transcription::{inner, project};
use crate::testing::{any_constraint, any_loss, fitted, learner_and_blocks, noisy_rows, seeded};

const ROWS: usize = 48;
const COLUMNS: usize = 3;
const BLOCK_ROWS: usize = 8;
/// The rows that a stream's window keeps.
const WINDOW: usize = 28;
/// The error of [`objective`], which rounds each exact residual once and then adds terms of one sign.
const SLACK: f64 = 1e-13;

#[derive(Clone, Debug)]
struct Row {
    label: f64,
    weight: f64,
    values: Vec<f64>,
}

/// What is multiplied by a power of ten.
#[derive(Clone, Copy, Debug)]
enum Part {
    Cell(usize, usize),
    Column(usize),
    Label(usize),
    Labels,
    Weight(usize),
    Weights,
}

fn any_part() -> impl Strategy<Value = Part> {
    prop_oneof![
        4 => (0..ROWS, 0..COLUMNS).prop_map(|(row, column)| Part::Cell(row, column)),
        2 => (0..COLUMNS).prop_map(Part::Column),
        2 => (0..ROWS).prop_map(Part::Label),
        1 => Just(Part::Labels),
        1 => (0..ROWS).prop_map(Part::Weight),
        1 => Just(Part::Weights),
    ]
}

fn ordinary_rows(loss: Loss, is_weighted: bool, seed: u64) -> Vec<Row> {
    let row = |(index, (score, values)): (usize, (f64, Vec<f64>))| Row {
        label: if loss.is_regression() { f64::from(score as f32) } else { score.signum() },
        weight: if is_weighted { (index % 4) as f64 } else { 1.0 },
        values,
    };
    noisy_rows(ROWS, COLUMNS, seed).into_iter().enumerate().map(row).collect()
}

fn rescale(rows: &mut [Row], loss: Loss, part: Part, exponent: i32) {
    for (index, row) in rows.iter_mut().enumerate() {
        let number = match part {
            Part::Cell(at, column) if at == index => &mut row.values[column],
            Part::Column(column) => &mut row.values[column],
            Part::Label(at) if at == index && loss.is_regression() => &mut row.label,
            Part::Labels if loss.is_regression() => &mut row.label,
            Part::Weight(at) if at == index => &mut row.weight,
            Part::Weights => &mut row.weight,
            _ => continue,
        };
        if *number != 0.0 {
            let size = (number.abs() * 10f64.powi(exponent)).clamp(1e-37, 3e38);
            *number = f64::from(size.copysign(*number) as f32);
        }
    }
}

fn text(rows: &[Row]) -> String {
    let line = |row: &Row| {
        let values: String = row.values.iter().enumerate().map(|(id, value)| format!(" {id}:{value:e}")).collect();
        format!("{:e} {:e} |{values}\n", row.label, row.weight)
    };
    rows.iter().map(line).collect()
}

/// The exact sum, rounded at the end. It is kept as parts that do not overlap, by Shewchuk's method.
fn exact_sum(terms: impl Iterator<Item = f64>) -> f64 {
    let mut parts: Vec<f64> = Vec::new();
    for mut term in terms {
        for part in &mut parts {
            let (large, small) = if term.abs() < part.abs() { (*part, term) } else { (term, *part) };
            term = large + small;
            *part = small - (term - large);
        }
        parts.push(term);
    }
    parts.iter().rev().sum()
}

fn objective(rows: &[Row], loss: Loss, l2: f64, x: &[f64]) -> f64 {
    let of_row = |row: &Row| {
        let products = x[1..].iter().zip(&row.values).flat_map(|(x, value)| [x * value, x.mul_add(*value, -x * value)]);
        let aim = if loss == Loss::Logistic { 0.0 } else { row.label };
        let beyond = exact_sum(products.chain([x[0], -aim]));
        let short = -row.label * beyond;
        row.weight
            * match loss {
                Loss::Hinge => short.max(0.0),
                Loss::SquaredHinge => short.max(0.0).powi(2),
                Loss::Logistic => short.max(0.0) + (-short.abs()).exp().ln_1p(),
                _ => loss_of(loss, 0.0, beyond),
            }
    };
    l2 * inner(&x[1..], &x[1..]) + rows.iter().map(of_row).sum::<f64>() / rows.iter().map(|row| row.weight).sum::<f64>()
}

fn streamed(rows: &[Row], options: &Options) -> Model {
    let options = Options { window: Window::Rows(WINDOW as u64), ..options.clone() };
    let (mut learner, blocks) = learner_and_blocks(&text(rows), &options, BLOCK_ROWS);
    for (index, block) in blocks.into_iter().enumerate() {
        learner.score_and_load(block);
        learner.catch_up();
        if index % 2 == 1 {
            learner.solve(|_| ControlFlow::Continue(()));
        }
    }
    learner.model()
}

/// The point, and the point without each weight in turn, all brought safely inside the set.
fn rivals_near(x: &[f64], constraint: Constraint) -> impl Iterator<Item = Vec<f64>> {
    let inside = if matches!(constraint, Constraint::Ball(_) | Constraint::L1Ball(_)) { 1.0 - 1e-14 } else { 1.0 };
    // A simplex has no inside, so its weights keep so few bits that their sum is exact.
    let bits = 2f64.powi(40);
    let on_grid =
        move |weight: f64| if constraint == Constraint::Simplex { (weight * bits).round() / bits } else { weight };
    (0..=COLUMNS).filter_map(move |dropped| {
        let weights: Vec<f64> = (0..COLUMNS).map(|j| if j == dropped { 0.0 } else { x[j + 1] }).collect();
        let weights: Vec<f64> = project(constraint, &weights).iter().map(|weight| on_grid(weight * inside)).collect();
        let fits = match constraint {
            Constraint::Ball(radius) => inner(&weights, &weights).sqrt() < radius,
            Constraint::L1Ball(radius) => weights.iter().map(|weight| weight.abs()).sum::<f64>() < radius,
            Constraint::Simplex => weights.iter().sum::<f64>() == 1.0,
            _ => true,
        };
        fits.then(|| [x[0]].into_iter().chain(weights).collect())
    })
}

proptest! {
    #![proptest_config(proptest::test_runner::Config { max_shrink_iters: 20, ..seeded(600) })]
    #[test]
    fn the_certificate_is_true_at_every_scale(
        (loss, constraint) in (any_loss(), any_constraint()),
        (intercept, is_weighted, is_streamed, seed) in any::<(bool, bool, bool, u64)>(),
        l2 in prop::sample::select(&[0.0, 1e-8, 1e-2, 10.0][..]),
        changes in prop::collection::vec((any_part(), -30..=38), 1..4),
        max_iterations in 1..130u64,
    ) {
        let ordinary = ordinary_rows(loss, is_weighted, seed);
        let mut rows = ordinary.clone();
        for (part, exponent) in changes {
            rescale(&mut rows, loss, part, exponent);
        }
        let kept = &rows[if is_streamed { ROWS - WINDOW } else { 0 }..];
        let options = |preset| {
            let solver = Settings { max_iterations, ..Settings::of(preset) };
            Options { loss, l2: Penalty::Fixed(l2), intercept, constraint, solver, ..Options::default() }
        };
        let fit = |rows: &[Row], options: &Options| {
            if is_streamed { streamed(rows, options) } else { fitted(&text(rows), options).model() }
        };
        let models = [Preset::Practical, Preset::Paper].map(|preset| fit(&rows, &options(preset)));
        let unscaled = fit(&ordinary, &options(Preset::Practical));
        let automatic = fit(&rows, &Options { l2: Penalty::Auto, ..options(Preset::Practical) });
        let rivals = models.iter().chain([&unscaled, &automatic]).flat_map(|model| rivals_near(&model.heads[0], constraint));
        let least = rivals.map(|x| objective(kept, loss, l2, &x)).fold(f64::INFINITY, f64::min);

        for Model { info, heads, .. } in models.iter().filter(|model| model.is_finite()) {
            let own = objective(kept, loss, l2, &heads[0]);
            prop_assert_ne!(info.status, Status::Running);
            prop_assert!((info.objective.unwrap() - own).abs() <= 1e-7 * own, "the objective is {own:e}: {info:?}");
            prop_assert!(info.lower_bound.unwrap_or(0.0) <= least * (1.0 + SLACK), "a point gives {least:e}: {info:?}");
            prop_assert!(own - least <= (info.gap.unwrap_or(1.0) + SLACK) * own, "a point gives {least:e}: {info:?}");
            prop_assert_eq!(info.lower_bound.is_none(), info.no_bound_reason.is_some());
        }
    }
}

#[test]
fn one_huge_value_leaves_a_true_bound() {
    let options = Options { l2: Penalty::Fixed(0.01), ..Options::default() };
    let ordinary = ordinary_rows(Loss::Hinge, false, 1);
    let known = fitted(&text(&ordinary), &options).model();
    for size in [1e12, 1e18, 1e22, 1e30, 1e38f32] {
        let mut rows = ordinary.clone();
        rows[7].values[0] = f64::from(size) * rows[7].label;
        let bound = fitted(&text(&rows), &options).model().info.lower_bound;
        let rival = objective(&rows, Loss::Hinge, 0.01, &known.heads[0]);
        assert!(bound.is_some_and(|bound| bound <= rival), "{size}: {bound:?} against {rival}");
    }
}

#[test]
fn an_optimum_of_zero_is_proven_only_when_it_is_reached() {
    let fit = |loss: Loss, label: f64| {
        let mut rows = ordinary_rows(loss, false, 1);
        for row in &mut rows {
            row.label = label;
        }
        streamed(&rows, &Options { loss, ..Options::default() }).info
    };
    for (loss, label) in [(Loss::Hinge, 1.0), (Loss::SquaredHinge, 1.0), (Loss::Squared, 0.3), (Loss::Absolute, 7.0)] {
        let info = fit(loss, label);
        assert_eq!((info.status, info.objective, info.gap), (Status::Converged, Some(0.0), Some(0.0)), "{loss:?}");
    }
    assert_ne!(fit(Loss::Logistic, 1.0).status, Status::Converged);
}

#[test]
fn a_tiny_objective_is_not_taken_for_the_optimum() {
    // Beside the one huge label, any objective that fits its row looks like nothing.
    let solver = Settings { max_iterations: 300, ..Settings::of(Preset::Practical) };
    let options = Options { loss: Loss::Squared, l2: Penalty::Fixed(1e-30), solver, ..Options::default() };
    let info = fitted("1e30 0:1e30\n1 1:1\n2 1:2\n3 1:3\n", &options).model().info;
    assert!(info.status != Status::Converged || info.objective.unwrap() < 1e-29, "{info:?}");
    assert!(info.gap.is_some() || info.no_bound_reason.is_some(), "{info:?}");
}
