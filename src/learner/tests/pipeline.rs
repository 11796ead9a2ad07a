//! What the pipeline gives the optimiser.

use super::*;
use crate::features::Role;

fn with_interval() -> Options {
    Options { loss: Loss::Squared, interval: Some(0.9), ..Options::default() }
}

/// Rows whose features are numbered in the order of `names`.
fn amounts(names: [&str; 2]) -> String {
    let line = |(score, x): (f64, Vec<f64>)| {
        let [first, second] = names.map(|name| format!("{name}:{}", x[usize::from(name == "b")]));
        format!("{score} | {first} {second}\n")
    };
    noisy_rows(1000, 2, 1).into_iter().map(line).collect()
}

fn passed(text: &str, options: &Options) -> (Learner, Commit) {
    let (mut learner, mut blocks) = learner_and_blocks(text, options, usize::MAX);
    learner.load(blocks[0].clone());
    assert!(learner.prequential_pass(|_| ControlFlow::Continue(())).is_continue());
    learner.solve(|_| ControlFlow::Continue(()));
    (learner, blocks.remove(0))
}

#[test]
fn an_interval_alone_learns_rows_where_they_lie() {
    let (learner, stored) = passed(&amounts(["a", "b"]), &with_interval());
    let stored = stored.runs[0].bytes();
    let rows = &learner.optimiser.data.rows;
    assert!(rows.runs_from(0).all(|run| stored.as_ptr_range().contains(&run.bytes().as_ptr())));
    assert_eq!((rows.len(), rows.run_bytes()), (1000, stored.len()));
    assert!(learner.model().band.is_some());
}

#[test]
fn rows_that_are_dropped_while_they_wait_count_for_nothing() {
    let kept = amounts(["a", "b"]);
    let (mut learner, blocks) = learner_and_blocks(&("9 | a:-5 b:5\n".repeat(25) + &kept), &with_interval(), 25);
    blocks.into_iter().for_each(|block| learner.load(block));
    learner.stream.apply(Change::Dropped { first_kept: 25, freed: None });
    learner.catch_up();
    assert!(learner.prequential_pass(|_| ControlFlow::Continue(())).is_continue());
    assert_same_optimum(&finished(learner), &passed(&kept, &with_interval()).0.model());
}

#[test]
fn a_checkpoint_of_an_interval_resumes_however_its_columns_were_numbered() {
    let (first, _) = passed(&amounts(["a", "b"]), &with_interval());
    let state = StateBegun::new(&first.stream, 7).finish(&first.optimiser).compress().unwrap();
    let (mut second, mut blocks) = learner_and_blocks(&amounts(["b", "a"]), &with_interval(), usize::MAX);
    assert_eq!(resume(&mut second, blocks.remove(0), 7, &state, &first.model().features), Ok(()));
    let [first, second] = [first.model(), second.model()];
    assert!(first.features().eq(["a", "b"]) && second.features().eq(["b", "a"]));
    assert_eq!((second.info.status, second.info.fev, second.band), (Status::Converged, 0, first.band));
    for (name, column) in [("a", 0), ("b", 1)] {
        assert_eq!(second.weights(name), first.weights(name));
        assert_eq!(second.cleaning.rule(1 - column).unwrap().fill, first.cleaning.rule(column).unwrap().fill);
    }
}

#[test]
fn only_made_columns_have_roles_and_a_model_file_gives_them_back() {
    let mut options = with_interval();
    options.table.auto = true;
    let text = amounts(["a", "b"]);
    let model = passed(&text, &options).0.model();
    let roles = |model: &Model| {
        let role = |name| model.roles.get(model.features.column(Feature::Name(name)).unwrap());
        ["auto:forests", "auto:spread", "a"].map(role)
    };
    assert_eq!(roles(&model), [Some(Role::BasePrediction), Some(Role::Spread), None]);
    assert_eq!(roles(&Model::from_bytes(&model.to_bytes()).unwrap()), roles(&model));
    assert_eq!(model.roles.columns().count(), model.features.count() - 2);
}
