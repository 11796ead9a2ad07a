//! The columns that the forests see, and a number for each value of a category or an id.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::numbering::Numbering;
use crate::features::record::{Datum, Record, name_of};
use crate::rows::is_null_word;

/// Further columns reach the linear model alone. More would slow the forests on sparse rows, where they gain little.
const MOST_COLUMNS: usize = 200;
/// A column's values are followed up to this many. Later ones count as new each time.
const MOST_VALUES: usize = 1 << 20;
/// With more values than this, a column is too fine for a tree to split by, and each value gets a history.
const MANY_VALUES: usize = 32;
/// Parts the values of several key columns, and appears in no ordinary text.
const KEY_SEPARATOR: &str = "\u{1f}";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    Category,
    /// Numbers that have all been whole, and so may be ids.
    Whole,
    Number,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Column {
    pub name: Arc<str>,
    pub kind: Kind,
    pub values: Numbering,
}

impl Column {
    pub fn has_many_values(&self) -> bool {
        self.values.len() > MANY_VALUES
    }
}

/// A row as numbers. A gap is NaN, or `None`.
#[derive(Clone, Debug)]
pub struct Coded {
    /// For each column, its number or its category's code.
    pub values: Vec<f32>,
    /// For each column of categories or whole numbers, its value's code.
    pub codes: Vec<Option<u32>>,
    pub key: Option<u32>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Columns {
    pub list: Vec<Column>,
    by_name: Numbering,
    pub keys: Numbering,
}

/// The values of a row's key columns as one text. `None` if there are no such columns.
pub fn key_of(record: &Record<'_>, key_columns: &[String]) -> Option<String> {
    let values = key_columns.iter().map(|name| record.get(name).map(Datum::text).unwrap_or_default());
    (!key_columns.is_empty()).then(|| values.collect::<Vec<_>>().join(KEY_SEPARATOR))
}

fn is_whole(datum: &Datum<'_>) -> bool {
    datum.number().is_some_and(|number| number.fract() == 0.0)
}

impl Columns {
    /// Notes whatever is new in a row. It never looks at a label.
    pub fn observe(&mut self, record: &Record<'_>, key: Option<&str>) {
        if let Some(key) = key {
            self.keys.add(key, MOST_VALUES);
        }
        for field in &record.fields {
            // A word for a null is a gap, until another value has shown what the column holds.
            let is_null = matches!(&field.datum, Datum::Text(text) if is_null_word(text));
            if is_null && self.by_name.get(&field.column).is_none() {
                continue;
            }
            let first_kind = if field.datum.number().is_some() { Kind::Whole } else { Kind::Category };
            let Some(column) = self.add(&field.column, first_kind) else { continue };
            match (column.kind, &field.datum) {
                (Kind::Whole, Datum::Text(_)) | (Kind::Number, _) => {}
                (Kind::Whole, datum) if !is_whole(datum) => {
                    column.kind = Kind::Number;
                    column.values = Numbering::default();
                }
                (_, datum) => {
                    column.values.add(&datum.text(), MOST_VALUES);
                }
            }
        }
        for &(feature, _) in &record.sparse {
            self.add(&name_of(feature), Kind::Number);
        }
    }

    fn add(&mut self, name: &str, kind: Kind) -> Option<&mut Column> {
        let at = self.by_name.add(name, MOST_COLUMNS)? as usize;
        if at == self.list.len() {
            self.list.push(Column { name: name.into(), kind, values: Numbering::default() });
        }
        self.list.get_mut(at)
    }

    pub fn code(&self, record: &Record<'_>, key: Option<&str>) -> Coded {
        let mut values = vec![f32::NAN; self.list.len()];
        let mut codes = vec![None; self.list.len()];
        let find = |name: &str| self.by_name.get(name).map(|at| at as usize).filter(|&at| at < self.list.len());
        for field in &record.fields {
            let Some(at) = find(&field.column) else { continue };
            let column = &self.list[at];
            if column.kind != Kind::Number {
                codes[at] = column.values.get(&field.datum.text());
            }
            let value =
                if column.kind == Kind::Category { codes[at].map(|code| code as f32) } else { field.datum.number() };
            values[at] = value.unwrap_or(f32::NAN);
        }
        for &(feature, value) in &record.sparse {
            if let Some(at) = find(&name_of(feature)).filter(|&at| self.list[at].kind != Kind::Category) {
                values[at] = value;
            }
        }
        Coded { values, codes, key: key.and_then(|key| self.keys.get(key)) }
    }
}
