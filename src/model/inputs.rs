//! The flat list of numbers from which the export of a model with forests scores a row.
//!
//! First come the inputs of the forests, and then the features that do not depend on the forests, with nulls and
//! outliers already replaced. All the features of a category share one input, so many ids make no wide rows.

use foldhash::{HashMap, HashSet};
use serde::Serialize;

use super::linear::{Model, only_row};
use crate::features::{Blueprint, Making, Record, arrange};
use crate::rows::{BatchRow, Cause, Fault, Feature, quoted};

pub struct Inputs<'a> {
    model: &'a Model,
    making: &'a Making,
    pub blueprint: Blueprint<'a>,
    pub names: Vec<String>,
    /// The inputs that are features, each with its index in a head.
    pub features: Vec<(usize, usize)>,
    pub categories: Vec<Category>,
    /// For each index in a head.
    slots: Vec<Slot>,
}

/// An input that is the place, in `features`, of the one that is 1.
#[derive(Serialize)]
pub struct Category {
    pub input: usize,
    pub features: Vec<String>,
    /// Of each feature, in a head.
    #[serde(skip)]
    pub indices: Vec<usize>,
}

#[derive(Clone, Copy)]
enum Slot {
    /// The export works it out.
    None,
    Value {
        input: usize,
    },
    Category {
        input: usize,
        place: usize,
    },
}

impl<'a> Inputs<'a> {
    /// `None` unless the model makes its features automatically.
    pub fn of(model: &'a Model) -> Option<Self> {
        let making = model.making.as_deref()?;
        let blueprint = Blueprint::new(making.fitted.as_ref()?);
        let formulas = blueprint.parts.iter().flat_map(|part| &part.features);
        let worked_out: HashSet<&str> = formulas.map(|(name, _)| name.as_str()).collect();
        let mut category_of: HashMap<&str, Option<usize>> =
            blueprint.category_columns().map(|column| (column, None)).collect();
        let mut names = blueprint.names.clone();
        let mut features = Vec::new();
        let mut categories = Vec::new();
        let mut slots = vec![Slot::None; model.features.len() + 1];
        for (feature, index) in model.sorted_features() {
            let name = feature.to_string();
            if worked_out.contains(name.as_str()) {
                continue;
            }
            let category = name.split_once('=').and_then(|(column, _)| Some((column, category_of.get_mut(column)?)));
            let Some((column, at)) = category else {
                slots[index] = Slot::Value { input: names.len() };
                features.push((names.len(), index));
                names.push(name);
                continue;
            };
            let at = *at.get_or_insert_with(|| {
                categories.push(Category { input: names.len(), features: Vec::new(), indices: Vec::new() });
                names.push(format!("{column}=*"));
                categories.len() - 1
            });
            let category = &mut categories[at];
            slots[index] = Slot::Category { input: category.input, place: category.features.len() };
            category.features.push(name);
            category.indices.push(index);
        }
        Some(Self { model, making, blueprint, names, features, categories, slots })
    }

    /// A feature's index in a head. `None` if the model has no weight for it.
    pub fn index_of(&self, feature: &str) -> Option<usize> {
        self.model.features.column(Feature::Name(feature)).map(|column| column as usize + 1)
    }

    /// One number for each of `names`. A gap is NaN.
    pub fn of_row(&self, row: BatchRow<'_>) -> Result<Vec<f32>, Fault> {
        self.model.check_lone_word(row)?;
        let conformed = self.model.conformed(row);
        let mut record = Record::read(only_row(&conformed).unwrap_or(row));
        let key = arrange(&mut record, &self.making.options);
        let mut values = self.blueprint.values(&record, key.as_deref());
        values.resize(self.names.len(), 0.0);
        for category in &self.categories {
            values[category.input] = f32::NAN;
        }
        let made = self.model.made(row)?;
        for (column, value) in self.model.prepare(only_row(&made).unwrap_or(row), |_, _| ()) {
            match self.slots[column as usize + 1] {
                Slot::None => {}
                Slot::Value { input } => values[input] = value,
                Slot::Category { input, place } if value == 1.0 && values[input].is_nan() => {
                    values[input] = place as f32;
                }
                Slot::Category { input, .. } => {
                    return Err(Cause::Limit.fault(format!(
                        "the input {} holds one category, and the row has several, or one whose value is not 1",
                        quoted(&self.names[input])
                    )));
                }
            }
        }
        Ok(values)
    }
}
