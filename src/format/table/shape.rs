//! What a column can hold, from its Arrow type alone.

use arrow_schema::{DataType, Fields, TimeUnit};

use crate::format::roles;

/// How a column holds features.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Number,
    Category,
    /// Two top-level lists, `indices` and `values`.
    TwoLists,
    /// A struct with those two lists, such as a Spark ML vector. Null indices mean dense.
    Vector {
        indices: usize,
        values: usize,
    },
    Map,
    PairList {
        key: usize,
    },
    DenseList,
    WordList,
    /// A struct of numbers and categories.
    Record,
}

impl Shape {
    pub fn of(kind: &DataType) -> Option<Self> {
        Some(match kind {
            _ if is_number(kind) => Self::Number,
            _ if is_text(kind) => Self::Category,
            DataType::Dictionary(_, values) if is_text(values) || is_number(values) => Self::Category,
            DataType::Map(..) => Self::Map,
            DataType::Struct(fields) => match (field_at(fields, &["indices"]), field_at(fields, &["values"])) {
                (Some(indices), Some(values)) => Self::Vector { indices, values },
                _ if fields.iter().all(|field| Self::of(field.data_type()).is_some_and(Self::is_scalar)) => {
                    Self::Record
                }
                _ => return None,
            },
            _ => match item_type(kind)? {
                DataType::Struct(fields) if fields.len() == 2 => {
                    let key = field_at(fields, &["index", "indices", "id", "idx", "key", "name", "feature"]);
                    Self::PairList {
                        key: key.or(field_at(fields, &["value", "values", "val"]).map(|value| 1 - value))?,
                    }
                }
                item if is_number(item) => Self::DenseList,
                item if Self::of(item)? == Self::Category => Self::WordList,
                _ => return None,
            },
        })
    }

    pub fn is_scalar(self) -> bool {
        matches!(self, Self::Number | Self::Category)
    }
}

/// The type of the values, looking through a dictionary.
pub fn value_type(kind: &DataType) -> &DataType {
    match kind {
        DataType::Dictionary(_, values) => values,
        plain => plain,
    }
}

pub fn is_number(kind: &DataType) -> bool {
    kind.is_numeric() || matches!(kind, DataType::Boolean | DataType::Null)
}

/// Older writers leave strings unmarked, as binary.
pub fn is_text(kind: &DataType) -> bool {
    use DataType::*;
    matches!(kind, Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView)
}

pub fn is_instant(kind: &DataType) -> bool {
    matches!(kind, DataType::Timestamp(..) | DataType::Date32 | DataType::Date64)
}

/// The unit of a time of day or a duration.
pub fn span_unit(kind: &DataType) -> Option<TimeUnit> {
    match kind {
        DataType::Time32(unit) | DataType::Time64(unit) | DataType::Duration(unit) => Some(*unit),
        _ => None,
    }
}

pub fn item_type(kind: &DataType) -> Option<&DataType> {
    use DataType::*;
    match kind {
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) | FixedSizeList(item, _) => {
            Some(item.data_type())
        }
        _ => None,
    }
}

pub fn field_at(fields: &Fields, names: &[&str]) -> Option<usize> {
    fields.iter().position(|field| roles::is_one_of(field.name(), names))
}
