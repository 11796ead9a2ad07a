//! All that is needed to make one row's features: the columns, the history and the forests. A model holds a copy.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::columns::{Coded, Columns, Kind};
use super::ensemble::{Ensemble, Opinion, VIEWS};
use super::history::{History, Pasts};
use super::inputs::{FIGURES, Inputs, figures, trust};
use super::series::Mean;
use super::span::Span;
use crate::rows::{BatchBuilder, Fault, Feature, Label, Millis};

/// The names of all made features start with this, and those of the forests' mean with the next.
pub(super) const MADE: &str = "auto:";
pub const FORESTS: &str = "auto:forests";
/// The size of the miss to expect, which sets the width of an interval.
pub const SPREAD: &str = "auto:spread";
/// The time itself, by which the linear model follows a trend.
pub const TREND: &str = "auto:trend";
/// A probability is kept this far from 0 and 1.
const LEAST_PROBABILITY: f32 = 1e-3;

pub fn is_made(feature: Feature<'_>) -> bool {
    matches!(feature, Feature::Name(name) if name.starts_with(MADE))
}

/// The features for an amount, or for one class against the rest.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Part {
    pub class: Option<Label>,
    pub history: History,
    pub ensemble: Option<Arc<Ensemble>>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Recipe {
    pub horizon: Millis,
    /// Of the rows that have been learned. `None` if none had a time.
    pub newest: Option<Millis>,
    pub span: Span,
    pub columns: Columns,
    pub parts: Vec<Part>,
    /// It changes with the options, and whenever rows are forgotten. What another lineage said of a row is void.
    #[serde(default)]
    pub lineage: u64,
}

/// What one part knows and thinks of one row.
pub struct Reading {
    pub pasts: Pasts,
    pub inputs: Inputs,
    pub opinion: Opinion,
    pub trend: f32,
}

impl Part {
    /// The expected label, which for a class is its probability.
    pub fn expectation(&self, opinion: &Opinion) -> f32 {
        if self.class.is_some() { 1.0 / (1.0 + (-opinion.mean()).exp()) } else { opinion.mean() }
    }

    /// Before there are forests, the mean label stands in for them.
    pub(super) fn first_opinion(&self) -> Opinion {
        let Mean { rows, label, .. } = self.history.all;
        let score = match self.class {
            None => label,
            Some(_) => {
                let share = ((label * rows + 0.5) / (rows + 1.0)).clamp(LEAST_PROBABILITY, 1.0 - LEAST_PROBABILITY);
                (share / (1.0 - share)).ln()
            }
        };
        if rows > 0.0 { Opinion { scores: [score; VIEWS.len()], ..Opinion::NONE } } else { Opinion::NONE }
    }
}

impl Recipe {
    /// `earlier` is what the forests of the row's own time said, if that is known.
    pub fn read(&self, part: &Part, row: &Coded, time: Option<Millis>, earlier: Option<Opinion>) -> Reading {
        let pasts = part.history.pasts(row, time, self.horizon);
        let inputs = Inputs::new(row, time, &pasts, &self.columns, part.history.all.label);
        let lacks_history = self.lacks_history(&pasts);
        let opinion = earlier.unwrap_or_else(|| match &part.ensemble {
            Some(ensemble) => ensemble.opinion(&inputs, lacks_history),
            None => part.first_opinion(),
        });
        Reading { pasts, inputs, opinion, trend: self.span.trend(time) }
    }

    pub(super) fn lacks_history(&self, pasts: &Pasts) -> bool {
        self.newest.is_some() && pasts.overall.is_none() && pasts.key.is_none()
    }

    /// Adds a part's features to the open row of `out`. All but the forests' mean and the trend are 0 where they say nothing.
    pub fn write(&self, part: &Part, reading: &Reading, out: &mut BatchBuilder) -> Result<(), Fault> {
        self.each_feature(part, reading, |name, value| {
            if value.is_finite() { out.feature(Feature::Name(name), value.into()) } else { Ok(()) }
        })
    }

    /// The name and the value of each of a part's features. A gap is NaN.
    pub(super) fn each_feature<E>(
        &self,
        part: &Part,
        reading: &Reading,
        mut take: impl FnMut(&str, f32) -> Result<(), E>,
    ) -> Result<(), E> {
        let Reading { pasts, opinion, .. } = reading;
        let suffix = part.class.as_ref().map(|class| format!("[{class}]")).unwrap_or_default();
        let mut name = String::new();
        let mut add = |what: &str, which: &dyn Display, value: f32| {
            name.clear();
            write!(name, "{MADE}{what}{which}{suffix}").expect("a String takes any text");
            take(&name, value)
        };
        let mean = opinion.mean();
        add(&FORESTS[MADE.len()..], &"", mean)?;
        add(&SPREAD[MADE.len()..], &"", opinion.spread)?;
        add(&TREND[MADE.len()..], &"", reading.trend)?;
        for (view, score) in VIEWS.iter().zip(opinion.scores) {
            add("forest of ", &view.name(), score - mean)?;
        }
        for (what, past) in [("miss, ", &pasts.overall), ("key's miss, ", &pasts.key)] {
            for (which, figure) in FIGURES.iter().zip(figures(past.as_ref())) {
                add(what, which, figure.miss)?;
            }
        }
        let own = pasts.key.as_ref().or(pasts.overall.as_ref());
        for (which, figure) in FIGURES.iter().zip(figures(own)) {
            add("label, ", which, figure.label - part.expectation(opinion))?;
        }
        for (column, past) in self.columns.list.iter().zip(&pasts.columns) {
            if let Some(past) = past {
                let [_, recent, _, all] = past.running;
                add("miss by ", &column.name, trust(all) * all.miss)?;
                add("recent miss by ", &column.name, trust(recent) * recent.miss)?;
            }
        }
        Ok(())
    }

    /// Each source's share in what the forests have gained, the largest first.
    pub fn importances(&self) -> Vec<(String, f64)> {
        let mut gains = BTreeMap::<String, f64>::new();
        for (input, gain) in self.parts.iter().flat_map(|part| &part.ensemble).flat_map(|ensemble| ensemble.gains()) {
            *gains.entry(input.source(&self.columns)).or_default() += f64::from(gain);
        }
        let total: f64 = gains.values().sum();
        let mut shares: Vec<_> = gains.into_iter().map(|(source, gain)| (source, gain / total)).collect();
        shares.sort_by(|a, b| b.1.total_cmp(&a.1));
        shares
    }

    /// What was made of the time and of each column, in plain words.
    pub fn explanation(&self) -> String {
        let mut lines = vec![match (self.newest, self.columns.keys.len()) {
            (None, _) => "there is no time, so there is no calendar and no history of the label".to_owned(),
            (_, 0) => "the time gives the calendar, and the history of the label".to_owned(),
            (_, keys) => format!(
                "the time gives the calendar, and the history of the label, overall and for each of {keys} keys"
            ),
        }];
        let groups = [
            ("numbers", Kind::Number, None),
            ("whole numbers, also tried as ids", Kind::Whole, None),
            ("categories", Kind::Category, Some(false)),
            ("ids, with a history for each value", Kind::Category, Some(true)),
        ];
        for (what, kind, has_many) in groups {
            let columns = self.columns.list.iter().filter(|column| column.kind == kind);
            let columns = columns.filter(|column| has_many.is_none_or(|many| many == column.has_many_values()));
            let names: Vec<String> = columns.map(|column| crate::rows::quoted(&*column.name)).collect();
            if !names.is_empty() {
                lines.push(format!("{what}: {}", names.join(", ")));
            }
        }
        lines.join("; ")
    }

    pub fn without_history(&self) -> Self {
        let parts = self.parts.iter().map(|part| Part { history: History::default(), ..part.clone() });
        Self { parts: parts.collect(), ..self.clone() }
    }

    pub fn is_sound(&self) -> bool {
        self.horizon >= 0 && self.parts.iter().flat_map(|part| &part.ensemble).all(|ensemble| ensemble.is_sound())
    }
}
