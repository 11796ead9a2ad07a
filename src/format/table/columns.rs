//! Arrow's many types, narrowed to the few that rows are read from.

use std::borrow::Cow;
use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Int32Type, Int64Type};
use arrow_array::{Array, ArrayRef, BinaryViewArray, BooleanArray, Float64Array, Int64Array, UInt64Array};
use arrow_array::{Int32Array, StringArray};
use arrow_buffer::{NullBuffer, ScalarBuffer};
use arrow_schema::ArrowError;
use arrow_schema::{DataType, Field, TimeUnit};

use super::shape::{self, is_instant, is_text};
use crate::format::time::dates::{self, OrderTally};
use crate::format::time::parts::TimeCell;
use crate::rows::{BatchBuilder, Cause, FIRST_ROUNDED, Fault, Feature, LabelCode, quoted};
use arrow_cast::cast;

/// Below this, a little under 2^53, an `f64` holds every whole number.
const EXACT_FLOAT_IDS: f64 = 9e15;

/// The type of the values, looking through a dictionary.
fn value_type(array: &ArrayRef) -> &DataType {
    shape::value_type(array.data_type())
}

pub struct Numbers(Float64Array);

impl Numbers {
    pub fn new(array: &ArrayRef) -> Result<Self, ArrowError> {
        // A cast would turn text that is no number into a null, in silence.
        if is_text(value_type(array)) {
            return Err(ArrowError::CastError("feature values must be numbers, not text".into()));
        }
        Ok(Self(cast(array, &DataType::Float64)?.as_primitive().clone()))
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub fn get(&self, at: usize) -> Option<f64> {
        self.0.is_valid(at).then(|| self.0.values()[at])
    }

    /// The numbers as a row holds them, with NaN for a null, if none is so large that it needs more care.
    pub fn small(&self) -> Option<Vec<f32>> {
        let mut narrow: Vec<f32> = self.0.values().iter().map(|&number| number as f32).collect();
        if let Some(nulls) = self.0.nulls() {
            for row in (!nulls.inner()).set_indices() {
                narrow[row] = f32::NAN;
            }
        }
        // A fold rather than `any`: with no early exit, the loop is vectorised.
        let has_large =
            narrow.iter().fold(false, |has_large, number| has_large | (number.abs() >= FIRST_ROUNDED as f32));
        (!has_large).then_some(narrow)
    }
}

pub enum Texts {
    Plain(BinaryViewArray),
    /// Each cell's key, and the distinct texts.
    Keyed(Int32Array, StringArray),
}

impl Texts {
    pub fn new(array: &ArrayRef) -> Result<Self, ArrowError> {
        if let Some(dictionary) = array.as_dictionary_opt::<Int32Type>()
            && let Some(texts) = dictionary.values().as_string_opt().filter(|texts| texts.null_count() == 0)
        {
            return Ok(Self::Keyed(dictionary.keys().clone(), texts.clone()));
        }
        Self::plain(array).map(Self::Plain)
    }

    /// The text of each cell, whatever its type.
    pub fn plain(array: &ArrayRef) -> Result<BinaryViewArray, ArrowError> {
        use DataType::*;
        let binary = matches!(value_type(array), Binary | LargeBinary | BinaryView);
        let text = if binary { array.clone() } else { cast(array, &Utf8View)? };
        let texts = cast(&text, &BinaryView)?.as_binary_view().clone();
        if value_type(array).is_floating() {
            return Ok(without_points(&texts, &Numbers::new(array)?));
        }
        Ok(texts)
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Plain(texts) => texts.len(),
            Self::Keyed(keys, _) => keys.len(),
        }
    }

    /// Room to note what each distinct text was found to mean, by [`Self::key`].
    pub fn notes<T: Clone>(&self) -> Vec<Option<T>> {
        match self {
            Self::Plain(_) => Vec::new(),
            Self::Keyed(_, texts) => vec![None; texts.len()],
        }
    }

    /// Cells with one key have one text. `None` for a null, and where there are no keys.
    #[inline(always)]
    pub fn key(&self, at: usize) -> Option<usize> {
        let Self::Keyed(keys, _) = self else { return None };
        keys.is_valid(at).then(|| keys.values()[at] as usize)
    }

    #[inline(always)]
    pub fn get(&self, at: usize) -> Result<Option<&str>, Fault> {
        let bytes = match self {
            Self::Keyed(_, texts) => return Ok(self.key(at).map(|key| texts.value(key))),
            Self::Plain(texts) if texts.is_null(at) => return Ok(None),
            Self::Plain(texts) => texts.value(at),
        };
        str::from_utf8(bytes).map(Some).map_err(|_| Cause::Value.fault(format!("{} is not UTF-8 text", quoted(bytes))))
    }
}

/// One gap turns a pandas column of integers into floats, and must not rename its categories.
fn without_points(texts: &BinaryViewArray, numbers: &Numbers) -> BinaryViewArray {
    let name = |(row, text)| match numbers.get(row).filter(|number| !number.is_nan())? {
        whole if whole.fract() == 0.0 && whole.abs() < i64::MAX as f64 => {
            Some(Cow::Owned((whole as i64).to_string().into_bytes()))
        }
        _ => Option::<&[u8]>::map(text, Cow::Borrowed),
    };
    texts.iter().enumerate().map(name).collect()
}

pub enum Labels {
    Numbers(Numbers),
    /// With the code that each distinct text has in the batch.
    Texts(Texts, Vec<Option<LabelCode>>),
}

impl Labels {
    pub fn new(array: &ArrayRef) -> Result<Self, ArrowError> {
        if value_type(array).is_numeric() || array.data_type().is_null() {
            Numbers::new(array).map(Self::Numbers)
        } else {
            let texts = Texts::new(array)?;
            let codes = texts.notes();
            Ok(Self::Texts(texts, codes))
        }
    }

    #[inline]
    pub fn read(&mut self, row: usize, out: &mut BatchBuilder) -> Result<(), Fault> {
        match self {
            Self::Numbers(numbers) => {
                numbers.get(row).filter(|label| !label.is_nan()).map_or(Ok(()), |label| out.number_label(label))
            }
            Self::Texts(texts, codes) => {
                let key = texts.key(row);
                if let Some(code) = key.and_then(|key| codes[key]) {
                    out.repeat_label(code);
                } else if let Some(label) = texts.get(row)? {
                    out.text_label(label)?;
                    if let Some(key) = key {
                        codes[key] = out.label_code();
                    }
                }
                Ok(())
            }
        }
    }
}

pub enum Times {
    Millis(Int64Array),
    Spans(Int64Array),
    Numbers(Numbers),
    Texts(Texts),
}

impl Times {
    pub fn new(array: &ArrayRef) -> Result<Self, ArrowError> {
        if is_instant(value_type(array)) {
            let millis = cast(array, &DataType::Timestamp(TimeUnit::Millisecond, None))?;
            Ok(Self::Millis(cast(&millis, &DataType::Int64)?.as_primitive().clone()))
        } else if let Some(unit) = shape::span_unit(value_type(array)) {
            let counts = cast(&cast(array, value_type(array))?, &DataType::Int64)?;
            let millis = |count: i64| match unit {
                TimeUnit::Second => count.saturating_mul(1000),
                TimeUnit::Millisecond => count,
                TimeUnit::Microsecond => count / 1000,
                TimeUnit::Nanosecond => count / 1_000_000,
            };
            Ok(Self::Spans(counts.as_primitive::<Int64Type>().unary(millis)))
        } else if is_text(value_type(array)) {
            Texts::new(array).map(Self::Texts)
        } else {
            Numbers::new(array).map(Self::Numbers)
        }
    }

    #[inline(always)]
    pub fn get(&self, row: usize) -> Result<Option<TimeCell<'_>>, Fault> {
        Ok(match self {
            Self::Millis(times) => times.is_valid(row).then(|| TimeCell::Instant(times.value(row))),
            Self::Spans(spans) => spans.is_valid(row).then(|| TimeCell::Span(spans.value(row))),
            Self::Numbers(numbers) => numbers.get(row).filter(|time| !time.is_nan()).map(TimeCell::Number),
            Self::Texts(texts) => texts.get(row)?.map(TimeCell::Text),
        })
    }
}

/// Adds the dates in a column of text to `tally`.
pub fn tally_dates(array: &ArrayRef, tally: &mut OrderTally) -> Result<(), ArrowError> {
    let texts = Texts::new(array)?;
    for readings in (0..array.len()).filter_map(|row| dates::day_readings(texts.get(row).ok()??.trim())) {
        tally.add(&readings);
    }
    Ok(())
}

/// Feature ids or names.
pub enum Keys {
    Signed(Int64Array),
    Unsigned(UInt64Array),
    /// pandas turns a list of integers with a gap in it into floats.
    Floats(Numbers),
    Names(Texts),
}

impl Keys {
    pub fn new(array: &ArrayRef) -> Result<Self, ArrowError> {
        Ok(match value_type(array) {
            kind if kind.is_signed_integer() => Self::Signed(cast(array, &DataType::Int64)?.as_primitive().clone()),
            kind if kind.is_unsigned_integer() => {
                Self::Unsigned(cast(array, &DataType::UInt64)?.as_primitive().clone())
            }
            kind if is_text(kind) => Self::Names(Texts::new(array)?),
            _ => Self::Floats(Numbers::new(array)?),
        })
    }

    #[inline]
    pub fn get(&self, at: usize) -> Result<Option<Feature<'_>>, Fault> {
        let bad =
            |id: &dyn std::fmt::Display| Cause::Value.fault(format!("the id {id} is not a whole number of 0 or more"));
        Ok(match self {
            Self::Signed(ids) if ids.is_valid(at) => {
                Some(Feature::Id(ids.value(at).try_into().map_err(|_| bad(&ids.value(at)))?))
            }
            Self::Unsigned(ids) if ids.is_valid(at) => Some(Feature::Id(ids.value(at))),
            Self::Signed(_) | Self::Unsigned(_) => None,
            Self::Floats(ids) => match ids.get(at) {
                Some(id) if id.fract() != 0.0 || !(0.0..EXACT_FLOAT_IDS).contains(&id) => return Err(bad(&id)),
                id => id.map(|id| Feature::Id(id as u64)),
            },
            Self::Names(names) => names.get(at)?.map(Feature::parse),
        })
    }
}

/// Where each row's items lie in the item array of a list or a map.
#[derive(Clone, PartialEq)]
pub struct Spans {
    offsets: Vec<usize>,
    nulls: Option<NullBuffer>,
}

impl Spans {
    /// The spans of a list or map column, and just the items that its rows use.
    pub fn of(array: &ArrayRef) -> Result<(Self, ArrayRef), ArrowError> {
        let (mut offsets, items): (Vec<usize>, ArrayRef) = match array.data_type() {
            DataType::Map(..) => {
                let map = array.as_map();
                (map.offsets().iter().map(|&at| at as usize).collect(), std::sync::Arc::new(map.entries().clone()))
            }
            DataType::List(_) => {
                let list = array.as_list::<i32>();
                (list.offsets().iter().map(|&at| at as usize).collect(), list.values().clone())
            }
            DataType::LargeList(_) => {
                let list = array.as_list::<i64>();
                (list.offsets().iter().map(|&at| at as usize).collect(), list.values().clone())
            }
            DataType::FixedSizeList(item, _) | DataType::ListView(item) | DataType::LargeListView(item) => {
                let item = Field::new_list_field(item.data_type().clone(), true);
                return Self::of(&cast(array, &DataType::LargeList(item.into()))?);
            }
            other => return Err(ArrowError::CastError(format!("expected a list, found {other}"))),
        };
        let first = offsets[0];
        let last = offsets[array.len()];
        for offset in &mut offsets {
            *offset -= first;
        }
        Ok((Self { offsets, nulls: array.nulls().cloned() }, items.slice(first, last - first)))
    }

    #[inline]
    pub fn get(&self, row: usize) -> Option<Range<usize>> {
        self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)).then(|| self.offsets[row]..self.offsets[row + 1])
    }
}

/// Small whole ids and their values as 32-bit arrays with no nulls, if that is what they are.
pub fn narrow_pairs(ids: &ArrayRef, values: &ArrayRef) -> Option<(ScalarBuffer<u32>, ScalarBuffer<f32>)> {
    if !ids.data_type().is_integer() || !values.data_type().is_floating() {
        return None;
    }
    // The cast makes a null of an id that does not fit.
    let ids = cast(ids, &DataType::Int32).ok()?;
    if ids.null_count() > 0 || values.null_count() > 0 {
        return None;
    }
    let values = cast(values, &DataType::Float32).ok()?;
    Some((
        ids.as_primitive::<Int32Type>().values().inner().clone().into(),
        values.as_primitive::<Float32Type>().values().clone(),
    ))
}

/// A struct's field, null wherever the struct is.
pub fn field(array: &ArrayRef, at: usize) -> Result<ArrayRef, ArrowError> {
    let field = array.as_struct().column(at);
    match array.nulls().filter(|nulls| nulls.null_count() > 0) {
        Some(nulls) => arrow_select::nullif::nullif(field, &BooleanArray::new(!nulls.inner(), None)),
        None => Ok(field.clone()),
    }
}
