//! The public Rust API, as another crate uses it.

use std::ops::ControlFlow;
use std::sync::Arc;

use ansps::arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray};
use ansps::sprs::{CsMat, TriMat};
use ansps::{
    Constraint, Error, ExportFormat, Label, Learner, Loss, Model, Options, Penalty, Rows, Status, Task, Window,
};

/// Two features, and the amount `3 + 2 a - b` with a little noise.
fn data(rows: usize, seed: u64) -> (CsMat<f64>, Vec<f64>) {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut matrix = TriMat::new((rows, 2));
    let mut amounts = Vec::new();
    for row in 0..rows {
        let [a, b, noise] = [(); 3].map(|()| 2.0 * random.f64() - 1.0);
        matrix.add_triplet(row, 0, a);
        matrix.add_triplet(row, 1, b);
        amounts.push(3.0 + 2.0 * a - b + 0.1 * noise);
    }
    (matrix.to_csr(), amounts)
}

fn regression() -> Learner {
    Learner::new(Options::builder().task(Task::Regression).l2(Penalty::Fixed(1e-4)).tolerance(1e-6).build().unwrap())
}

#[test]
fn fitting_in_parts_reaches_the_optimum_of_all_rows() {
    let (matrix, amounts) = data(2000, 1);
    let mut at_once = regression();
    at_once.append(&Rows::from_sparse(matrix.to_csc().view()).with_labels(amounts.clone())).unwrap();
    let whole = at_once.fit().unwrap();

    let mut in_parts = regression();
    for part in [0..50, 50..2000] {
        let rows = Rows::from_sparse(matrix.slice_outer(part.clone())).with_labels(amounts[part].to_vec());
        in_parts.append(&rows).unwrap();
        assert_eq!(in_parts.gap(), None);
        assert_eq!(in_parts.fit().unwrap().status, Status::Converged);
        assert!(in_parts.gap().unwrap() <= 1e-6);
    }
    let last = in_parts.fit().unwrap();
    assert_eq!(last.rows, 2000);
    assert!(last.lower_bound <= whole.objective && whole.lower_bound <= last.objective);
    let model = in_parts.model();
    let found = [model.intercepts()[0], model.weights("0").unwrap()[0], model.weights("1").unwrap()[0]];
    assert!(found.iter().zip([3.0, 2.0, -1.0]).all(|(found, truth)| (found - truth).abs() < 0.02), "{found:?}");
}

#[test]
fn a_third_class_may_come_after_a_fit() {
    let matrix = CsMat::<f32>::eye(3);
    let mut learner = Learner::new(Options::default());
    learner.append(&Rows::from_sparse(matrix.slice_outer(0..2)).with_labels(["a", "b"])).unwrap();
    learner.fit().unwrap();
    assert_eq!(learner.model().task(), Task::Binary);
    learner.append(&Rows::from_sparse(matrix.slice_outer(2..3)).with_labels(["c"])).unwrap();
    assert_eq!(learner.fit().unwrap().rows, 3);
    let model = learner.model();
    let predicted = model.predict(&Rows::from_sparse(matrix.view())).unwrap();
    assert!(predicted.iter().map(|row| row.class.unwrap()).eq(&["a", "b", "c"].map(Label::from)));
}

#[test]
fn a_bad_row_is_named_and_leaves_no_trace() {
    let mut learner = Learner::new(Options::default());
    let bad = CsMat::new((2, 9), vec![0, 1, 2], vec![8, 0], vec![1.0, f64::INFINITY]);
    let error = learner.append(&Rows::from_sparse(bad.view()).with_labels([7, 0])).unwrap_err();
    assert!(matches!(error, Error::BadRow { row: 2, .. }), "{error}");
    let error = learner.append(&Rows::from_sparse(bad.view()).with_labels([7])).unwrap_err();
    assert_eq!(error.to_string(), "there are 2 rows, but 1 labels");
    assert!(matches!(learner.fit(), Err(Error::Unlearnable(_))));

    learner.append(&Rows::from_sparse(CsMat::<f64>::eye(2).view()).with_labels([0, 1])).unwrap();
    learner.fit().unwrap();
    assert_eq!(learner.model().classes(), [0, 1].map(Label::from));
    assert!(learner.model().features().eq(["0", "1"]));
}

#[test]
fn a_model_of_a_table_is_the_same_after_saving_and_loading() {
    let city: ArrayRef = Arc::new(StringArray::from(vec!["Oslo", "Lima", "Oslo", "Lima", "Lima"]));
    let price: ArrayRef = Arc::new(Float64Array::from(vec![Some(9.0), Some(1.0), Some(9.0), Some(1.0), None]));
    let table = RecordBatch::try_from_iter([("city", city), ("price", price)]).unwrap();
    let error = Learner::new(Options::default()).append(&Rows::from_arrow(&table)).unwrap_err();
    assert!(matches!(&error, Error::UnreadableRows(why) if why.contains("choose with label_column")), "{error}");

    let mut learner = Learner::new(Options::builder().loss(Loss::Squared).label_column("price").build().unwrap());
    assert_eq!(learner.append(&Rows::from_arrow(&table)).unwrap(), 4);
    learner.fit().unwrap();
    let folder = tempfile::tempdir().unwrap();
    learner.model().save(folder.path().join("model")).unwrap();
    let loaded = Model::load(folder.path().join("model")).unwrap();
    let predicted = loaded.predict(&Rows::from_arrow(&table)).unwrap();
    assert_eq!(predicted, learner.model().predict(&Rows::from_arrow(&table)).unwrap());
    assert!(predicted[0].score > 8.0 && predicted[4].score < 2.0, "{predicted:?}");

    assert!(String::from_utf8(loaded.export(ExportFormat::Json).unwrap()).unwrap().contains("city=Oslo"));
    assert!(matches!(loaded.export(ExportFormat::Liblinear), Err(Error::Export { .. })));
    assert!(matches!(Model::from_bytes(b"text"), Err(Error::NotAModel(_))));
    assert!(matches!(Model::load(folder.path().join("absent")), Err(Error::Read { .. })));
}

#[test]
fn a_fit_that_is_broken_off_goes_on_later() {
    let (matrix, amounts) = data(2000, 2);
    let mut learner = regression();
    learner.append(&Rows::from_sparse(matrix.view()).with_labels(amounts)).unwrap();
    let early = learner.fit_with(|_| ControlFlow::Break(())).unwrap();
    assert_eq!((early.status, early.iterations), (Status::Running, 1));
    assert_eq!(learner.fit().unwrap().status, Status::Converged);
}

#[test]
fn options_that_cannot_work_are_refused_by_name() {
    let options = Options::builder;
    for (builder, name) in [
        (options().l2(Penalty::Fixed(f64::NAN)), "l2"),
        (options().loss(Loss::Quantile(1.0)), "quantile"),
        (options().constraint(Constraint::Ball(0.0)), "constraint"),
        (options().window(Window::Rows(0)), "window"),
        (options().trial_steps(0), "trial_steps"),
        (options().bound("age", 1.0, 0.0), "bound"),
        (options().task(Task::Binary).loss(Loss::Absolute), "task and loss"),
    ] {
        assert!(matches!(builder.build(), Err(Error::InvalidOptions(why)) if why.starts_with(name)), "{name}");
    }
}
