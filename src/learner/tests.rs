//! The learner on whole data sets and on streams.

mod pipeline;
mod wide;

use std::ops::ControlFlow;
use std::time::Duration;

use super::checkpoint::resume::Retrain;
use super::*;
use crate::model::{Model, ModelFile, Task};
use crate::problem::{Loss, Penalty};
use crate::rows::{Feature, Label};
use crate::solver::Status;
use crate::store::Commit;
use crate::testing::{assert_same_optimum, batch, fitted, learner_and_blocks, libsvm, noisy_rows};

fn binary(rows: usize, seed: u64) -> String {
    libsvm(&noisy_rows(rows, 5, seed), f64::signum)
}

fn streamed(text: &str, options: &Options, block_rows: usize) -> Learner {
    let (mut learner, blocks) = learner_and_blocks(text, options, block_rows);
    for block in blocks {
        learner.score_and_load(block);
        learner.catch_up();
    }
    learner
}

fn finished(mut learner: Learner) -> Model {
    learner.solve(|_| ControlFlow::Continue(()));
    learner.model()
}

fn accuracy(model: &Model, text: &str) -> f64 {
    let rows = batch(text, 0);
    rows.rows().filter(|row| model.score(*row).unwrap().class == row.label().as_ref()).count() as f64
        / rows.len() as f64
}

#[test]
fn sorted_rows_and_streamed_rows_give_the_optimum_of_shuffled_ones() {
    let text = binary(5000, 1);
    let mut sorted: Vec<&str> = text.split_inclusive('\n').collect();
    sorted.sort();
    for class_weights in [ClassWeights::Given(vec![(Label::Number(1.0), 3.0)]), ClassWeights::Balanced] {
        let options = Options { class_weights, ..Options::default() };
        let shuffled = fitted(&text, &options).model();
        assert_same_optimum(&shuffled, &fitted(&sorted.concat(), &options).model());
        assert_same_optimum(&shuffled, &finished(streamed(&sorted.concat(), &options, 70)));
    }
}

#[test]
fn a_weight_counts_as_that_many_copies() {
    let (ones, twos) = (binary(300, 2), binary(200, 3));
    let weighted: String = twos.lines().map(|line| line.replacen(' ', " 2 | ", 1) + "\n").collect();
    let options = Options { l2: Penalty::Fixed(1e-2), ..Options::default() };
    assert_same_optimum(
        &fitted(&(ones.clone() + &weighted), &options).model(),
        &fitted(&(ones + &twos + &twos), &options).model(),
    );
}

#[test]
fn auto_l2_is_blind_to_the_units_of_a_column() {
    let rows = noisy_rows(2000, 3, 4);
    let other_units: Vec<_> =
        rows.iter().map(|(score, x)| (*score, vec![x[0] * 1024.0 + 2e6, x[1] / 4096.0, x[2] + 1024.0])).collect();
    let [plain, rescaled] =
        [rows, other_units].map(|rows| fitted(&libsvm(&rows, f64::signum), &Options::default()).model());
    assert_same_optimum(&plain, &rescaled);
    assert!(rescaled.info.iterations < 40);
}

#[test]
fn the_same_seed_gives_the_same_model() {
    let (text, mut options) = (binary(9000, 5), Options::default());
    let weights = |options: &Options| fitted(&text, options).model().heads;
    let first = weights(&options);
    assert_eq!(first, weights(&options));
    options.solver.seed = 1;
    assert_ne!(first, weights(&options));
}

#[test]
fn the_positive_class_does_not_depend_on_which_arrives_first() {
    let rows = noisy_rows(600, 4, 6);
    let reference = fitted(&libsvm(&rows, f64::signum), &Options::default()).model();
    for (names, lead) in [["0", "1"], ["1", "2"], ["-2", "-1"], ["false", "true"], ["ham", "spam"]]
        .into_iter()
        .flat_map(|names| [(names, "-"), (names, "1")])
    {
        let text = libsvm(&rows, f64::signum);
        let mut lines: Vec<&str> = text.split_inclusive('\n').collect();
        lines.sort_by_key(|line| !line.starts_with(lead));
        let rename =
            |line: &&str| format!("{} {}", names[usize::from(line.starts_with('1'))], line.split_once(' ').unwrap().1);
        let model = finished(streamed(&lines.iter().map(rename).collect::<String>(), &Options::default(), 50));
        assert_eq!(model.info.classes, names.map(Label::parse));
        assert_same_optimum(&model, &reference);
        assert!(model.heads[0][1] > 0.0);
    }
}

#[test]
fn a_class_that_appears_late_is_learned() {
    let rows = |classes: &[usize], count: usize| -> String {
        (0..count).map(|row| format!("{0} {0}:1 9:{1}\n", classes[row % classes.len()], row % 7)).collect()
    };
    let text = rows(&[1, 3], 900) + &rows(&[1, 2, 3, 0], 400);
    let model = finished(streamed(&text, &Options::default(), 100));
    assert_eq!((model.info.classes.len(), accuracy(&model, &text)), (4, 1.0));
    assert_same_optimum(&model, &fitted(&text, &Options::default()).model());
}

#[test]
fn a_feature_keeps_within_its_own_bounds() {
    let options =
        Options { bounds: vec![("0".into(), (-1.0, 0.25)), ("absent".into(), (1.0, 2.0))], ..Options::default() };
    let model = fitted(&binary(1000, 7), &options).model();
    assert_eq!(model.heads[0][1 + model.features.column(Feature::Id(0)).unwrap() as usize], 0.25);
    assert_eq!(model.info.status, Status::Converged);
}

#[test]
fn a_window_trains_on_exactly_its_rows() {
    // The first row is huge, so any trace of it in a running sum would show.
    let (old, recent) =
        (format!("1 0:1e19 77:1\n{}", libsvm(&noisy_rows(3000, 5, 8), |score| -score.signum())), binary(500, 9));
    let reference = fitted(&recent, &Options::default()).model();
    let by_rows =
        finished(streamed(&(old.clone() + &recent), &Options { window: Window::Rows(500), ..Options::default() }, 130));
    assert_eq!(by_rows.info.certified_rows, 500);
    assert_same_optimum(&by_rows, &reference);

    let timed = |text: &str, day: u32| -> String {
        let line = |row: crate::rows::BatchRow<'_>| {
            let mut line = Vec::new();
            crate::format::write_row(
                crate::format::LineHead {
                    label: row.label().as_ref(),
                    weight: 1.0,
                    time: Some(i64::from(day) * 86_400_000),
                    id: None,
                },
                row.entries(),
                &mut line,
            );
            String::from_utf8(line).unwrap()
        };
        batch(text, 0).rows().map(line).collect()
    };
    let late = timed(&binary(40, 10), 3);
    let options = Options { window: Window::Age(Duration::from_secs(5 * 86_400)), ..Options::default() };
    let by_age = finished(streamed(&(timed(&old, 1) + &timed(&recent, 9) + &late), &options, 130));
    assert_eq!(by_age.info.certified_rows, 500);
    assert_same_optimum(&by_age, &reference);
}

#[test]
fn dropped_rows_leave_the_model() {
    let kept = binary(800, 11);
    let mut learner = streamed(&(binary(1200, 12) + &kept), &Options::default(), 100);
    learner.stream.apply(Change::Dropped { first_kept: 1200, freed: None });
    assert_eq!(learner.stream.row_numbers, 1200..2000);
    assert_same_optimum(&finished(learner), &fitted(&kept, &Options::default()).model());
}

#[test]
fn no_row_is_seen_before_it_is_scored() {
    // Each row has a feature of its own, so only a leak could beat a coin.
    let mut random = fastrand::Rng::with_seed(1);
    let text: String = (0..4000).map(|row| format!("{} {row}:1\n", random.u8(0..2))).collect();
    let scores =
        streamed(&text, &Options { window: Window::Auto, ..Options::default() }, 100).stream.validation().overall;
    assert!(scores.rows == 4000 && (scores.accuracy.unwrap() - 0.5).abs() < 0.03, "{scores:?}");
    let one_class = "1 0:1\n".repeat(200) + "0 1:1\n";
    assert_eq!(
        streamed(&one_class, &Options::default(), 100).stream.validation().overall.accuracy,
        Some(100.0 / 201.0)
    );
}

#[test]
fn work_for_a_row_does_not_grow_with_the_store() {
    let products_a_row =
        |rows: usize| streamed(&binary(rows, 13), &Options::default(), 100).model().info.fev as f64 / rows as f64;
    assert!(products_a_row(100_000) < 1.3 * products_a_row(10_000));
}

#[test]
fn the_auto_window_recovers_when_the_rule_flips() {
    let rule = |rows, seed, sign: f64| -> String {
        let clean: Vec<_> = noisy_rows(rows, 5, seed).into_iter().map(|(_, x)| (x[0] - x[1] + 0.01, x)).collect();
        libsvm(&clean, |score| sign * score.signum())
    };
    let text = rule(60_000, 14, 1.0) + &rule(3000, 15, -1.0);
    let recent = |window| {
        streamed(&text, &Options { window, ..Options::default() }, 100).stream.validation().recent.accuracy.unwrap()
    };
    assert!(recent(Window::Auto) > 0.9);
    assert!(recent(Window::All) < 0.5);
}

#[test]
fn regression_on_a_stream_beats_its_baseline() {
    let text = libsvm(&noisy_rows(5000, 5, 16), |score| 1e6 + 100.0 * score);
    for loss in [Loss::Squared, Loss::Absolute, Loss::Huber(20.0)] {
        let recent = streamed(&text, &Options { loss, window: Window::Auto, ..Options::default() }, 100)
            .stream
            .validation()
            .recent;
        assert!(
            recent.mean_absolute_error.unwrap() < 0.4 * recent.baseline_mean_absolute_error.unwrap(),
            "{loss:?} {recent:?}"
        );
    }
}

#[test]
fn a_restart_resumes_or_says_why_not() {
    let (text, options) = (binary(3000, 17), Options { window: Window::Auto, ..Options::default() });
    let mut first = streamed(&text, &options, 100);
    first.solve(|_| ControlFlow::Continue(()));
    let state = StateBegun::new(&first.stream, 7).finish(&first.optimiser).compress().unwrap();
    let restart = |text: &str, options: &Options, store, state: &[u8]| {
        let (mut learner, blocks) = learner_and_blocks(text, options, 100);
        let mut all = Commit::default();
        blocks.into_iter().for_each(|block| all.append(block));
        (resume(&mut learner, all, store, state, &first.model().features), learner)
    };

    let (outcome, same) = restart(&text, &options, 7, &state);
    assert!(outcome.is_ok() && same.stream.progress() == Progress::Settled);
    assert_eq!(
        (same.model().heads, same.stream.validation(), same.model().info.fev),
        (first.model().heads, first.stream.validation(), 0)
    );
    let longer = text.clone() + &binary(200, 18);
    let (outcome, more) = restart(&longer, &options, 7, &state);
    assert!(outcome.is_ok() && more.stream.validation().overall.rows == 3200);
    assert_same_optimum(&finished(more), &fitted(&longer, &Options::default()).model());

    let logistic = Options { loss: Loss::Logistic, ..Options::default() };
    let (outcome, other) = restart(&text, &logistic, 7, &state);
    assert!(outcome.unwrap_err().to_string().contains(r#"loss was "hinge", is "logistic""#));
    assert_same_optimum(&finished(other), &fitted(&text, &logistic).model());
    assert_eq!(restart(&text, &options, 8, &state).0, Err(Retrain::OtherStore));
    assert_eq!(restart(&text, &options, 7, &state[..state.len() / 2]).0, Err(Retrain::Unusable));
    assert_eq!(
        restart(&binary(100, 17), &options, 7, &state).0,
        Err(Retrain::AheadOfStore { covered: 3000, stored: 100 })
    );
}

#[test]
fn a_model_file_reads_back_and_any_damage_is_noticed() {
    let model = fitted("a | x y:2\nb | 7:1\nc |\n", &Options::default()).stream.versioned_model(3);
    let bytes = model.encode(b"state");
    let read = ModelFile::decode(&bytes, "m".as_ref()).unwrap();
    assert_eq!((&read.model.info, &read.model.heads, &read.state[..]), (&model.info, &model.heads, &b"state"[..]));
    assert!(read.model.features.features().eq(model.features.features()));
    for at in 0..bytes.len() {
        let mut flipped = bytes.clone();
        flipped[at] ^= 0x10;
        let is_refused = |bytes: &[u8]| {
            ModelFile::decode(bytes, "m".as_ref()).is_err_and(|error| !error.to_string().contains("newer"))
        };
        assert!(is_refused(&flipped) && is_refused(&bytes[..at]), "{at}");
    }
}

#[test]
fn the_label_validator_names_the_option_that_would_accept_a_label() {
    let refusals = |options: Options, text: &str| -> Vec<String> {
        Intake::new(&Options { max_features: 3, ..options }, usize::MAX)
            .add(batch(text, 0))
            .iter()
            .map(|rejection| format!("{}: {}", rejection.place, rejection.fault))
            .collect()
    };
    let pinned = Options { classes: vec![Label::Number(0.0), Label::Number(1.0)], ..Options::default() };
    for (options, text, place, hint) in [
        (
            Options { task: Some(Task::Binary), ..Options::default() },
            "0 1:1\n1 1:1\n2 1:1\n1 1:1\n",
            3,
            "task=multiclass",
        ),
        (pinned, "7 1:1\n0 1:1\n1 1:1\n", 1, "one of classes"),
        (Options::default(), "0.5 1:1\n1 1:1\n2 1:1\n", 3, "task=regression"),
        (Options::default(), "1 1:1\nabc 1:1\n", 2, "mixes numbers and text"),
        (Options::default(), "oops\nham 1:1\nham\n", 1, "one unknown word"),
        (Options { loss: Loss::Squared, ..Options::default() }, "ham 1:1\n", 1, "not a number"),
        (Options::default(), "1 1:1 2:1\n0 3:1 4:1\n0 5:1\n", 2, "max_features"),
    ] {
        let found = refusals(options, text);
        assert!(
            found.len() == 1 && found[0].starts_with(&format!("{place}: ")) && found[0].contains(hint),
            "{found:?}"
        );
    }
}
