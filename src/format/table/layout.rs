//! What a table's columns mean, from its schema and the user's options.

use std::collections::HashSet;
use std::sync::{LazyLock, Mutex, PoisonError};

use arrow_schema::{DataType, Field, Schema};

use super::pandas::{Decoding, Notes};
use super::shape::{Shape, field_at, is_instant, is_number, item_type, span_unit, value_type};
use crate::format::files::partitions::Partition;
use crate::format::options::{Purpose, TableOptions};
use crate::format::roles::{self, FEATURE_COLUMNS, ID_COLUMN, LABEL_COLUMN, Roles, TIME_COLUMN, WEIGHT_COLUMN, listed};
use crate::rows::quoted;
use crate::spelling::{OptionName, option};

/// No more layouts than this are logged, so that ever new schemas cannot fill the log or the memory.
const MAX_LOGGED_LAYOUTS: usize = 1000;

#[derive(Clone, Debug)]
pub enum Source {
    Stored(usize),
    Encoded(usize, Decoding),
    Partition(String, DataType),
}

impl Source {
    /// Its position in the table, if it is one of the table's own columns.
    pub fn column(&self) -> Option<usize> {
        match self {
            Self::Stored(at) | Self::Encoded(at, _) => Some(*at),
            Self::Partition(..) => None,
        }
    }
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
    pub id: Option<Source>,
    /// The name and source of the time, or of each of its parts.
    pub time: Vec<(String, Source)>,
    pub features: Vec<FeatureColumn>,
    /// The columns that must be decoded, in order.
    pub stored_columns: Vec<usize>,
}

impl Layout {
    pub fn find(
        schema: &Schema,
        partitions: &[Partition],
        options: &TableOptions,
        purpose: Purpose,
    ) -> Result<Self, String> {
        let pandas = Notes::of(schema);
        let mut columns: Vec<(Field, Source)> = Vec::new();
        for (at, field) in schema.fields().iter().enumerate() {
            let (kind, decoding) = pandas.meaning(field, &options.warnings);
            let source = decoding.map_or(Source::Stored(at), |decoding| Source::Encoded(at, decoding));
            columns.push((Field::new(field.name(), kind, true), source));
        }
        let mut unused_keys = Vec::new();
        for partition in partitions.iter().filter(|partition| field_at(schema.fields(), &[&partition.key]).is_none()) {
            if partition.declared.is_some() || is_wanted_partition(partition, schema, options) {
                let kind = partition.declared.clone().unwrap_or(DataType::Utf8View);
                let field = Field::new(&partition.key, kind.clone(), true);
                columns.push((field, Source::Partition(partition.value.clone(), kind)));
            } else {
                unused_keys.push(partition);
            }
        }
        let names: Vec<&str> = columns.iter().map(|(field, _)| field.name().as_str()).collect();
        let kinds: Vec<&DataType> = columns.iter().map(|(field, _)| field.data_type()).collect();
        let mut roles = Roles::find(&names, options)?;
        if options.features.is_empty() {
            roles.features.retain(|&at| !pandas.is_index(names[at]) || options.asks_for(names[at]));
        }
        // An ignored column is still stored, unless it is more than a row's cell can hold.
        let is_scalar = |at: usize| Shape::of(kinds[at]).is_some_and(Shape::is_scalar);
        roles.features.retain(|&at| is_scalar(at) || !options.ignores(names[at]));
        if roles.time.is_none() && options.time.is_none() {
            // A stored timestamp goes before a period.
            roles.time = only_instant(schema.fields().iter().map(|field| field.data_type()))
                .or_else(|| only_instant(kinds.iter().copied()));
        }
        if options.series.is_some() {
            roles.complete_for_series(&names, |at| kinds[at].is_numeric(), options, purpose);
            if !roles.time.is_some_and(|at| is_time(kinds[at])) && options.time.is_none() {
                return Err(roles::unclear("no one column holds the time", TIME_COLUMN, &names));
            }
        }
        match purpose {
            Purpose::Learn => {
                // Whoever lists the features has left the others out on purpose.
                for partition in unused_keys.iter().filter(|_| options.features.is_empty()) {
                    partition.warn_beside_table(options);
                }
                settle_roles(&mut roles, &names, &kinds, options)?;
                if !roles.are_labels() {
                    check_named_columns(&roles, &names, options)?;
                }
            }
            Purpose::Score => {
                roles.label = None;
                // A row with an id may be held, and then learned.
                let has_id = roles.id.is_some();
                roles.weight = roles.weight.filter(|&at| has_id && is_number(value_type(kinds[at])));
                roles.time = roles.time.filter(|&at| (options.auto || has_id) && is_time(kinds[at]));
            }
        }
        let mut chosen = choose_features(&roles.features, &names, &kinds, !options.features.is_empty())?;
        if chosen.is_empty() && !roles.are_labels() && !(options.auto && roles.time.is_some()) {
            return Err(roles::unclear("no column holds features", FEATURE_COLUMNS, &names));
        }

        if let Some(seen) = &options.series {
            for (shape, _) in chosen.iter_mut().filter(|(_, at)| options.asks_for(names[at[0]])) {
                *shape = if shape.is_scalar() { Shape::Category } else { *shape };
            }
            let read = Roles { features: chosen.iter().map(|(_, at)| at[0]).collect(), ..roles.clone() };
            read.tell(seen, &names, |at| value_type(kinds[at]));
        }

        let mut used: Vec<usize> =
            [roles.label, roles.weight, roles.id].into_iter().flatten().chain(roles.time_columns()).collect();
        used.extend(chosen.iter().flat_map(|(_, columns)| columns));
        used.sort_unstable();
        used.dedup();
        let all_names: Vec<&str> =
            names.iter().copied().chain(unused_keys.iter().map(|partition| &*partition.key)).collect();
        // A forecast tells what it found itself.
        if options.series.is_none() {
            log_once(&roles, &chosen, &used, &all_names);
        }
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
            id: roles.id.map(source),
            time: roles.time_columns().map(|at| (names[at].to_owned(), source(at))).collect(),
            features,
            stored_columns: used,
        })
    }
}

/// A partition stands in for a column if the user names it, or if it is the only label there is.
fn is_wanted_partition(partition: &Partition, schema: &Schema, options: &TableOptions) -> bool {
    let has_label = schema.fields().iter().any(|field| roles::is_label_name(field.name()));
    partition.may_be_column(options) && (options.names(&partition.key) || !has_label)
}

/// The position of the timestamp or date among these types, if there is just one.
fn only_instant<'a>(kinds: impl Iterator<Item = &'a DataType>) -> Option<usize> {
    let mut instants = kinds.enumerate().filter(|(_, kind)| is_instant(kind));
    let (first, _) = instants.next()?;
    instants.next().is_none().then_some(first)
}

fn is_time(kind: &DataType) -> bool {
    is_instant(kind) || Shape::of(kind).is_some_and(Shape::is_scalar)
}

/// A mistyped name would quietly give another model.
fn check_named_columns(roles: &Roles, names: &[&str], options: &TableOptions) -> Result<(), String> {
    for (key, name) in options.asked_for() {
        let at = roles::position(names, name).ok_or_else(|| roles::missing(name, option(key), names))?;
        if !roles.features.contains(&at) {
            return Err(format!("{} names {}, which is the label, weight, time or id", option(key), quoted(name)));
        }
    }
    let ignored = options.ignore.iter().map(|name| (option("ignore"), name));
    for (option, name) in ignored.chain(options.id.iter().map(|name| (ID_COLUMN, name))) {
        if roles::position(names, name).is_none() {
            options.warnings.add("absent column", name, roles::missing(name, option, names));
        }
    }
    Ok(())
}

/// Checks that the label, weight and time are there where needed, and are of a usable type.
fn settle_roles(roles: &mut Roles, names: &[&str], kinds: &[&DataType], options: &TableOptions) -> Result<(), String> {
    let is_scalar = |kind: &DataType| Shape::of(kind).is_some_and(Shape::is_scalar);
    // A time of day has the name of a time, but cannot order rows.
    roles.time = roles.time.filter(|&at| options.time.is_some() || is_time(kinds[at]));
    let check = |found: Option<usize>, given: &Option<String>, option, is_usable: &dyn Fn(&DataType) -> bool| match (
        found, given,
    ) {
        (None, Some(name)) if name != "none" => Err(roles::missing(name, option, names)),
        (Some(at), _) if !is_usable(kinds[at]) => Err(wrong_type(at, option, names, kinds)),
        _ => Ok(()),
    };
    // Rows with ids may come without their labels, and those labels without the rows' other columns.
    let needed = |name: &Option<String>, is_needed: bool| name.clone().filter(|_| is_needed);
    let time = needed(&options.time, !roles.are_labels());
    check(roles.id, &None, ID_COLUMN, &|kind| is_scalar(kind) || matches!(kind, DataType::FixedSizeBinary(_)))?;
    check(roles.label, &needed(&options.label, roles.id.is_none()), LABEL_COLUMN, &is_scalar)?;
    check(roles.weight, &needed(&options.weight, !roles.are_labels()), WEIGHT_COLUMN, &|kind| {
        is_number(value_type(kind))
    })?;
    let absent_part = options.time_parts().find(|part| roles::position(names, part).is_none());
    if let Some(part) = absent_part.filter(|part| time.is_some() && roles.time.is_none() && *part != "none") {
        return Err(roles::missing(part, TIME_COLUMN, names));
    }
    for &at in &roles.later_time_parts {
        check(Some(at), &options.time, TIME_COLUMN, &|kind| is_time(kind) || span_unit(value_type(kind)).is_some())?;
    }
    check(roles.time, &time, TIME_COLUMN, &is_time)?;
    if roles.label.is_none() && roles.id.is_none() {
        return Err(roles::unclear("no column is named label, target, y or class", LABEL_COLUMN, names));
    }
    Ok(())
}

fn wrong_type(at: usize, option: OptionName, names: &[&str], kinds: &[&DataType]) -> String {
    let doubt = format!("{} has the unusable type {}", quoted(names[at]), quoted(kinds[at].to_string()));
    roles::unclear(&doubt, option, names)
}

/// The shape and the columns of each source of features. `by_user` says that the user named the candidates.
fn choose_features(
    candidates: &[usize],
    names: &[&str],
    kinds: &[&DataType],
    by_user: bool,
) -> Result<Vec<(Shape, Vec<usize>)>, String> {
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
                return Err(roles::unclear("there are indices but no values", FEATURE_COLUMNS, names));
            }
            Some(shape) => chosen.push((shape, vec![at])),
            None if by_user || kinds[at].is_nested() => return Err(wrong_type(at, FEATURE_COLUMNS, names, kinds)),
            None => {}
        }
    }
    if !by_user && chosen.len() > 1 && chosen.iter().any(|(shape, _)| !shape.is_scalar()) {
        chosen.retain(|(shape, at)| !shape.is_scalar() && roles::is_one_of(names[at[0]], &["features"]));
        if chosen.len() != 1 {
            return Err(roles::unclear("a list column stands beside other possible features", FEATURE_COLUMNS, names));
        }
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
        ("id", Vec::from_iter(roles.id)),
        ("time", roles.time_columns().collect()),
        ("features", chosen.iter().flat_map(|(_, columns)| columns.clone()).collect()),
        ("not used", (0..names.len()).filter(|at| used.binary_search(at).is_err()).collect()),
    ];
    let parts = parts.into_iter().filter(|(_, columns)| !columns.is_empty());
    let text = parts.map(|(role, columns)| format!("{role}: {}", list(columns))).collect::<Vec<_>>().join("; ");
    let mut said = SAID.lock().unwrap_or_else(PoisonError::into_inner);
    if said.len() < MAX_LOGGED_LAYOUTS && said.insert(text.clone()) {
        tracing::info!("columns are read as {text}");
    }
}
