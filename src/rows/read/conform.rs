//! A column keeps the type that it first had, where a cell of another type plainly means the same.
//!
//! One stray word makes pandas write a whole column of numbers as text, and codes that were text come as numbers
//! from the next writer. Either would start a second set of features for one column. A word for a null says nothing of
//! the type.

use super::batch::{Batch, BatchRow};
use super::builder::BatchBuilder;
use super::cells::{Cell, Cells, Value};
use super::nulls::is_null_word;
use super::rejection::Fault;
use crate::rows::names::dictionary::{Dictionary, Feature};

/// A cell in its column's usual type.
enum Conformed {
    Null,
    Number(f64),
    Whole(i128),
    Text(String),
}

/// The features that are there already.
pub struct Known<'a, F> {
    pub features: &'a Dictionary,
    /// Features that were added after this many are the row's own, and prove nothing.
    pub count: usize,
    /// Whether a feature's column is that of a table's numbers.
    pub is_number: F,
}

impl<F: Fn(u32) -> bool> Known<'_, F> {
    /// The row with each cell in its column's usual type, or `None` if it is so already.
    pub fn conform(&self, row: BatchRow<'_>) -> Option<Result<Batch, Fault>> {
        let cells = row.cells()?;
        let conformed: Vec<_> = cells.cells.iter().map(|cell| self.conform_cell(cell)).collect();
        conformed.iter().any(Option::is_some).then(|| rebuild(row, &cells, conformed))
    }

    fn column(&self, feature: Feature<'_>) -> Option<u32> {
        self.features.column(feature).filter(|&column| self.features.had(column, self.count))
    }

    fn has_category(&self, column: Feature<'_>, text: &str) -> bool {
        self.column(Feature::Name(&format!("{column}={text}"))).is_some()
    }

    fn conform_cell(&self, &Cell { column, value }: &Cell<'_>) -> Option<Conformed> {
        let known = self.column(column);
        let number = match value {
            // It came before the column's first number, and has a weight of its own.
            Value::Text(text) if is_null_word(text) && self.has_category(column, text) => return None,
            Value::Text(text) if known.is_some_and(&self.is_number) => return as_number(text),
            Value::Text(text) => {
                // A null makes pandas write the code 2 as 2.0.
                let code = text.strip_suffix(".0").filter(|code| self.has_category(column, code))?;
                return (!self.has_category(column, text)).then(|| Conformed::Text(code.to_owned()));
            }
            _ if known.is_some() || !self.features.has_categories_of(&column.to_string()) => return None,
            Value::Whole(number) => return Some(Conformed::Text(number.to_string())),
            Value::Number(number) => number,
        };
        let flags: &[&str] = match number {
            0.0 => &["false", "False"],
            1.0 => &["true", "True"],
            _ => &[],
        };
        let plain = number.to_string();
        let with_point = format!("{number:?}");
        let mut spellings = [plain.as_str(), &with_point].into_iter().chain(flags.iter().copied());
        let seen = spellings.find(|text| self.has_category(column, text));
        seen.or((number.fract() == 0.0).then_some(&plain)).map(|text| Conformed::Text(text.to_owned()))
    }
}

fn as_number(text: &str) -> Option<Conformed> {
    if is_null_word(text) {
        return Some(Conformed::Null);
    }
    if let Some(flag) = ["false", "true"].iter().position(|word| text.eq_ignore_ascii_case(word)) {
        return Some(Conformed::Number(flag as f64));
    }
    match text.parse::<i64>() {
        Ok(whole) => Some(Conformed::Whole(whole.into())),
        Err(_) => fast_float2::parse(text).ok().map(Conformed::Number),
    }
}

fn rebuild(row: BatchRow<'_>, cells: &Cells<'_>, conformed: Vec<Option<Conformed>>) -> Result<Batch, Fault> {
    let mut out = BatchBuilder::default();
    out.copy_header(row);
    for (cell, conformed) in cells.cells.iter().zip(conformed) {
        match conformed {
            None => out.cell(*cell)?,
            Some(Conformed::Null) => {}
            Some(Conformed::Number(number)) => out.column(cell.column).and_then(|at| out.number_cell(at, number))?,
            Some(Conformed::Whole(number)) => out.cell(Cell { value: Value::Whole(number), ..*cell })?,
            Some(Conformed::Text(text)) => out.cell(Cell { value: Value::Text(&text), ..*cell })?,
        }
    }
    for &(feature, value) in &cells.others {
        out.feature(feature, value.into())?;
    }
    out.end_row(row.place)?;
    Ok(out.finish(row.place))
}
