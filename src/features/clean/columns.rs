//! Follows the columns of a table as its rows come, and warns when one vanishes or changes its type.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::format::TableOptions;
use crate::rows::{Dictionary, Feature, Row, Trailer, is_null_word, quoted};
use crate::spelling::option;
use crate::warnings::Warnings;

/// Beyond this many columns a table is a bag of words, whose keys are expected to come and go.
const MOST_COLUMNS: usize = 4096;
/// A column is usual if this share of the rows has a value in it.
const USUAL_SHARE: f64 = 0.5;
/// It has vanished once it has been absent for this many rows, and for several times its longest earlier absence.
/// Fewer would notice sooner, and take more runs of nulls for an end.
const LEAST_ABSENCE: u64 = 50;
const ABSENCE_FACTOR: u64 = 3;
/// A column of texts that spell fractions is taken for numbers, and not for versions, once it has this many.
const MANY_FRACTIONS: usize = 20;
/// Whole numbers are often codes. This many are doubted only beside a few words, which would have made them text.
const MANY_WHOLES: usize = 20;
const FEW_WORDS: usize = 3;
/// Beside no word but one for a null, this many numbers are enough.
const SOME_NUMBERS: usize = 2;
/// A column of texts is an id if this share of this many rows or more has a text of its own. With fewer rows, a
/// column of customers or products would look the same.
const ID_SHARE: f64 = 0.95;
const ID_ROWS: u64 = 1000;

const VANISHED: &str = "vanished column";
const ID: &str = "id column";

/// What a model knows of the tables that it was trained on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TableColumns {
    /// The features that are columns of numbers, rising.
    pub numbers: Vec<u32>,
    /// The columns in which most rows had a value.
    pub usual: Vec<String>,
}

impl TableColumns {
    /// Adds what is known of other rows, whose column `c` is this one's `column_of(c)`.
    pub fn merge(&mut self, other: Self, column_of: impl Fn(u32) -> u32) {
        self.numbers.extend(other.numbers.into_iter().map(column_of));
        self.numbers.sort_unstable();
        self.numbers.dedup();
        self.usual.extend(other.usual);
        self.usual.sort_unstable();
        self.usual.dedup();
    }
}

struct Column {
    name: String,
    /// Its feature, if it has held numbers.
    number: Option<u32>,
    texts: Texts,
    /// How many rows had a value in it, and the numbers of the first and the last.
    rows: u64,
    first_row: u64,
    last_row: u64,
    longest_absence: u64,
    has_vanished: bool,
    is_id: bool,
}

/// The distinct texts that a column has held, by what they spell.
#[derive(Default)]
struct Texts {
    fractions: usize,
    wholes: usize,
    words: usize,
    first_number: Option<String>,
    first_word: Option<String>,
    first_null: Option<String>,
}

impl Texts {
    fn add(&mut self, text: &str) {
        if is_null_word(text) {
            self.first_null.get_or_insert_with(|| text.to_owned());
            return;
        }
        let is_fraction = text.contains(['.', ',']) && text.replacen(',', ".", 1).parse::<f64>().is_ok();
        // Leading zeros mark a code.
        let is_whole = text.parse::<i64>().is_ok_and(|whole| whole.to_string() == text);
        let (count, first) = match (is_fraction, is_whole) {
            (true, _) => (&mut self.fractions, &mut self.first_number),
            (_, true) => (&mut self.wholes, &mut self.first_number),
            _ => (&mut self.words, &mut self.first_word),
        };
        *count += 1;
        first.get_or_insert_with(|| text.to_owned());
    }

    fn look_like_numbers(&self, rows: u64) -> bool {
        let numbers = self.fractions + self.wholes;
        self.fractions >= MANY_FRACTIONS.min(rows as usize)
            || (numbers >= MANY_WHOLES && (1..=FEW_WORDS).contains(&self.words))
            || (numbers >= SOME_NUMBERS && self.words == 0 && self.first_null.is_some())
    }
}

#[derive(Default)]
pub struct ColumnWatch {
    columns: Vec<Column>,
    by_name: HashMap<String, usize>,
    /// For each feature that has been looked at, its column if it has one.
    by_feature: HashMap<u32, Option<usize>>,
    /// The rows of tables so far.
    rows: u64,
}

impl Column {
    fn is_usual(&self) -> bool {
        self.rows as f64 >= USUAL_SHARE * (self.last_row - self.first_row + 1) as f64
    }

    fn looks_like_an_id(&self) -> bool {
        self.rows >= ID_ROWS && (self.texts.wholes + self.texts.words) as f64 >= ID_SHARE * self.rows as f64
    }
}

impl ColumnWatch {
    #[inline]
    pub fn observe(&mut self, row: Row<'_>, features: &Dictionary) {
        if let Some(trailer) = row.trailer() {
            self.observe_cells(row, trailer, features);
        }
    }

    fn observe_cells(&mut self, row: Row<'_>, trailer: Trailer<'_>, features: &Dictionary) {
        self.rows += 1;
        for feature in trailer.numbers() {
            // The numbers of most tables are their first features and their first columns alike.
            let is_in_place = self.columns.get(feature as usize).is_some_and(|column| column.number == Some(feature));
            let column = if is_in_place { Some(feature as usize) } else { self.column_of_number(feature, features) };
            self.note_value(column);
        }
        row.for_each(|feature, value| {
            if value == 1.0 {
                let column = self.column_of_category(feature as u32, trailer, features);
                self.note_value(column);
            }
        });
    }

    fn column_of_number(&mut self, feature: u32, features: &Dictionary) -> Option<usize> {
        if let Some(&Some(known)) = self.by_feature.get(&feature) {
            return Some(known);
        }
        let column = self.column_named(&features.feature(feature).to_string())?;
        self.columns[column].number = Some(feature);
        self.by_feature.insert(feature, Some(column));
        Some(column)
    }

    fn column_of_category(&mut self, feature: u32, trailer: Trailer<'_>, features: &Dictionary) -> Option<usize> {
        if let Some(&known) = self.by_feature.get(&feature) {
            return known;
        }
        let Feature::Name(name) = features.feature(feature) else { return None };
        let (name, text) = trailer.split_category(feature, name)?;
        let column = self.column_named(name);
        self.by_feature.insert(feature, column);
        self.columns[column?].texts.add(text);
        column
    }

    fn column_named(&mut self, name: &str) -> Option<usize> {
        if !self.by_name.contains_key(name) && self.columns.len() < MOST_COLUMNS {
            self.by_name.insert(name.to_owned(), self.columns.len());
            self.columns.push(Column {
                name: name.to_owned(),
                number: None,
                texts: Texts::default(),
                rows: 0,
                first_row: self.rows,
                last_row: self.rows - 1,
                longest_absence: 0,
                has_vanished: false,
                is_id: false,
            });
        }
        self.by_name.get(name).copied()
    }

    #[inline]
    fn note_value(&mut self, column: Option<usize>) {
        if let Some(column) =
            column.map(|column| &mut self.columns[column]).filter(|column| column.last_row < self.rows)
        {
            column.longest_absence = column.longest_absence.max(self.rows - column.last_row - 1);
            column.last_row = self.rows;
            column.rows += 1;
        }
    }

    /// Forgets what these features were, which are rising. Others may get their numbers.
    pub fn forget(&mut self, features: &[u32]) {
        for feature in features {
            self.by_feature.remove(feature);
        }
        for column in &mut self.columns {
            column.number.take_if(|feature| features.binary_search(feature).is_ok());
        }
    }

    pub fn table_columns(&self) -> TableColumns {
        let mut numbers: Vec<u32> = self.columns.iter().filter_map(|column| column.number).collect();
        numbers.sort_unstable();
        let is_expected = |column: &&Column| {
            let is_proven = column.rows >= LEAST_ABSENCE.min(self.rows.div_ceil(2));
            is_proven && column.rows as f64 >= USUAL_SHARE * (self.rows - column.first_row + 1) as f64
        };
        TableColumns {
            numbers,
            usual: self.columns.iter().filter(is_expected).map(|column| column.name.clone()).collect(),
        }
    }

    pub fn warn(&mut self, options: &TableOptions) {
        let warnings = &options.warnings;
        for index in 0..self.columns.len() {
            let column = &self.columns[index];
            let patience = LEAST_ABSENCE.max(ABSENCE_FACTOR * column.longest_absence);
            let has_vanished =
                column.rows >= LEAST_ABSENCE && column.is_usual() && self.rows - column.last_row >= patience;
            match (column.has_vanished, has_vanished) {
                (false, true) => warnings.add(VANISHED, &column.name, self.describe_vanishing(column)),
                (true, false) => warnings.withdraw(VANISHED, &column.name),
                _ => {}
            }
            let is_meant = options.asks_for(&column.name) || options.is_product(&column.name);
            // Under `auto`, validation decides how far ids are believed.
            let is_id = column.looks_like_an_id() && !is_meant && !options.auto;
            match (column.is_id, is_id) {
                (false, true) => warnings.add(ID, &column.name, describe_id(column)),
                (true, false) => warnings.withdraw(ID, &column.name),
                _ => {}
            }
            if !is_meant {
                warn_of_type(column, warnings);
            }
            self.columns[index].is_id = is_id;
            self.columns[index].has_vanished = has_vanished;
        }
    }

    fn describe_vanishing(&self, column: &Column) -> String {
        let name = quoted(&column.name);
        let absence = self.rows - column.last_row;
        let came_then =
            |other: &&Column| (1..=LEAST_ABSENCE).contains(&other.first_row.saturating_sub(column.last_row));
        let likeness = |other: &&Column| {
            let shared = other
                .name
                .to_lowercase()
                .chars()
                .zip(column.name.to_lowercase().chars())
                .take_while(|(a, b)| a == b)
                .count();
            (other.number.is_some() == column.number.is_some(), shared)
        };
        let advice = match self.columns.iter().filter(came_then).max_by_key(likeness) {
            Some(new) => {
                format!("{} came in its place. If it was renamed, give it its old name back", quoted(&new.name))
            }
            None => format!("it counts as null. If it is gone for good, leave it out of {}", option("feature_columns")),
        };
        format!("the column {name} has had no value in the last {absence} rows, and {advice}")
    }
}

fn describe_id(column: &Column) -> String {
    format!(
        "{} has another text in nearly every row, as an id has, so the model learns its rows by heart; \
         leave it out of {}",
        quoted(&column.name),
        option("feature_columns")
    )
}

fn warn_of_type(column: &Column, warnings: &Warnings) {
    let Texts { first_number, first_word, first_null, .. } = &column.texts;
    // Among numbers, a word for a null is one.
    let first_word = first_word.as_ref().or(first_null.as_ref().filter(|_| column.number.is_none()));
    let Some(text) = first_word.or(first_number.as_ref()) else { return };
    if column.number.is_none() && !column.texts.look_like_numbers(column.rows) {
        return;
    }
    let name = quoted(&column.name);
    let text = quoted(text);
    let choose = option("feature_columns");
    let message = match (column.number, first_number, first_word) {
        (Some(_), ..) => format!(
            "the column {name} holds numbers, and also texts such as {text}, which are read as categories of their own; \
             give it one type, or leave it out of {choose}"
        ),
        (None, Some(number), Some(_)) => format!(
            "{name} holds texts such as {} and {text}, so it is read as categories; if it is meant as a number, \
             store it as one with a null for {text}, or leave it out of {choose}",
            quoted(number)
        ),
        _ => format!(
            "{name} holds the text {text}, so it is read as categories; if it is meant as a number, store it as one, \
             or leave it out of {choose}"
        ),
    };
    warnings.add("column type", &column.name, message);
}
