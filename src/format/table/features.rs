//! The feature columns of one table, read a row at a time.

use std::fmt::Write;

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Int64Type, UInt64Type};
use arrow_buffer::ScalarBuffer;
use arrow_schema::{ArrowError, DataType};

use super::columns::{Keys, Numbers, Spans, Texts, field, narrow_pairs};
use super::layout::FeatureColumn;
use super::shape::Shape;
use super::small_numbers::SmallNumbers;
use crate::format::category::add_category;
use crate::rows::{BatchBuilder, Cause, Column, Fault, Feature, PlainEntries};
use crate::warnings::Warnings;

enum Reader {
    SmallNumbers(SmallNumbers),
    /// `column` is kept once known, so a name is looked up once a batch.
    Number {
        name: String,
        column: Option<Column>,
        values: Numbers,
        /// The same values, if their type has more digits than `f64`.
        wholes: Option<Wholes>,
    },
    Category {
        name: String,
        values: Texts,
        /// The column of each distinct text, once it has been met.
        columns: Vec<Option<Column>>,
    },
    List(Box<List>),
    /// The common case of a list, whose rows can be copied whole.
    Plain(Spans, PlainEntries<ScalarBuffer<u32>, ScalarBuffer<f32>>),
}

enum Wholes {
    Signed(ScalarBuffer<i64>),
    Unsigned(ScalarBuffer<u64>),
    /// Databases keep large ids as decimals with no fraction.
    Decimal(ScalarBuffer<i128>),
}

impl Wholes {
    fn new(array: &ArrayRef) -> Option<Self> {
        match array.data_type() {
            DataType::Int64 => Some(Self::Signed(array.as_primitive::<Int64Type>().values().clone())),
            DataType::UInt64 => Some(Self::Unsigned(array.as_primitive::<UInt64Type>().values().clone())),
            DataType::Decimal128(_, 0) => Some(Self::Decimal(array.as_primitive::<Decimal128Type>().values().clone())),
            _ => None,
        }
    }

    /// `None` for a number beyond 64 bits.
    #[inline]
    fn get(&self, row: usize) -> Option<i128> {
        match self {
            Self::Signed(numbers) => Some(numbers[row].into()),
            Self::Unsigned(numbers) => Some(numbers[row].into()),
            Self::Decimal(numbers) => Some(numbers[row]).filter(|number| number.unsigned_abs() <= u64::MAX.into()),
        }
    }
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
    /// The open row's categories whose columns are known.
    categories: Vec<Column>,
    /// Room to build a feature's name.
    name: String,
}

impl Features {
    pub fn new(warnings: Warnings) -> Self {
        Self { warnings, readers: Vec::new(), categories: Vec::new(), name: String::new() }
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
        if Shape::of(array.data_type()) != Some(Shape::Number) {
            let values = Texts::new(array)?;
            self.readers.push(Reader::Category { name, columns: values.notes(), values });
            return Ok(());
        }
        // Numbers are read first, so that their columns follow each other and a row needs no sorting.
        let place =
            self.readers.partition_point(|reader| matches!(reader, Reader::Number { .. } | Reader::SmallNumbers(_)));
        let values = Numbers::new(array)?;
        match (values.small(), self.readers[..place].last_mut()) {
            (Some(small), Some(Reader::SmallNumbers(neighbours))) => neighbours.add(name, small),
            (Some(small), _) => {
                let mut numbers = SmallNumbers::default();
                numbers.add(name, small);
                self.readers.insert(place, Reader::SmallNumbers(numbers));
            }
            (None, _) => {
                self.readers.insert(place, Reader::Number { name, column: None, values, wholes: Wholes::new(array) });
            }
        }
        Ok(())
    }

    /// About how many values there are in all rows.
    pub fn value_count(&self) -> usize {
        let count = |reader: &Reader| match reader {
            Reader::Number { values, .. } => values.len(),
            Reader::SmallNumbers(numbers) => numbers.value_count(),
            Reader::Category { values, .. } => values.len(),
            Reader::Plain(_, entries) => entries.len(),
            Reader::List(list) => list.values.as_ref().map_or(0, |(_, values)| values.len()),
        };
        self.readers.iter().map(count).sum()
    }

    #[inline]
    pub fn read(&mut self, row: usize, out: &mut BatchBuilder) -> Result<(), Fault> {
        self.categories.clear();
        for reader in &mut self.readers {
            match reader {
                Reader::SmallNumbers(numbers) => {
                    out.table_row();
                    numbers.read(row, out)?;
                }
                Reader::Number { name, column, values, wholes } => {
                    out.table_row();
                    let column = match *column {
                        Some(known) => known,
                        None => *column.insert(out.column(Feature::parse(name))?),
                    };
                    match (values.get(row), wholes.as_ref().and_then(|wholes| wholes.get(row))) {
                        (None, _) => {}
                        (Some(_), Some(whole)) => out.whole_cell(column, whole)?,
                        (Some(number), None) => out.number_cell(column, number)?,
                    }
                }
                Reader::Category { name, values, columns } => {
                    out.table_row();
                    let key = values.key(row);
                    if let Some(column) = key.and_then(|key| columns[key]) {
                        self.categories.push(column);
                    } else if let Some(text) = values.get(row)? {
                        add_category(name, text, &self.warnings, out)?;
                        if let Some(key) = key {
                            columns[key] = out.take_category(name);
                            self.categories.extend(columns[key]);
                        }
                    }
                }
                Reader::Plain(spans, entries) => out.copy(entries, spans.get(row).unwrap_or_default()),
                Reader::List(list) => list.read(row, &mut self.name, out)?,
            }
        }
        out.category_cells(&mut self.categories);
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
