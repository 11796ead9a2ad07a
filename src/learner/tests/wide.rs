//! Streams whose features never stop coming, and labels with noise in them.

use std::fmt::Write;

use super::*;
use crate::problem::Constraint;
use crate::testing::is_feasible;

/// Ten ids a row, from fields of ever more ids, each with a small effect on the log odds.
fn clicks(rows: usize, seed: u64) -> String {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut text = String::new();
    for _ in 0..rows {
        let ids: Vec<u64> =
            (0..10).map(|field| 10 * (random.f64() * (4 + 3 * field) as f64).exp() as u64 + field).collect();
        let odds: f64 = ids.iter().map(|&id| fastrand::Rng::with_seed(id.wrapping_mul(0x9e37_79b9)).f64() - 0.5).sum();
        let label = i32::from(random.f64() < crate::problem::sigmoid(1.5 * odds));
        writeln!(text, "{label} |{}", ids.iter().map(|id| format!(" {id}")).collect::<String>()).unwrap();
    }
    text
}

fn logistic() -> Options {
    Options { loss: Loss::Logistic, ..Options::default() }
}

fn mean_loss(model: &Model, text: &str) -> f64 {
    let rows = batch(text, 0);
    let sign = |row: crate::rows::BatchRow<'_>| if row.label() == Some(Label::Number(1.0)) { 1.0 } else { -1.0 };
    let losses = rows.rows().map(|row| Loss::Logistic.value(-sign(row) * model.score(row).unwrap().score));
    losses.sum::<f64>() / rows.len() as f64
}

#[test]
fn loops_over_the_features_grow_rarer_as_the_features_grow() {
    let steps = |rows| streamed(&clicks(rows, 1), &logistic(), 20).model().info.iterations;
    // A step for each block would be a thousand more.
    assert!(steps(40_000) < steps(20_000) + 30);
}

#[test]
fn rows_that_only_the_follower_has_seen_are_learned_within_every_constraint() {
    let constraints = [Constraint::None, Constraint::Ball(3.0), Constraint::L1Ball(40.0), Constraint::Box(-0.05, 0.05)];
    for (constraint, window) in
        constraints.into_iter().zip([Window::Auto, Window::All, Window::Rows(3000), Window::All])
    {
        let options = Options { constraint, window, ..logistic() };
        let text = clicks(10_000, 2) + &"1 | 10 new\n0 | 10 other\n".repeat(30);
        let (mut learner, mut blocks) = learner_and_blocks(&text, &options, 10);
        let last_blocks = blocks.split_off(1000);
        for block in blocks {
            learner.score_and_load(block);
            learner.catch_up();
        }
        learner.optimise(|optimiser| optimiser.catch_up());
        let first = learner.model();
        let mut published = Vec::new();
        for block in last_blocks {
            learner.score_and_load(block);
            learner.catch_up();
            // Holding some makes the copies take turns.
            published.push(learner.model());
            published.drain(..published.len().saturating_sub(2));
        }
        let model = learner.model();
        assert_eq!((model.info.iterations, model.info.status), (first.info.iterations, Status::Running));
        assert!(first.weights("new").is_none() && first.heads[0].len() + 2 == model.heads[0].len());
        assert!(model.weights("new").unwrap()[0] > 0.0 && model.weights("other").unwrap()[0] < 0.0, "{constraint}");
        assert!(is_feasible(constraint, &model.heads[0][1..]), "{constraint}");
        assert_same_optimum(&finished(learner), &fitted(&text, &options).model());
    }
}

#[test]
fn rows_are_learned_while_the_optimiser_is_at_work_and_stay_learned_after() {
    let text = clicks(1000, 3) + "1 | new\n";
    let (mut learner, mut blocks) = learner_and_blocks(&text, &logistic(), 1000);
    learner.score_and_load(blocks.remove(0));
    learner.catch_up();
    let news = learner.stream.take_news(Pace::Certify);
    learner.stream.apply(Change::Rows(blocks.remove(0)));
    learner.stream.keep_up();
    let has_learned = |learner: &Learner| {
        let model = learner.model();
        model.info.rows == 1001
            && model.weights("new").unwrap()[0] > 0.0
            && learner.stream.progress() == Progress::Followed
    };
    assert!(has_learned(&learner));
    learner.optimiser.take(news);
    learner.optimiser.step(Pace::Certify);
    learner.stream.hear_from(&learner.optimiser);
    assert!(learner.stream.adopt(Follower::new(&learner.optimiser)).is_some());
    learner.stream.keep_up();
    assert!(has_learned(&learner));
}

#[test]
fn noisy_labels_get_a_ridge_that_predicts_better_and_clean_ones_get_none() {
    let ridge = |learner: &Learner| learner.optimiser.candidates[0].ridge();
    let (text, unseen) = (clicks(8000, 4), clicks(8000, 5));
    let chosen = fitted(&text, &logistic());
    let (mut without, blocks) = learner_and_blocks(&text, &logistic(), 8000);
    without.optimise(|optimiser| optimiser.candidates[0].pilot = None);
    blocks.into_iter().for_each(|block| without.load(block));
    let [chosen_loss, plain_loss] = [chosen.model(), finished(without)].map(|model| mean_loss(&model, &unseen));
    assert!(ridge(&chosen) > 0.0 && chosen_loss < 0.98 * plain_loss, "{chosen_loss} {plain_loss}");
    assert_eq!(ridge(&streamed(&text, &logistic(), 70)), ridge(&chosen));

    let word = |row: usize| format!("{} | w{} v{}\n", row % 2, row % 600, row % 7);
    assert_eq!(ridge(&fitted(&(0..3000).map(word).collect::<String>(), &logistic())), 0.0);
}
