//! What the unit tests share.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::format::{LineHead, Purpose, TableOptions, parse_lines, write_row};
use crate::learner::{Intake, Learner, Options};
use crate::model::Model;
use crate::problem::{Constraint, Loss};
use crate::rows::{Batch, BatchRow};
use crate::solver::Status;
use crate::store::Commit;

/// The same cases on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn any_loss() -> impl Strategy<Value = Loss> {
    let plain =
        prop::sample::select(&[Loss::Hinge, Loss::SquaredHinge, Loss::Logistic, Loss::Squared, Loss::Absolute][..]);
    prop_oneof![5 => plain, 1 => (0.1..3.0).prop_map(Loss::Huber), 1 => (0.05..0.95).prop_map(Loss::Quantile)]
}

pub fn any_constraint() -> impl Strategy<Value = Constraint> {
    prop_oneof![
        Just(Constraint::None),
        Just(Constraint::Nonnegative),
        Just(Constraint::Simplex),
        (0.1..4.0).prop_map(Constraint::Ball),
        (0.1..4.0).prop_map(Constraint::L1Ball),
        (-2.0..0.5, 0.0..2.0).prop_map(|(low, width)| Constraint::Box(low, low + width)),
    ]
}

pub fn is_feasible(constraint: Constraint, x: &[f64]) -> bool {
    const SLACK: f64 = 1e-12;
    match constraint {
        Constraint::None => true,
        Constraint::Nonnegative => x.iter().all(|&x| x >= 0.0),
        Constraint::Simplex => x.iter().all(|&x| x >= 0.0) && (x.iter().sum::<f64>() - 1.0).abs() <= SLACK,
        Constraint::Box(low, high) => x.iter().all(|x| (low..=high).contains(x)),
        Constraint::Ball(radius) => x.iter().map(|x| x * x).sum::<f64>().sqrt() <= radius + SLACK,
        Constraint::L1Ball(radius) => x.iter().map(|x| x.abs()).sum::<f64>() <= radius + SLACK,
    }
}

pub fn batch(text: &str, after: u64) -> Batch {
    parse_lines(Purpose::Score, text.as_bytes(), after, &TableOptions::default(), |_, _| ())
}

/// A row as one line, with its features in order.
pub fn line(row: BatchRow<'_>) -> String {
    let (mut entries, mut out): (Vec<_>, _) = (row.entries().collect(), Vec::new());
    entries.sort_by_key(|&(feature, _)| feature);
    write_row(LineHead::of(row, row.label().as_ref()), entries.into_iter(), &mut out);
    String::from_utf8(out).unwrap().trim_end().to_owned()
}

/// An empty learner, and the rows of `text` in blocks for it.
pub fn learner_and_blocks(text: &str, options: &Options, block_rows: usize) -> (Learner, Vec<Commit>) {
    let mut intake = Intake::new(options, block_rows);
    assert_eq!(intake.add(batch(text, 0)), []);
    (Learner::for_store(options.clone(), intake.task(), Default::default()), intake.take_blocks())
}

/// A learner that has been fitted to `text`, with its trace on.
pub fn fitted(text: &str, options: &Options) -> Learner {
    let (mut learner, blocks) = learner_and_blocks(text, options, usize::MAX);
    for block in blocks {
        learner.load(block);
    }
    learner.start_trace();
    learner.solve(|_| std::ops::ControlFlow::Continue(()));
    learner
}

/// Rows whose ids run from 0, with a noisy linear score for each. Every value is exact in `f32`.
pub fn noisy_rows(count: usize, width: usize, seed: u64) -> Vec<(f64, Vec<f64>)> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut draw = || f64::from(random.i8(-16..=16)) / 8.0;
    let row = |_| {
        let values: Vec<f64> = (0..width).map(|_| draw() + 0.0625).collect();
        (
            values.iter().zip([1.0, -0.5, 0.25].iter().cycle()).map(|(value, weight)| value * weight).sum::<f64>()
                + 0.5 * draw()
                + 0.3,
            values,
        )
    };
    (0..count).map(row).collect()
}

pub fn libsvm(rows: &[(f64, Vec<f64>)], label: impl Fn(f64) -> f64) -> String {
    let features =
        |values: &[f64]| values.iter().enumerate().map(|(id, value)| format!(" {id}:{value}")).collect::<String>();
    rows.iter().map(|(score, values)| format!("{}{}\n", label(*score), features(values))).collect()
}

/// Two certified models of one problem must have overlapping brackets.
#[track_caller]
pub fn assert_same_optimum(a: &Model, b: &Model) {
    for (a, b) in [(&a.info, &b.info), (&b.info, &a.info)] {
        assert_eq!(a.status, Status::Converged, "{a:?}");
        assert!(a.lower_bound.unwrap() <= b.objective.unwrap() * (1.0 + 1e-9), "{a:?}\n{b:?}");
    }
}
