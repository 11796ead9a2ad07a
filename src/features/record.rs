//! A row under its columns' names, which is the form that features are made from.

use std::borrow::Cow;

use crate::format::TableOptions;
use crate::rows::{BatchBuilder, BatchRow, Cells, Dictionary, Fault, Feature, Millis, Row, Value};

#[derive(Clone, Debug, PartialEq)]
pub enum Datum<'a> {
    Number(f32),
    /// A whole number too large for `f32` to keep its digits.
    Whole(i128),
    Text(Cow<'a, str>),
}

impl Datum<'_> {
    pub fn number(&self) -> Option<f32> {
        match *self {
            Self::Number(number) => Some(number),
            Self::Whole(number) => Some(number as f32),
            Self::Text(_) => None,
        }
    }

    /// How it is spelled as a category.
    pub fn text(&self) -> Cow<'_, str> {
        match self {
            Self::Number(number) => number.to_string().into(),
            Self::Whole(number) => number.to_string().into(),
            Self::Text(text) => Cow::Borrowed(text),
        }
    }
}

/// A cell that is not null.
#[derive(Clone, Debug, PartialEq)]
pub struct Field<'a> {
    pub column: Cow<'a, str>,
    pub datum: Datum<'a>,
}

#[derive(Debug)]
pub struct Record<'a> {
    pub time: Option<Millis>,
    pub fields: Vec<Field<'a>>,
    /// The features of a sparse row, or of a list in a table's.
    pub sparse: Vec<(Feature<'a>, f32)>,
    is_from_table: bool,
}

/// A feature's name, without a copy if it has one.
pub fn name_of(feature: Feature<'_>) -> Cow<'_, str> {
    match feature {
        Feature::Name(name) => name.into(),
        Feature::Id(id) => id.to_string().into(),
    }
}

impl<'a> Record<'a> {
    pub fn read(row: BatchRow<'a>) -> Self {
        Self::new(row.time, row.cells(), || row.entries().collect())
    }

    pub fn stored(row: Row<'a>, features: &'a Dictionary) -> Self {
        let named = |(column, value)| (features.feature(column), value);
        Self::new(row.time(), row.cells(features), || row.to_entries().into_iter().map(named).collect())
    }

    fn new(time: Option<Millis>, cells: Option<Cells<'a>>, entries: impl FnOnce() -> Vec<(Feature<'a>, f32)>) -> Self {
        let Some(Cells { cells, others }) = cells else {
            return Self { time, fields: Vec::new(), sparse: entries(), is_from_table: false };
        };
        let fields = cells.into_iter().map(|cell| Field {
            column: name_of(cell.column),
            datum: match cell.value {
                Value::Number(number) => Datum::Number(number),
                Value::Whole(number) => Datum::Whole(number),
                Value::Text(text) => Datum::Text(text.into()),
            },
        });
        Self { time, fields: fields.collect(), sparse: others, is_from_table: true }
    }

    /// The cell in the column that an option names.
    pub fn get(&self, name: &str) -> Option<&Datum<'a>> {
        self.position(name).map(|at| &self.fields[at].datum)
    }

    fn position(&self, name: &str) -> Option<usize> {
        let exact = self.fields.iter().position(|field| field.column == name);
        exact.or_else(|| self.fields.iter().position(|field| field.column.eq_ignore_ascii_case(name)))
    }

    /// Applies what the user said of the columns, but for leaving any out.
    pub fn reshape(&mut self, options: &TableOptions) {
        for name in options.categorical.iter().chain(&options.key_columns) {
            self.take_from_sparse(name);
            if let Some(at) = self.position(name) {
                let datum = &mut self.fields[at].datum;
                *datum = Datum::Text(datum.text().into_owned().into());
            }
        }
        let products: Vec<_> = options.cross.iter().filter_map(|product| self.product(product)).collect();
        self.fields.extend(products);
    }

    pub fn drop_ignored(&mut self, options: &TableOptions) {
        if !options.ignore.is_empty() {
            self.fields.retain(|field| !options.ignores(&field.column));
            self.sparse.retain(|&(feature, _)| !options.ignores(&name_of(feature)));
        }
    }

    fn take_from_sparse(&mut self, name: &str) {
        if let Some(at) = self.sparse.iter().position(|&(feature, _)| feature == Feature::parse(name)) {
            let (feature, value) = self.sparse.remove(at);
            self.fields.push(Field { column: name_of(feature), datum: Datum::Number(value) });
        }
    }

    /// Numbers multiply and categories combine. A number times a category is a number for each of its values.
    fn product(&self, factors: &str) -> Option<Field<'a>> {
        let names: Vec<&str> = factors.split('*').map(str::trim).collect();
        let mut number = None;
        let mut texts = Vec::new();
        for name in &names {
            let in_sparse = || self.sparse.iter().find(|&&(feature, _)| feature == Feature::parse(name));
            match self.get(name) {
                Some(Datum::Text(text)) => texts.push(&**text),
                Some(datum) => *number.get_or_insert(1.0) *= datum.number()?,
                None => *number.get_or_insert(1.0) *= in_sparse()?.1,
            }
        }
        let name = names.join("*");
        let texts = texts.join("*");
        match number {
            None => Some(Field { column: name.into(), datum: Datum::Text(texts.into()) }),
            Some(number) if !f32::is_finite(number) => None,
            Some(number) if texts.is_empty() => Some(Field { column: name.into(), datum: Datum::Number(number) }),
            Some(number) => {
                Some(Field { column: format!("{name}{PER_VALUE}{texts}]").into(), datum: Datum::Number(number) })
            }
        }
    }

    /// Adds the row's time and features to the open row of `out`.
    pub fn write(&self, out: &mut BatchBuilder) -> Result<(), Fault> {
        if let Some(time) = self.time {
            out.time(time);
        }
        if self.is_from_table {
            out.table_row();
        }
        for Field { column, datum } in &self.fields {
            let feature = Feature::parse(column);
            match *datum {
                // Where such a product is absent it is 0, and no null.
                Datum::Number(number) if !self.is_from_table || is_per_value(column) => {
                    out.feature(feature, number.into())?;
                }
                Datum::Number(number) => out.column(feature).and_then(|at| out.number_cell(at, number.into()))?,
                Datum::Whole(number) => out.column(feature).and_then(|at| out.whole_cell(at, number))?,
                Datum::Text(ref text) if self.is_from_table => out.category_cell(column, text)?,
                Datum::Text(ref text) => out.feature(Feature::Name(&format!("{column}={text}")), 1.0)?,
            }
        }
        self.sparse.iter().try_for_each(|&(feature, value)| out.feature(feature, value.into()))
    }
}

/// Opens the category's value in the name of a number times a category, as in `price*store[7]`.
const PER_VALUE: char = '[';

fn is_per_value(column: &str) -> bool {
    column.ends_with(']') && column.split_once(PER_VALUE).is_some_and(|(factors, _)| factors.contains('*'))
}
