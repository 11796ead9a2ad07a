//! A replay's learning curve as CSV.

use crate::model::{Scores, Validation};

type Figure = fn(&Scores) -> Option<f64>;

/// The headline figure's name, the figure, and its baseline.
fn headline(curve: &[Validation]) -> (&'static str, Figure, Figure) {
    if curve.iter().any(|point| point.overall.accuracy.is_some()) {
        ("accuracy", |scores| scores.accuracy, |scores| scores.baseline_accuracy)
    } else {
        ("mean_absolute_error", |scores| scores.mean_absolute_error, |scores| scores.baseline_mean_absolute_error)
    }
}

pub fn csv(curve: &[Validation]) -> String {
    let (name, figure, baseline) = headline(curve);
    let line = |Validation { overall, recent, drift }: &Validation| {
        let figures =
            [figure(overall), figure(recent), baseline(overall), overall.loss, recent.loss, overall.auc, Some(*drift)];
        format!(
            "{},{}\n",
            overall.rows,
            figures.map(|figure| figure.map_or(String::new(), |figure| figure.to_string())).join(",")
        )
    };
    format!(
        "rows,{name},recent_{name},baseline_{name},loss,recent_loss,auc,drift\n{}",
        curve.iter().map(line).collect::<String>()
    )
}
