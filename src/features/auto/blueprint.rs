//! A fitted state as another program can follow it: a flat list of inputs, forests over those, and a formula for each
//! feature that depends on the forests.
//!
//! A made feature that gets no formula here becomes an input, so an export is right whatever features are made.

use serde::Serialize;

use super::calendar;
use super::columns::{Columns, Kind};
use super::ensemble::{BasePrediction, Ensemble, VIEWS, View};
use super::fitted::{FittedState, Part, Reading};
use super::inputs::{FIGURES, Input, figures};
use super::numbering::Numbering;
use super::role::{MADE, Role};
use crate::features::forest::{Forest, Node};
use crate::features::record::Record;
use crate::rows::Label;

pub struct Blueprint<'a> {
    fitted: &'a FittedState,
    /// The name of each input.
    pub names: Vec<String>,
    sources: Vec<Source>,
    pub parts: Vec<PartPlan<'a>>,
}

/// Where an input comes from. A part is given by its place in the fitted state.
#[derive(PartialEq)]
enum Source {
    /// One of the forests' inputs. Those that know nothing of labels are all taken from the first part.
    Place {
        part: usize,
        place: usize,
    },
    Offset {
        part: usize,
        view: View,
    },
    Scale {
        part: usize,
        view: View,
    },
    /// What a feature is before the expected label is taken from it.
    Figure {
        part: usize,
        figure: usize,
    },
}

/// The forests for an amount, or for one class against the rest.
pub struct PartPlan<'a> {
    pub class: Option<&'a Label>,
    pub views: Vec<ViewPlan<'a>>,
    /// The view whose score stands in for one that is not finite.
    pub fallback: usize,
    /// The forest for the size of a residual, and the least that it may say.
    pub spread: Option<(Trees<'a>, f32)>,
    pub features: Vec<(String, Formula)>,
}

pub struct ViewPlan<'a> {
    pub name: &'static str,
    pub trees: Trees<'a>,
    /// The input that is added to the forest's score.
    pub offset: Option<usize>,
    /// The input by which that score is first multiplied.
    pub scale: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(tag = "formula", rename_all = "kebab-case")]
pub enum Formula {
    Mean,
    Spread,
    ViewLessMean { view: usize },
    InputLessExpectation { input: usize },
}

/// A forest over the flat inputs.
pub struct Trees<'a> {
    pub constant: f32,
    forest: Option<&'a Forest>,
    /// The input for each of the forest's columns.
    inputs: Vec<usize>,
}

impl<'a> Trees<'a> {
    fn new(forest: &'a Forest, inputs: &[usize]) -> Self {
        Self { constant: forest.constant(), forest: Some(forest), inputs: inputs.to_vec() }
    }

    /// The nodes of each tree. A branch's column is the place of an input.
    pub fn each(&self) -> impl Iterator<Item = Vec<Node>> {
        self.forest.into_iter().flat_map(Forest::trees).map(|mut nodes| {
            for node in &mut nodes {
                if let Node::Branch { column, .. } = node {
                    *column = self.inputs[*column];
                }
            }
            nodes
        })
    }
}

impl<'a> Blueprint<'a> {
    pub fn new(fitted: &'a FittedState) -> Self {
        let mut blueprint = Self { fitted, names: Vec::new(), sources: Vec::new(), parts: Vec::new() };
        for (at, part) in fitted.parts.iter().enumerate() {
            let mut plan = match &part.ensemble {
                Some(ensemble) => blueprint.plan_forests(at, ensemble),
                // With no rows, a part makes no features that depend on a base prediction.
                None if !part.first_base_prediction().mean().is_finite() => continue,
                None => plan_constants(part),
            };
            plan.features = blueprint.plan_features(at, plan.spread.is_some());
            blueprint.parts.push(plan);
        }
        blueprint
    }

    /// The place of an input, which is added if it is new.
    fn input(&mut self, source: Source, name: String) -> usize {
        self.sources.iter().position(|known| *known == source).unwrap_or_else(|| {
            self.sources.push(source);
            self.names.push(format!("{MADE}{name}"));
            self.names.len() - 1
        })
    }

    fn plan_forests(&mut self, at: usize, ensemble: &'a Ensemble) -> PartPlan<'a> {
        let part = &self.fitted.parts[at];
        let mut inputs = Vec::new();
        for &place in &ensemble.places {
            let input = Input::at(place);
            let name = name_of(input, &self.fitted.columns);
            inputs.push(match input {
                Input::Calendar(_) | Input::Key | Input::Value(_) => self.input(Source::Place { part: 0, place }, name),
                _ => self.input(Source::Place { part: at, place }, name + &part.suffix()),
            });
        }
        let mut views = Vec::new();
        for (view, forest) in VIEWS.into_iter().zip(&ensemble.forests) {
            let name = format!("offset of {}{}", view.name(), part.suffix());
            let offset = (view != FALLBACK).then(|| self.input(Source::Offset { part: at, view }, name));
            let name = format!("scale of {}{}", view.name(), part.suffix());
            let scale = (view != FALLBACK).then(|| self.input(Source::Scale { part: at, view }, name));
            views.push(ViewPlan { name: view.name(), trees: Trees::new(forest, &inputs), offset, scale });
        }
        let spread = ensemble.spread.as_ref().map(|forest| (Trees::new(forest, &inputs), ensemble.least_spread));
        PartPlan { class: part.class.as_ref(), views, fallback: FALLBACK as usize, spread, features: Vec::new() }
    }

    fn plan_features(&mut self, at: usize, has_spread: bool) -> Vec<(String, Formula)> {
        let fitted = self.fitted;
        let part = &fitted.parts[at];
        let mut features = Vec::new();
        for role in Role::all(0) {
            let formula = match role {
                Role::BasePrediction => Formula::Mean,
                Role::Spread if has_spread => Formula::Spread,
                Role::Forest(view) => Formula::ViewLessMean { view: view as usize },
                Role::Label(figure) => {
                    let name = format!("own label, {}{}", FIGURES[figure], part.suffix());
                    Formula::InputLessExpectation { input: self.input(Source::Figure { part: at, figure }, name) }
                }
                _ => continue,
            };
            features.push((fitted.name(part, role), formula));
        }
        features
    }

    /// The columns in which a table's row has one category.
    pub fn category_columns(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.fitted.columns.list.iter().filter(|column| column.kind == Kind::Category).map(|column| &*column.name)
    }

    /// The name of each input that is a category's code, and the code of each of its values.
    pub fn codes(&self) -> impl Iterator<Item = (&str, &'a Numbering)> {
        let columns = &self.fitted.columns;
        self.sources.iter().zip(&self.names).filter_map(move |(source, name)| {
            let Source::Place { place, .. } = *source else { return None };
            let codes = match Input::at(place) {
                Input::Key => &columns.keys,
                Input::Value(at) => &columns.list.get(at).filter(|column| column.kind == Kind::Category)?.values,
                _ => return None,
            };
            Some((name.as_str(), codes))
        })
    }

    /// The inputs of a row that has been arranged. A gap is NaN.
    pub fn values(&self, record: &Record<'_>, key: Option<&str>) -> Vec<f32> {
        let fitted = self.fitted;
        let coded = fitted.columns.code(record, key);
        let read = |part| fitted.read(part, &coded, record.time, Some(BasePrediction::NONE));
        let readings: Vec<Reading> = fitted.parts.iter().map(read).collect();
        let offset_and_scale = |part: usize, view| {
            let Reading { pasts, inputs, .. } = &readings[part];
            let ensemble = fitted.parts[part].ensemble.as_ref().filter(|_| !fitted.lacks_history(pasts))?;
            Some(ensemble.offset_and_scale(view, inputs))
        };
        let value = |source: &Source| match *source {
            Source::Place { part, place } => readings[part].inputs.values.get(place).copied(),
            Source::Offset { part, view } => offset_and_scale(part, view).map(|(offset, _)| offset),
            Source::Scale { part, view } => offset_and_scale(part, view).map(|(_, scale)| scale),
            Source::Figure { part, figure } => Some(figures(readings[part].own_past())[figure].label),
        };
        self.sources.iter().map(|source| value(source).filter(|value| value.is_finite()).unwrap_or(f32::NAN)).collect()
    }
}

/// The view that [`Ensemble::base prediction`] falls back on. Its score is its forest's alone.
const FALLBACK: View = View::Columns;

/// Before there are forests, each view is a constant.
fn plan_constants(part: &Part) -> PartPlan<'_> {
    let views = VIEWS.iter().zip(part.first_base_prediction().scores).map(|(view, constant)| ViewPlan {
        name: view.name(),
        trees: Trees { constant, forest: None, inputs: Vec::new() },
        offset: None,
        scale: None,
    });
    let views = views.collect();
    PartPlan { class: part.class.as_ref(), views, fallback: FALLBACK as usize, spread: None, features: Vec::new() }
}

fn name_of(input: Input, columns: &Columns) -> String {
    match input {
        Input::Calendar(part) => format!("calendar, {}", calendar::NAMES[part]),
        Input::Key => "key".into(),
        Input::OverallHistory(figure) => format!("overall label, {}", FIGURES[figure]),
        Input::KeyHistory(figure) => format!("key's label, {}", FIGURES[figure]),
        Input::RelativeHistory(figure) => format!("label less level, {}", FIGURES[figure]),
        Input::Value(_) => format!("column {}", input.source(columns)),
        Input::ValueMean(_) => format!("mean label by {}", input.source(columns)),
        Input::ValueRows(_) => format!("rows by {}", input.source(columns)),
    }
}
