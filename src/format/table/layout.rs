//! What a table's columns mean, from its schema and the user's options.

use std::collections::HashSet;
use std::sync::{LazyLock, Mutex, PoisonError};

use arrow_schema::{DataType, Field, Fields, Schema};

use crate::format::roles::{self, Roles, listed};
use crate::format::{Purpose, TableOptions};
use crate::rows::quoted;

#[derive(Clone, Debug)]
pub enum Source {
    Stored(usize),
    Partition(String),
}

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

    fn is_scalar(self) -> bool {
        matches!(self, Self::Number | Self::Category)
    }
}

fn is_number(kind: &DataType) -> bool {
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

fn item_type(kind: &DataType) -> Option<&DataType> {
    use DataType::*;
    match kind {
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) | FixedSizeList(item, _) => {
            Some(item.data_type())
        }
        _ => None,
    }
}

fn field_at(fields: &Fields, names: &[&str]) -> Option<usize> {
    fields.iter().position(|field| roles::is_one_of(field.name(), names))
}

#[derive(Debug)]
pub struct FeatureColumn {
    pub name: String,
    pub shape: Shape,
    /// One column, or two for [`Shape::TwoLists`].
    pub sources: Vec<Source>,
    /// With several list columns, ids would collide, so each takes its column's name.
    pub prefixed: bool,
}

#[derive(Debug)]
pub struct Layout {
    pub label: Option<Source>,
    pub weight: Option<Source>,
    pub time: Option<Source>,
    pub time_may_be_day: bool,
    pub features: Vec<FeatureColumn>,
    /// The columns that must be decoded, in order.
    pub stored_columns: Vec<usize>,
}

impl Layout {
    pub fn find(
        schema: &Schema,
        partitions: &[(String, String)],
        options: &TableOptions,
        purpose: Purpose,
    ) -> Result<Self, String> {
        let mut columns: Vec<(Field, Source)> = schema
            .fields()
            .iter()
            .enumerate()
            .map(|(at, field)| (field.as_ref().clone(), Source::Stored(at)))
            .collect();
        for (key, value) in partitions.iter().filter(|(key, _)| is_wanted_partition(key, schema, options)) {
            columns.push((Field::new(key, DataType::Utf8View, true), Source::Partition(value.clone())));
        }
        let names: Vec<&str> = columns.iter().map(|(field, _)| field.name().as_str()).collect();
        let kinds: Vec<&DataType> = columns.iter().map(|(field, _)| field.data_type()).collect();
        let mut roles = Roles::find(&names, options)?;
        if options.features.is_empty() {
            let index = pandas_index(schema);
            roles.features.retain(|&at| !index.iter().any(|name| name == names[at]));
        }
        match purpose {
            Purpose::Learn => settle_roles(&mut roles, &names, &kinds, options)?,
            Purpose::Score => (roles.label, roles.weight, roles.time) = (None, None, None),
        }
        let chosen = choose_features(&roles.features, &names, &kinds, !options.features.is_empty())?;

        let mut used: Vec<usize> = [roles.label, roles.weight, roles.time].into_iter().flatten().collect();
        used.extend(chosen.iter().flat_map(|(_, columns)| columns));
        used.sort_unstable();
        used.dedup();
        log_once(&roles, &chosen, &used, &names);
        let source = |at: usize| columns[at].1.clone();
        let prefixed = chosen.iter().filter(|(shape, _)| !shape.is_scalar()).count() > 1;
        let features = (chosen.into_iter())
            .map(|(shape, at)| FeatureColumn {
                name: names[at[0]].to_owned(),
                shape,
                sources: at.into_iter().map(source).collect(),
                prefixed,
            })
            .collect();
        used.retain(|&at| at < schema.fields().len());
        Ok(Self {
            label: roles.label.map(source),
            weight: roles.weight.map(source),
            time: roles.time.map(source),
            time_may_be_day: roles.time.is_some_and(|at| roles::is_named_for_days(names[at])),
            features,
            stored_columns: used,
        })
    }
}

/// A partition stands in for a column if the user names it, or if it is the only label there is.
fn is_wanted_partition(key: &str, schema: &Schema, options: &TableOptions) -> bool {
    let has_label = schema.fields().iter().any(|field| roles::is_label_name(field.name()));
    options.may_use_partition(key) && field_at(schema.fields(), &[key]).is_none() && (options.names(key) || !has_label)
}

fn pandas_index(schema: &Schema) -> Vec<String> {
    let pandas = schema.metadata().get("pandas").and_then(|text| serde_json::from_str::<serde_json::Value>(text).ok());
    let columns = pandas.as_ref().and_then(|pandas| pandas["index_columns"].as_array());
    columns.into_iter().flatten().filter_map(|name| Some(name.as_str()?.to_owned())).collect()
}

/// Checks that the label, weight and time are there where needed, and are of a usable type.
fn settle_roles(roles: &mut Roles, names: &[&str], kinds: &[&DataType], options: &TableOptions) -> Result<(), String> {
    let mut instants = (0..kinds.len()).filter(|&at| is_instant(kinds[at]));
    if let (None, None, Some(only), None) = (roles.time, &options.time, instants.next(), instants.next()) {
        roles.time = Some(only);
    }
    let is_scalar = |kind: &DataType| Shape::of(kind).is_some_and(Shape::is_scalar);
    let is_time = |kind: &DataType| is_instant(kind) || is_scalar(kind);
    // A time of day has the name of a time, but cannot order rows.
    roles.time = roles.time.filter(|&at| options.time.is_some() || is_time(kinds[at]));
    let check =
        |found: Option<usize>, given: &Option<String>, option, usable: &dyn Fn(&DataType) -> bool| match (found, given)
        {
            (None, Some(name)) if name != "none" => Err(roles::missing(name, option, names)),
            (Some(at), _) if !usable(kinds[at]) => Err(wrong_type(at, option, names, kinds)),
            _ => Ok(()),
        };
    check(roles.label, &options.label, "--label-column", &is_scalar)?;
    check(roles.weight, &options.weight, "--weight-column", &is_number)?;
    check(roles.time, &options.time, "--time-column", &is_time)?;
    roles
        .label
        .map(drop)
        .ok_or_else(|| roles::unclear("no column is named label, target, y or class", "--label-column", names))
}

fn wrong_type(at: usize, option: &str, names: &[&str], kinds: &[&DataType]) -> String {
    roles::unclear(
        &format!("{} has the unusable type {}", quoted(names[at]), quoted(kinds[at].to_string())),
        option,
        names,
    )
}

fn choose_features(
    candidates: &[usize],
    names: &[&str],
    kinds: &[&DataType],
    by_user: bool,
) -> Result<Vec<(Shape, Vec<usize>)>, String> {
    const OPTION: &str = "--feature-columns";
    let list_named = |wanted| {
        candidates.iter().copied().find(|&at| roles::is_one_of(names[at], &[wanted]) && item_type(kinds[at]).is_some())
    };
    let lists = list_named("indices").zip(list_named("values"));
    let mut chosen: Vec<_> = lists.iter().map(|&(indices, values)| (Shape::TwoLists, vec![indices, values])).collect();
    if lists.is_some() && !by_user {
        return Ok(chosen);
    }
    for &at in candidates.iter().filter(|&&at| lists.is_none_or(|(indices, values)| at != indices && at != values)) {
        match Shape::of(kinds[at]) {
            // Read as a dense list, ids would pass for values.
            Some(_) if !by_user && list_named("indices") == Some(at) => {
                return Err(roles::unclear("there are indices but no values", OPTION, names));
            }
            Some(shape) => chosen.push((shape, vec![at])),
            None if by_user || kinds[at].is_nested() => return Err(wrong_type(at, OPTION, names, kinds)),
            None => {}
        }
    }
    if !by_user && chosen.len() > 1 && chosen.iter().any(|(shape, _)| !shape.is_scalar()) {
        chosen.retain(|(shape, at)| !shape.is_scalar() && roles::is_one_of(names[at[0]], &["features"]));
        if chosen.len() != 1 {
            return Err(roles::unclear("a list column stands beside other possible features", OPTION, names));
        }
    }
    if chosen.is_empty() {
        return Err(roles::unclear("no column holds features", OPTION, names));
    }
    Ok(chosen)
}

/// Says how a table is read, the first time that such a table is seen.
fn log_once(roles: &Roles, chosen: &[(Shape, Vec<usize>)], used: &[usize], names: &[&str]) {
    static SAID: LazyLock<Mutex<HashSet<String>>> = LazyLock::new(Mutex::default);
    let list = |columns: Vec<usize>| listed(columns.into_iter().map(|at| names[at]));
    let parts = [
        ("label", Vec::from_iter(roles.label)),
        ("weight", Vec::from_iter(roles.weight)),
        ("time", Vec::from_iter(roles.time)),
        ("features", chosen.iter().flat_map(|(_, columns)| columns.clone()).collect()),
        ("not used", (0..names.len()).filter(|at| used.binary_search(at).is_err()).collect()),
    ];
    let parts = parts.into_iter().filter(|(_, columns)| !columns.is_empty());
    let text = parts.map(|(role, columns)| format!("{role}: {}", list(columns))).collect::<Vec<_>>().join("; ");
    let mut said = SAID.lock().unwrap_or_else(PoisonError::into_inner);
    if said.len() < 1000 && said.insert(text.clone()) {
        tracing::info!("columns are read as {text}");
    }
}
