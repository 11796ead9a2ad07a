//! All that is needed to make one row's features: the columns, the history and the forests. A model holds a copy.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::columns::{Coded, Columns, Kind};
use super::ensemble::{BasePrediction, Ensemble, VIEWS};
use super::history::{History, Pasts};
use super::inputs::{Input, Inputs, figures, trust};
use super::role::Role;
use super::series::{Mean, Past};
use super::span::Span;
use crate::rows::{BatchBuilder, Fault, Feature, Label, Millis};

/// A probability is kept this far from 0 and 1.
const LEAST_PROBABILITY: f32 = 1e-3;
/// Places in [`Past::running`].
const RECENT: usize = 1;
const ALL_TIME: usize = 3;

/// The features for an amount, or for one class against the rest.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Part {
    pub class: Option<Label>,
    pub history: History,
    pub ensemble: Option<Arc<Ensemble>>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FittedState {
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
    pub base_prediction: BasePrediction,
    pub trend: f32,
}

impl Reading {
    /// The past of the row's own series or, failing that, of all rows.
    pub fn own_past(&self) -> Option<&Past> {
        self.pasts.key.as_ref().or(self.pasts.overall.as_ref())
    }
}

impl Part {
    /// What the names of its features end with.
    pub(super) fn suffix(&self) -> String {
        self.class.as_ref().map(|class| format!("[{class}]")).unwrap_or_default()
    }

    /// The expected label, which for a class is its probability.
    pub fn expectation(&self, base_prediction: &BasePrediction) -> f32 {
        if self.class.is_some() { 1.0 / (1.0 + (-base_prediction.mean()).exp()) } else { base_prediction.mean() }
    }

    /// Before there are forests, the mean label stands in for them.
    pub(super) fn first_base_prediction(&self) -> BasePrediction {
        let Mean { rows, label, .. } = self.history.all;
        let score = match self.class {
            None => label,
            Some(_) => {
                let share = ((label * rows + 0.5) / (rows + 1.0)).clamp(LEAST_PROBABILITY, 1.0 - LEAST_PROBABILITY);
                (share / (1.0 - share)).ln()
            }
        };
        if rows > 0.0 {
            BasePrediction { scores: [score; VIEWS.len()], ..BasePrediction::NONE }
        } else {
            BasePrediction::NONE
        }
    }
}

impl FittedState {
    /// `earlier` is what the forests of the row's own time said, if that is known.
    pub fn read(&self, part: &Part, row: &Coded, time: Option<Millis>, earlier: Option<BasePrediction>) -> Reading {
        let pasts = part.history.pasts(row, time, self.horizon);
        let inputs = Inputs::new(row, time, &pasts, &self.columns, part.history.all.label);
        let lacks_history = self.lacks_history(&pasts);
        let base_prediction = earlier.unwrap_or_else(|| match &part.ensemble {
            Some(ensemble) => ensemble.base_prediction(&inputs, lacks_history),
            None => part.first_base_prediction(),
        });
        Reading { pasts, inputs, base_prediction, trend: self.span.trend(time) }
    }

    pub(super) fn lacks_history(&self, pasts: &Pasts) -> bool {
        self.newest.is_some() && pasts.overall.is_none() && pasts.key.is_none()
    }

    /// Adds a part's features to the open row of `out`. All but the forests' mean and the trend are 0 where they say nothing.
    pub fn write(&self, part: &Part, reading: &Reading, out: &mut BatchBuilder) -> Result<(), Fault> {
        let Reading { pasts, base_prediction: base, trend, .. } = reading;
        let mean = base.mean();
        let expectation = part.expectation(base);
        let [overall, of_key, own] = [pasts.overall.as_ref(), pasts.key.as_ref(), reading.own_past()].map(figures);
        let by_column = |column: usize, span: usize| {
            pasts.columns[column].map_or(f32::NAN, |past| trust(past.running[span]) * past.running[span].residual)
        };
        let suffix = part.suffix();
        let mut name = String::new();
        for role in Role::all(self.columns.list.len().min(pasts.columns.len())) {
            let value = match role {
                Role::BasePrediction => mean,
                Role::Spread => base.spread,
                Role::Trend => *trend,
                Role::Forest(view) => base.scores[view as usize] - mean,
                Role::Residual(figure) => overall[figure].residual,
                Role::KeyResidual(figure) => of_key[figure].residual,
                Role::Label(figure) => own[figure].label - expectation,
                Role::ResidualBy(column) => by_column(column, ALL_TIME),
                Role::RecentResidualBy(column) => by_column(column, RECENT),
            };
            if value.is_finite() {
                name.clear();
                role.write_name(&self.columns, &mut name);
                name.push_str(&suffix);
                out.feature(Feature::Name(&name), value.into())?;
            }
        }
        Ok(())
    }

    /// The name of a part's feature.
    pub(super) fn name(&self, part: &Part, role: Role) -> String {
        let mut name = String::new();
        role.write_name(&self.columns, &mut name);
        name + &part.suffix()
    }

    /// Among [`Self::importances`].
    pub fn name_of_key(&self) -> String {
        Input::Key.source(&self.columns)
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
