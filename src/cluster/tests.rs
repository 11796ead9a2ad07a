//! The driver over workers in this process, which die on demand.

use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch};

use super::*;
use crate::learner::Options;
use crate::model::Model;
use crate::problem::Loss;
use crate::rows::limits;
use crate::solver::{Preset, Settings, Status};
use crate::testing::{assert_same_optimum, fitted, libsvm, noisy_rows};

struct Local {
    workers: Vec<Worker>,
    /// A worker dies before each of these rounds.
    deaths: Vec<usize>,
    round: usize,
}

impl Cluster for Local {
    fn exchange(&mut self, requests: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>, ClusterError> {
        if self.deaths.contains(&self.round) {
            self.workers[self.round % requests.len()] = Worker::default();
        }
        self.round += 1;
        self.workers.iter_mut().zip(requests).map(|(worker, request)| worker.handle(&request)).collect()
    }

    fn report(&mut self, _: &[(&'static str, f64)]) -> Result<bool, ClusterError> {
        Ok(true)
    }
}

fn local(shards: usize, deaths: Vec<usize>) -> Local {
    Local { workers: (0..shards).map(|_| Worker::default()).collect(), deaths, round: 0 }
}

/// Writes rows with their columns in an order of the file's own, and returns them as text.
fn write(folder: &Path, seed: u64, label: fn(f64) -> f64) -> String {
    let rows = noisy_rows(900, 4, seed);
    let column =
        |of: &dyn Fn(usize) -> f64| -> ArrayRef { Arc::new((0..rows.len()).map(of).collect::<Float64Array>()) };
    let features = (0..4).map(|at| (at + seed as usize) % 4).map(|id| (id.to_string(), column(&|at| rows[at].1[id])));
    let table =
        RecordBatch::try_from_iter(features.chain([("label".into(), column(&|at| label(rows[at].0)))])).unwrap();
    let properties =
        parquet::file::properties::WriterProperties::builder().set_max_row_group_row_count(Some(300)).build();
    let file = std::fs::File::create(folder.join(format!("{seed}.parquet"))).unwrap();
    let mut writer = parquet::arrow::ArrowWriter::try_new(file, table.schema(), Some(properties)).unwrap();
    writer.write(&table).and_then(|()| writer.close()).unwrap();
    libsvm(&rows, label)
}

fn driver<'a>(cluster: &'a mut Local, folder: &Path, options: &Options) -> Driver<'a> {
    let folder = Folder::new(vec![folder.to_owned()], cluster.workers.len());
    Driver::new(cluster, folder, options.clone(), limits::DISTINCT_FEATURES, 1)
}

fn settle(driver: &mut Driver<'_>) -> Model {
    driver.load().unwrap();
    while !driver.is_settled() {
        driver.step().unwrap();
    }
    driver.model.clone().unwrap()
}

#[test]
fn any_number_of_shards_reaches_the_optimum_of_one_machine() {
    let paper = Options {
        l2: crate::problem::Penalty::Fixed(1.0),
        intercept: false,
        solver: Settings { tolerance: 1e-3, ..Settings::of(Preset::Paper) },
        ..Options::default()
    };
    let cases = [
        (Options::default(), f64::signum as fn(f64) -> f64),
        (Options::default(), |score| score.round().clamp(-1.0, 1.0)),
        (Options { loss: Loss::Absolute, ..Options::default() }, |score| 50.0 + score),
        (paper, f64::signum),
    ];
    for (options, label) in cases {
        let folder = tempfile::tempdir().unwrap();
        let alone = fitted(&(write(folder.path(), 1, label) + &write(folder.path(), 2, label)), &options).model();
        for shards in [1, 2, 7] {
            let mut cluster = local(shards, Vec::new());
            let mut driver = driver(&mut cluster, folder.path(), &options);
            assert_same_optimum(&settle(&mut driver), &alone);
            assert_eq!(driver.holdings.rows.iter().max(), Some(&(1800 / shards).max(300)));
        }
    }
}

#[test]
fn a_death_at_any_round_changes_nothing() {
    let (folder, options) = (tempfile::tempdir().unwrap(), Options::default());
    let alone =
        fitted(&(write(folder.path(), 1, f64::signum) + &write(folder.path(), 2, f64::signum)), &options).model();
    for round in 1..22 {
        let mut cluster = local(3, vec![round, round + 2]);
        let mut driver = driver(&mut cluster, folder.path(), &options);
        assert_same_optimum(&settle(&mut driver), &alone);
        assert!(driver.restarts >= 1 && driver.holdings.rows == [600; 3], "round {round}");
    }
}

#[test]
fn the_model_follows_the_folder_and_leaves_a_bad_file_out_whole() {
    let (folder, options) =
        (tempfile::tempdir().unwrap(), Options { task: Some(crate::model::Task::Binary), ..Options::default() });
    let mut cluster = local(2, Vec::new());
    let mut driver = driver(&mut cluster, folder.path(), &options);
    let first = write(folder.path(), 1, f64::signum);
    assert_eq!(settle(&mut driver).info.status, Status::Converged);

    let second = write(folder.path(), 2, f64::signum);
    write(folder.path(), 3, |score| if score > 3.5 { 7.0 } else { score.signum() });
    std::fs::write(folder.path().join("4.parquet"), "PAR1 cut short").unwrap();
    assert_same_optimum(&settle(&mut driver), &fitted(&(first + &second), &options).model());
    assert_eq!(driver.holdings.folder.bad_files().len(), 2);
    std::fs::remove_file(folder.path().join("1.parquet")).unwrap();
    assert_same_optimum(&settle(&mut driver), &fitted(&second, &options).model());
}
