//! The feature columns of one table, read a row at a time.

use std::fmt::Write;

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_buffer::ScalarBuffer;
use arrow_schema::ArrowError;

use super::columns::{Keys, Numbers, Spans, Texts, field, narrow_pairs};
use super::layout::FeatureColumn;
use super::shape::Shape;
use crate::format::category::one_hot;
use crate::rows::{BatchBuilder, Cause, Column, Fault, Feature, PlainEntries};
use crate::warnings::Warnings;

enum Reader {
    /// `column` is kept once known, so a name is looked up once a batch.
    Number {
        name: String,
        column: Option<Column>,
        values: Numbers,
    },
    Category {
        name: String,
        values: Texts,
    },
    List(Box<List>),
    /// The common case of a list, whose rows can be copied whole.
    Plain(Spans, PlainEntries<ScalarBuffer<u32>, ScalarBuffer<f32>>),
}

/// Lists without keys are dense, and lists without values count their keys.
struct List {
    prefix: Option<String>,
    keys: Option<(Spans, Keys)>,
    values: Option<(Spans, Numbers)>,
    dense_if_keys_are_null: bool,
}

pub struct Features {
    warnings: Warnings,
    readers: Vec<Reader>,
    /// Room to build a feature's name.
    name: String,
}

impl Features {
    pub fn new(warnings: Warnings) -> Self {
        Self { warnings, readers: Vec::new(), name: String::new() }
    }

    pub fn add(&mut self, column: &FeatureColumn, arrays: Vec<ArrayRef>) -> Result<(), ArrowError> {
        let array = &arrays[0];
        let list = |list: &ArrayRef| Spans::of(list).map(Some);
        let pairs = |key: usize| -> Result<_, ArrowError> {
            let (spans, items) = Spans::of(array)?;
            Ok((Some((spans.clone(), field(&items, key)?)), Some((spans, field(&items, 1 - key)?))))
        };
        let prefix = column.prefixed.then(|| column.name.clone());
        let (keys, values) = match column.shape {
            Shape::Number | Shape::Category => return self.add_scalar(column.name.clone(), array),
            Shape::Record => {
                for (at, part) in array.as_struct().fields().iter().enumerate() {
                    let name = match &prefix {
                        Some(prefix) => format!("{prefix}[{}]", part.name()),
                        None => part.name().clone(),
                    };
                    self.add_scalar(name, &field(array, at)?)?;
                }
                return Ok(());
            }
            Shape::TwoLists => (list(array)?, list(&arrays[1])?),
            Shape::Vector { indices, values: at } => (list(&field(array, indices)?)?, list(&field(array, at)?)?),
            Shape::Map => pairs(0)?,
            Shape::PairList { key } => pairs(key)?,
            Shape::DenseList => (None, list(array)?),
            Shape::WordList => (list(array)?, None),
        };
        if let (None, Some((spans, ids)), Some((value_spans, values))) = (&prefix, &keys, &values)
            && spans == value_spans
            && let Some(entries) = narrow_pairs(ids, values).and_then(|(ids, values)| PlainEntries::new(ids, values))
        {
            self.readers.push(Reader::Plain(spans.clone(), entries));
            return Ok(());
        }
        let keys = keys.map(|(spans, items)| Keys::new(&items).map(|keys| (spans, keys))).transpose()?;
        let values = values.map(|(spans, items)| Numbers::new(&items).map(|values| (spans, values))).transpose()?;
        let dense_if_keys_are_null = column.shape != Shape::TwoLists;
        self.readers.push(Reader::List(Box::new(List { prefix, keys, values, dense_if_keys_are_null })));
        Ok(())
    }

    fn add_scalar(&mut self, name: String, array: &ArrayRef) -> Result<(), ArrowError> {
        self.readers.push(match Shape::of(array.data_type()) {
            Some(Shape::Number) => Reader::Number { name, column: None, values: Numbers::new(array)? },
            _ => Reader::Category { name, values: Texts::new(array)? },
        });
        Ok(())
    }

    /// About how many values there are in all rows.
    pub fn value_count(&self) -> usize {
        let count = |reader: &Reader| match reader {
            Reader::Number { values, .. } => values.len(),
            Reader::Category { .. } => 0,
            Reader::Plain(_, entries) => entries.len(),
            Reader::List(list) => list.values.as_ref().map_or(0, |(_, values)| values.len()),
        };
        self.readers.iter().map(count).sum()
    }

    #[inline]
    pub fn read(&mut self, row: usize, out: &mut BatchBuilder) -> Result<(), Fault> {
        for reader in &mut self.readers {
            match reader {
                Reader::Number { name, column, values } => {
                    let column = match *column {
                        Some(known) => known,
                        None => *column.insert(out.column(Feature::parse(name))?),
                    };
                    out.push(column, values.get(row).unwrap_or(0.0))?;
                }
                Reader::Category { name, values } => {
                    if let Some(category) = values.get(row)? {
                        out.feature(one_hot(name, category, &mut self.name, &self.warnings), 1.0)?;
                    }
                }
                Reader::Plain(spans, entries) => out.copy(entries, spans.get(row).unwrap_or_default()),
                Reader::List(list) => list.read(row, &mut self.name, out)?,
            }
        }
        Ok(())
    }
}

impl List {
    #[inline]
    fn read(&self, row: usize, name: &mut String, out: &mut BatchBuilder) -> Result<(), Fault> {
        let mut add = |feature: Feature<'_>, value: f64| match &self.prefix {
            None => out.feature(feature, value),
            Some(prefix) => {
                name.clear();
                write!(name, "{prefix}[{feature}]").expect("a String takes any text");
                out.feature(Feature::Name(name), value)
            }
        };
        let keys = self.keys.as_ref().and_then(|(spans, keys)| Some((spans.get(row)?, keys)));
        let Some((spans, values)) = &self.values else {
            let Some((mut span, words)) = keys else { return Ok(()) };
            return span.try_for_each(|at| words.get(at)?.map_or(Ok(()), |word| add(word, 1.0)));
        };
        let span = spans.get(row).unwrap_or_default();
        match keys {
            Some((key_span, keys)) if key_span.len() == span.len() => {
                key_span.zip(span).try_for_each(|(key, value)| {
                    let Some(value) = values.get(value) else { return Ok(()) };
                    add(keys.get(key)?.ok_or_else(|| Cause::Value.fault("a value has a null id"))?, value)
                })
            }
            None if self.dense_if_keys_are_null || span.is_empty() => {
                span.zip(0..).try_for_each(|(value, id)| add(Feature::Id(id), values.get(value).unwrap_or(0.0)))
            }
            _ => {
                let indices = keys.map_or(0, |(span, _)| span.len());
                Err(Cause::Syntax.fault(format!("the row has {indices} indices but {} values", span.len())))
            }
        }
    }
}
