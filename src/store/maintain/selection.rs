//! Which rows a user means. A row must meet every part of a selection.

use std::ops::RangeInclusive;

use foldhash::{HashMap, HashSet};

use crate::format::{Role, TableOptions, read_time};
use crate::rows::{Cells, Dictionary, FIRST_ROUNDED, Feature, Label, Millis, Row, Value, canonical_id, quoted};
use crate::store::log::source::SourceId;

#[derive(Debug, Default)]
pub struct Selection {
    /// Counted from 1 among the labelled rows that are left.
    pub rows: Option<RangeInclusive<u64>>,
    pub ids: Option<HashSet<String>>,
    /// Any one of these: see [`SourceId::marks`].
    pub marks: Option<Vec<u64>>,
    pub conditions: Vec<Condition>,
    pub by_content: Option<ByContent>,
    /// A source's position that is committed with the forgetting, so that the source does not ask for it twice.
    pub position: Option<(SourceId, u64)>,
}

/// How many rows there are with each digest. A row that has an id goes by the digest of that alone.
pub type Census = HashMap<u64, u64>;

#[derive(Clone, Debug)]
pub enum ByContent {
    These(Census),
    AllBut(Census),
}

impl ByContent {
    /// Counts a row off, and says whether it is selected.
    pub fn takes(&mut self, digest: u64) -> bool {
        let (Self::These(census) | Self::AllBut(census)) = self;
        let is_listed = count_off(census, digest);
        is_listed == matches!(self, Self::These(_))
    }

    pub fn into_census(self) -> Census {
        let (Self::These(census) | Self::AllBut(census)) = self;
        census
    }
}

/// Takes one row of this digest out of the census, if it has one.
pub fn count_off(census: &mut Census, digest: u64) -> bool {
    census.get_mut(&digest).filter(|count| **count > 0).map(|count| *count -= 1).is_some()
}

/// That a column has a value.
#[derive(Debug)]
pub enum Condition {
    Label(Label),
    Weight(f32),
    Time(Millis),
    Id(String),
    Cell(Wanted),
}

impl Condition {
    pub fn new(column: &str, text: &str, options: &TableOptions) -> Result<Self, String> {
        let text = text.trim();
        let no_number = |_| format!("the weight {} is not a number", quoted(text));
        Ok(match Role::of(column, options) {
            Some(Role::Label) => Self::Label(Label::parse(text)),
            Some(Role::Weight) => Self::Weight(text.parse().map_err(no_number)?),
            Some(Role::Time) => {
                Self::Time(read_time(column, text, options.time_format.as_deref()).map_err(|fault| fault.message)?)
            }
            Some(Role::Id) => Self::Id(canonical_id(text).to_owned()),
            None => Self::Cell(Wanted::new(column, text)),
        })
    }
}

/// A feature's value, in each of the forms that a row can have it in.
#[derive(Debug)]
pub struct Wanted {
    pub column: String,
    /// The text, and how else a writer spells the same value.
    texts: Vec<String>,
    /// `None` also for a whole number that a row's value would round, so that no neighbour passes for it.
    number: Option<f32>,
    whole: Option<i128>,
}

impl Wanted {
    fn new(column: &str, text: &str) -> Self {
        let whole: Option<i128> = canonical_id(text).parse().ok();
        let flag = ["false", "true"].iter().position(|word| text.eq_ignore_ascii_case(word));
        let is_rounded = whole.is_some_and(|whole| whole.unsigned_abs() > FIRST_ROUNDED as u128);
        let number = text.parse::<f64>().ok().filter(|_| !is_rounded).or(flag.map(|flag| flag as f64));
        let mut texts = vec![text.to_owned()];
        texts.extend(
            whole.into_iter().flat_map(|_| [canonical_id(text).to_owned(), format!("{}.0", canonical_id(text))]),
        );
        Self { column: column.to_owned(), texts, number: number.map(|number| number as f32), whole }
    }

    /// Of the features that stand for it: a category, and a VW namespace's word.
    fn names(&self) -> impl Iterator<Item = String> {
        self.texts.iter().flat_map(|text| ["=", "^"].map(|between| format!("{}{between}{text}", self.column)))
    }

    pub fn is_in(&self, row: &Cells<'_>) -> bool {
        let column = Feature::parse(&self.column);
        let is_wanted = |value: Value<'_>| match value {
            Value::Number(number) => self.number == Some(number),
            Value::Whole(whole) => self.whole == Some(whole),
            Value::Text(text) => self.texts.iter().any(|wanted| wanted == text),
        };
        let is_entry = |&(feature, value): &(Feature<'_>, f32)| match feature {
            _ if feature == column => self.number == Some(value),
            Feature::Name(name) => name.starts_with(&self.column) && self.names().any(|wanted| wanted == name),
            Feature::Id(_) => false,
        };
        row.cells.iter().any(|cell| cell.column == column && is_wanted(cell.value)) || row.others.iter().any(is_entry)
    }

    /// A quick test that passes every packed row that has the value, and few others.
    pub fn sieve(&self, features: &Dictionary) -> impl Fn(Row<'_>) -> bool + use<> {
        let of_names: Vec<u32> = self.names().filter_map(|name| features.column(Feature::Name(&name))).collect();
        let of_number = features.column(Feature::parse(&self.column));
        let number = self.number.or(self.whole.map(|whole| whole as f64 as f32));
        move |row| {
            let mut value = 0.0;
            let mut has_name = false;
            row.for_each(|column, own| {
                has_name |= of_names.contains(&(column as u32));
                value = if of_number == Some(column as u32) { own as f32 } else { value };
            });
            has_name || (of_number.is_some() && number == Some(value))
        }
    }
}
