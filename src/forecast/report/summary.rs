//! What was found in the table, and what is proven of the weights.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use crate::features::calendar::{Numbering, Season};
use crate::forecast::fit::Fit;
use crate::forecast::model::Model;
use crate::forecast::table::Panel;
use crate::rows::quoted;
use crate::solver::{Optimality, Status};

#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    pub series: usize,
    pub totals: usize,
    pub key_columns: Vec<String>,
    pub time_column: String,
    pub label_column: String,
    /// As the option takes it. Plain counts have none.
    pub frequency: Option<String>,
    #[serde(skip)]
    period: String,
    /// In words, and in periods.
    pub seasons: Vec<String>,
    pub season_lengths: Vec<f64>,
    pub known_columns: Vec<String>,
    /// The share of the periods within the series that have no label.
    pub gaps: f64,
    /// The origins that the weights were learned from, and those that there were.
    pub origins_used: usize,
    pub origins_offered: usize,
    /// Over all the weights' problems together. With no origin there is none.
    pub status: Option<Status>,
    pub objective: Option<f64>,
    pub lower_bound: Option<f64>,
    pub gap: Option<f64>,
    /// Each member's mean weight.
    pub weights: serde_json::Map<String, serde_json::Value>,
}

impl Summary {
    pub fn new(panel: &Panel, fit: &Fit) -> Self {
        let own: Vec<&Model> = fit.models[0].iter().flatten().collect();
        let all = || fit.models.iter().flatten().flatten();
        let lines = || panel.lines.iter().filter(|line| !line.is_total());
        let mut seasons: Vec<Season> = own.iter().flat_map(|model| &model.found.seasons).copied().collect();
        seasons.sort_by(|a, b| a.period().total_cmp(&b.period()));
        seasons.dedup();
        let has_calendar = panel.clock.numbering != Some(Numbering::Counts);
        let steps =
            |count: f64| format!("{} step{}", (count * 100.0).round() / 100.0, if count == 1.0 { "" } else { "s" });
        let mut known_columns: Vec<String> = panel.known.iter().map(|(name, _)| name.clone()).collect();
        known_columns.dedup();
        let periods: usize = lines().map(|line| line.series.values.len()).sum();
        let gaps = lines().flat_map(|line| &line.series.values).filter(|value| value.is_nan()).count();
        let proof = Optimality::together(all().filter_map(|model| model.found.optimality).map(Some));
        let mut weights = BTreeMap::<&str, f64>::new();
        let series: usize = own.iter().map(|model| model.found.series).sum();
        for model in &own {
            for (name, weight) in model.mean_weights() {
                *weights.entry(name).or_default() += weight * model.found.series as f64 / series as f64;
            }
        }
        let mut weights = Vec::from_iter(weights);
        weights.sort_by(|a, b| b.1.total_cmp(&a.1));
        Self {
            series: lines().count(),
            totals: panel.lines.len() - lines().count(),
            key_columns: panel.keys.iter().map(|key| key.name.clone()).collect(),
            time_column: panel.time.clone(),
            label_column: panel.label.clone(),
            frequency: has_calendar.then(|| panel.frequency.to_string()),
            period: if has_calendar { panel.frequency.describe(1.0) } else { steps(1.0) },
            seasons: seasons
                .iter()
                .map(|it| if has_calendar { it.describe(panel.frequency) } else { steps(it.period()) })
                .collect(),
            season_lengths: seasons.iter().map(|season| season.period()).collect(),
            known_columns,
            gaps: gaps as f64 / periods as f64,
            origins_used: all().map(|model| model.found.origins_used).sum(),
            origins_offered: all().map(|model| model.found.origins_offered).sum(),
            status: proof.map(|proof| proof.status),
            objective: proof.map(|proof| proof.objective),
            lower_bound: proof.and_then(|proof| proof.lower_bound),
            gap: proof.and_then(|proof| proof.gap),
            weights: weights
                .into_iter()
                .map(|(name, weight)| (name.into(), ((weight * 1e4).round() / 1e4).into()))
                .collect(),
        }
    }

    /// How far back the seasonal naive forecast looks: the shortest season, unless that is a year of days or weeks.
    pub fn naive_lag(&self) -> usize {
        self.season_lengths.first().filter(|length| length.fract() == 0.0).map_or(1, |&length| length as usize)
    }
}

/// Two lines.
impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} series of {}, every {}",
            self.series,
            quoted(&self.label_column),
            self.period.strip_prefix("1 ").unwrap_or(&self.period)
        )?;
        if self.gaps > 0.0 {
            write!(f, ", with {:.1}% gaps", (100.0 * self.gaps).max(0.1))?;
        }
        match &self.seasons[..] {
            [] => write!(f, "; no clear season")?,
            [only] => write!(f, "; a season of {only}")?,
            several => write!(f, "; seasons of {}", several.join(" and "))?,
        }
        if !self.known_columns.is_empty() {
            write!(f, "; known in advance: {}", Vec::from_iter(self.known_columns.iter().map(quoted)).join(", "))?;
        }
        if self.status.is_none() {
            return write!(f, "\nno weights were learned, so all members count alike");
        }
        write!(
            f,
            "\nthe members' weights were learned from {} of {} earlier origins",
            self.origins_used, self.origins_offered
        )?;
        self.gap.map_or(Ok(()), |gap| {
            write!(f, ", and are proven within {:.2}% of the best there", (100.0 * gap).max(0.01))
        })
    }
}
