use fastrand::Rng;

use super::boost::boost;
use super::{Binned, Column, Forest, Node, Objective, Settings, Task, Test};

const ROWS: usize = 4000;
const GAP: f32 = f32::NAN;
const OBJECTIVES: [Objective; 3] = [Objective::Squared, Objective::Logistic, Objective::Quantile(0.8)];

/// Rows of two numbers and a category.
struct Table {
    rows: Vec<[f32; 3]>,
    labels: Vec<f32>,
    weights: Vec<f32>,
}

impl Table {
    fn new(count: usize, row: impl Fn(&mut Rng) -> [f32; 3], label: impl Fn([f32; 3], &mut Rng) -> f32) -> Self {
        let mut random = Rng::with_seed(1);
        let rows: Vec<_> = (0..count).map(|_| row(&mut random)).collect();
        let labels = rows.iter().map(|&row| label(row, &mut random)).collect();
        Self { rows, labels, weights: vec![1.0; count] }
    }

    fn boost(&self, objective: Objective, settings: &Settings) -> (Forest, Vec<f64>) {
        let values = [0, 1, 2].map(|at| self.rows.iter().map(|row| row[at]).collect::<Vec<_>>());
        let binned = Binned::new(&[0, 1, 2].map(|at| Column { values: &values[at], is_category: at == 2, bins: 255 }));
        let task = Task { objective, labels: &self.labels, weights: &self.weights, columns: &[0, 1, 2] };
        let grown = boost(&binned, &task, settings);
        assert!(grown.0.is_sound());
        grown
    }

    fn grow(&self, objective: Objective) -> Forest {
        self.boost(objective, &Settings::default()).0
    }
}

fn plain(random: &mut Rng) -> [f32; 3] {
    [random.f32(), random.f32(), f32::from(random.u8(..12))]
}

fn messy(random: &mut Rng) -> [f32; 3] {
    let odd = [GAP, f32::INFINITY, f32::NEG_INFINITY, f32::MAX, f32::MIN, -0.0, 0.0, -1.0, 0.5];
    let row =
        [random.f32(), 1.0 + f32::EPSILON * f32::from(random.u8(..4)), (random.f32().powi(4) * 900.0).floor() * 7.0];
    row.map(|value| if random.u8(..5) == 0 { odd[random.usize(..odd.len())] } else { value })
}

fn messy_table() -> Table {
    Table::new(ROWS, messy, |row, random| f32::from((row[0] > 0.4) ^ (row[2] % 2.0 == 0.0) ^ (random.u8(..9) == 0)))
}

#[track_caller]
fn assert_near(found: f32, expected: f32, tolerance: f32) {
    assert!((found - expected).abs() <= tolerance, "{found} is not {expected}");
}

#[test]
fn learns_an_interaction_at_any_scale() {
    for (mean, scale) in [(0.0, 1.0), (0.0, 1e-20), (0.0, 1e30), (1e6, 1.0)] {
        let table = Table::new(ROWS, plain, |row, _| mean + scale * f32::from((row[0] > 0.4) ^ (row[1] > 0.6)));
        let forest = table.grow(Objective::Squared);
        assert_near(forest.score(&[0.2, 0.2, 0.0]), mean, 0.05 * scale);
        assert_near(forest.score(&[0.8, 0.2, 0.0]), mean + scale, 0.05 * scale);
        assert_near(forest.score(&[0.8, 0.8, 0.0]), mean, 0.05 * scale);
        assert_near(forest.gains()[0] + forest.gains()[1], 1.0, 0.02);
    }
}

#[test]
fn learns_the_side_of_gaps() {
    let row = |random: &mut Rng| [if random.bool() { GAP } else { random.f32() }, 0.0, 0.0];
    for of_gaps in [0.0, 1.0, 5.0] {
        let table = Table::new(ROWS, row, |row, _| if row[0].is_nan() { of_gaps } else { row[0].round() });
        let forest = table.grow(Objective::Squared);
        assert_near(forest.score(&[GAP]), of_gaps, 0.01);
        assert_near(forest.score(&[]), of_gaps, 0.01);
        assert_near(forest.score(&[0.1]), 0.0, 0.01);
        assert_near(forest.score(&[0.9]), 1.0, 0.01);
    }
}

#[test]
fn learns_categories_and_takes_unseen_ones_for_gaps() {
    for count in [3, 20] {
        let row =
            |random: &mut Rng| [0.0, 0.0, if random.u8(..10) == 0 { GAP } else { random.u32(..count) as f32 * 101.0 }];
        let table = Table::new(ROWS, row, |row, _| if row[2].is_nan() { 7.0 } else { row[2] % 3.0 });
        let forest = table.grow(Objective::Squared);
        for code in (0..count).map(|code| code as f32 * 101.0) {
            assert_near(forest.score(&[0.0, 0.0, code]), code % 3.0, 0.02);
        }
        for unseen in [GAP, 5.0, 1e9, -1.0] {
            assert_near(forest.score(&[0.0, 0.0, unseen]), 7.0, 0.02);
        }
    }
}

#[test]
fn learns_quantiles() {
    let table = Table::new(ROWS, plain, |row, random| random.f32() * if row[0] > 0.5 { 10.0 } else { 1.0 });
    for level in [0.1, 0.5, 0.9] {
        let forest = table.boost(Objective::Quantile(level), &Settings { leaves: 3, ..Settings::default() }).0;
        assert_near(forest.score(&[0.25, 0.5, 0.0]), level, 0.15);
        assert_near(forest.score(&[0.75, 0.5, 0.0]), 10.0 * level, 0.7);
    }
}

#[test]
fn learns_log_odds() {
    let table = Table::new(ROWS, plain, |row, random| f32::from(random.f32() < if row[0] > 0.5 { 0.9 } else { 0.5 }));
    let forest = table.boost(Objective::Logistic, &Settings { leaves: 2, ..Settings::default() }).0;
    assert_near(forest.score(&[0.25, 0.5, 0.0]), 0.0, 0.3);
    assert_near(forest.score(&[0.75, 0.5, 0.0]), 9f32.ln(), 0.3);
}

#[test]
fn only_the_ratios_of_weights_matter() {
    for scale in [1e-30, 1.0, 1e30] {
        let mut table = Table::new(300, |_| [0.0; 3], |_, _| 0.0);
        table.labels = [0.0, 1.0, 1e30].repeat(100);
        table.weights = [scale, 3.0 * scale, 0.0].repeat(100);
        assert_near(table.grow(Objective::Squared).score(&[]), 0.75, 1e-5);
        assert_near(table.grow(Objective::Logistic).score(&[]), 3f32.ln(), 1e-5);
        assert_near(table.grow(Objective::Quantile(0.4)).score(&[]), 1.0, 0.0);
    }
}

fn walk(tree: &[Node], at: usize, row: &[f32]) -> f32 {
    match tree[at] {
        Node::Leaf(value) => value,
        Node::Branch { column, ref test, gaps_left, left, right } => {
            let goes_left = match test {
                _ if !row[column].is_finite() => gaps_left,
                Test::AtMost(threshold) => row[column] <= *threshold,
                Test::OneOf(codes) => codes.iter().any(|&code| code as f32 == row[column]),
            };
            walk(tree, if goes_left { left } else { right }, row)
        }
    }
}

#[test]
fn raw_rows_and_listed_nodes_score_as_the_bins_did() {
    let table = messy_table();
    let settings = Settings { trees: 140, row_share: 0.7, column_share: 0.7, l2: 1.0, ..Settings::default() };
    for objective in OBJECTIVES {
        let (forest, scores) = table.boost(objective, &settings);
        let trees: Vec<_> = forest.trees().collect();
        for (row, &score) in table.rows.iter().zip(&scores) {
            assert_near(forest.score(row), score as f32, 1e-5);
            let listed: f32 = trees.iter().map(|tree| walk(tree, 0, row)).sum();
            assert_near(forest.constant() + listed, score as f32, 1e-4);
        }
    }
}

#[test]
fn is_repeatable_and_survives_json() {
    let table = messy_table();
    let settings = Settings { trees: 10, row_share: 0.5, ..Settings::default() };
    let forest = table.boost(Objective::Logistic, &settings).0;
    let text = serde_json::to_string(&table.boost(Objective::Logistic, &settings).0).unwrap();
    let read: Forest = serde_json::from_str(&text).unwrap();
    assert_eq!(format!("{read:?}"), format!("{forest:?}"));
    for (path, value) in
        [("/forks/0/children/0", 0), ("/forks/0/children/1", u32::MAX), ("/forks/0/kind", 9999), ("/roots/0", 9999)]
    {
        let mut damaged = serde_json::to_value(&forest).unwrap();
        *damaged.pointer_mut(path).unwrap() = value.into();
        assert!(!serde_json::from_value::<Forest>(damaged).unwrap().is_sound(), "{path}");
    }
}

#[test]
fn degenerate_tables_give_finite_scores() {
    let rows: [fn(&mut Rng) -> [f32; 3]; 4] = [|_| [GAP; 3], |_| [1.0; 3], plain, messy];
    let labels: [&[f32]; 4] = [&[0.0], &[1.0], &[f32::MAX, f32::MIN], &[GAP, 0.0, 1.0]];
    let settings = Settings { trees: 20, least_leaf_rows: 0, ..Settings::default() };
    for count in [0, 1, 2, 300] {
        for row in rows {
            for labels in labels {
                let table = Table::new(count, row, |_, random| labels[random.usize(..labels.len())]);
                for objective in OBJECTIVES {
                    assert!(table.boost(objective, &settings).0.score(&[0.5; 3]).is_finite());
                }
            }
        }
    }
    let task = Task { objective: Objective::Squared, labels: &[2.0], weights: &[1.0], columns: &[] };
    assert_eq!(Forest::grow(&Binned::new(&[]), &task, &settings).score(&[]), 2.0);
}
