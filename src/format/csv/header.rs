//! A table's separator and the line that names its columns, which may stand below a title.

use std::borrow::Cow;

use foldhash::HashSet;

use super::cell::{Look, look};
use super::records::{Record, Records};
use crate::format::options::TableOptions;
use crate::format::roles::{is_label_name, is_time_name};
use crate::format::time::dates;
use crate::rows::{Cause, Fault};

/// The header is sought among this many records. More would allow a longer title, and keep a pipe waiting longer.
pub const SAMPLE_RECORDS: usize = 100;
const SEPARATORS: [u8; 4] = *b"|,;\t";

pub struct Header<'a> {
    /// As written. Where R has left the column of row names without one, that is an empty name.
    pub names: Vec<String>,
    pub line: u64,
    /// Whether lines above it were left out, other than blank ones and comments.
    pub has_title: bool,
    /// Whether it holds values, so that the table has no header at all.
    pub is_data: bool,
    /// How many of the sampled records below it have as many fields, and how many there are.
    pub fitting: usize,
    pub sampled: usize,
    pub body: Records<'a>,
}

/// One of the first records that is not blank.
struct Sampled<'a> {
    record: Record<'a>,
    fields: Vec<Cow<'a, str>>,
    rest: Records<'a>,
}

impl Sampled<'_> {
    /// The first field counts even if it is empty, as it is above an index.
    fn filled(&self) -> usize {
        1 + self.fields[1..].iter().filter(|field| !field.is_empty()).count()
    }

    fn has_values(&self) -> bool {
        self.fields.iter().any(|field| is_value(field))
    }

    fn is_comment(&self) -> bool {
        self.record.text.starts_with('#')
    }
}

pub fn is_value(field: &str) -> bool {
    look(field) != Look::NoNumber || dates::is_day(field)
}

/// Whether a field is the name of a column that an option or a habit gives a meaning.
pub fn is_known_name(field: &str, options: &TableOptions) -> bool {
    let is_series_time = options.series.is_some() && field.eq_ignore_ascii_case("ds");
    options.names(field) || is_label_name(field) || is_time_name(field) || is_series_time
}

impl<'a> Header<'a> {
    /// The reading under which the most records fit a header of two or more columns.
    pub fn find(text: &'a str, options: &TableOptions) -> Option<Self> {
        let text = text.trim_start_matches('\u{feff}');
        let (first, rest) = text.split_once('\n').unwrap_or((text, ""));
        let declared = first.trim_matches(['"', '\r']).strip_prefix("sep=").and_then(|rest| rest.bytes().next());
        if let Some(separator) = declared.filter(|&byte| byte.is_ascii() && byte != b'"') {
            return Self::under(Records { text: rest, separator, lines: 1 }, options);
        }
        let readings = SEPARATORS.map(|separator| Self::under(Records { text, separator, lines: 0 }, options));
        readings.into_iter().flatten().max_by_key(|header| {
            let is_known = header.names.iter().any(|name| is_known_name(name, options));
            let is_sound = !header.is_data && 2 * header.fitting >= header.sampled;
            (!header.is_data, is_sound, is_known && header.sampled > 0, header.fitting, header.names.len())
        })
    }

    /// The first line as the name of the only column.
    pub fn of_one_column(text: &'a str) -> Option<Self> {
        let sample = sample(Records { text, separator: b'\0', lines: 0 });
        let header = sample.first()?;
        let below = sample.len() - 1;
        Some(Self {
            names: vec![header.fields[0].to_string()],
            line: header.record.line,
            has_title: false,
            is_data: false,
            fitting: below,
            sampled: below,
            body: header.rest,
        })
    }

    fn under(records: Records<'a>, options: &TableOptions) -> Option<Self> {
        let sample = sample(records);
        let at = position(&sample, options)?;
        let header = &sample[at];
        let below = &sample[at + 1..];
        let mut names: Vec<String> = header.fields.iter().map(|name| name.to_string()).collect();
        // NumPy writes its header as a comment.
        if let Some(name) = names[0].strip_prefix("# ").filter(|name| !name.contains(' ')) {
            names[0] = name.to_owned();
        }
        while names.len() > 1 && names.last().is_some_and(String::is_empty) {
            names.pop();
        }
        if has_row_names(header, below) {
            names.insert(0, String::new());
        }
        let is_title = |above: &Sampled<'_>| !above.is_comment() && !is_fence(above.record.text);
        Some(Self {
            line: header.record.line,
            has_title: sample[..at].iter().any(is_title),
            is_data: is_data(&names, options),
            fitting: below.iter().filter(|row| fits(&row.fields, names.len())).count(),
            sampled: below.len(),
            body: header.rest,
            names,
        })
    }

    /// The same header, free of the text.
    pub fn without_body(self) -> Header<'static> {
        let Self { names, line, has_title, is_data, fitting, sampled, body } = self;
        Header { names, line, has_title, is_data, fitting, sampled, body: Records { text: "", ..body } }
    }

    /// The names, with a repeated `x` as `x.1`, as pandas has it.
    pub fn distinct_names(&self) -> Vec<String> {
        let mut repeats = foldhash::HashMap::<&str, usize>::default();
        let mut taken: HashSet<String> = self.names.iter().cloned().collect();
        let mut names = Vec::new();
        for name in &self.names {
            let count = repeats.entry(name).or_default();
            let mut distinct = name.clone();
            while *count > 0 && !name.is_empty() {
                distinct = format!("{name}.{count}");
                if taken.insert(distinct.clone()) {
                    break;
                }
                *count += 1;
            }
            *count += 1;
            names.push(distinct);
        }
        names
    }

    /// Whether a record below the header is a row. Blank ones, comments and the header again are none.
    #[inline]
    pub fn is_row(&self, record: &Record<'_>, fields: &[Cow<'_, str>]) -> Result<bool, Fault> {
        let width = self.names.len();
        if is_blank(fields) || is_fence(record.text) {
            return Ok(false);
        }
        if fits(fields, width) {
            let is_repeat = self.names.iter().zip(fields).all(|(name, field)| name == field);
            return Ok(!is_repeat || self.names.iter().all(|name| is_value(name)));
        }
        if record.text.starts_with("# ") {
            return Ok(false);
        }
        let advice = if fields.len() > width { "; a value that holds the separator needs quotes" } else { "" };
        let count = fields.len();
        Err(Cause::Syntax
            .fault(format!("the header on line {} has {width} fields, and this row has {count}{advice}", self.line)))
    }
}

fn is_blank(fields: &[Cow<'_, str>]) -> bool {
    fields.iter().all(|field| field.is_empty())
}

/// What stands around a table that was copied from Markdown.
#[inline]
pub fn is_fence(line: &str) -> bool {
    line.starts_with("```")
}

/// Separators at the end of a line add no fields.
#[inline]
fn fits(fields: &[Cow<'_, str>], width: usize) -> bool {
    fields.get(width..).is_some_and(is_blank)
}

fn sample(mut records: Records<'_>) -> Vec<Sampled<'_>> {
    let mut sample = Vec::new();
    let mut fields = Vec::new();
    let mut bytes = 0;
    while sample.len() < SAMPLE_RECORDS
        && (bytes < SAMPLE_BYTES || sample.len() < 2)
        && let Some(record) = records.read(&mut fields)
    {
        if !is_blank(&fields) {
            bytes += record.text.len();
            sample.push(Sampled { record, fields: fields.clone(), rest: records });
        }
    }
    sample
}

/// Of a very wide table, fewer records are sampled.
pub const SAMPLE_BYTES: usize = 1 << 20;

/// Which of the first records is the header.
fn position(sample: &[Sampled<'_>], options: &TableOptions) -> Option<usize> {
    let count_of = |width: usize| sample.iter().filter(|row| row.fields.len() == width).count();
    let widths = sample.iter().map(|row| row.fields.len()).filter(|&width| width > 1);
    let width = widths.rev().max_by_key(|&width| count_of(width))?;
    let of_width = |row: &&Sampled<'_>| row.fields.len() == width;
    let fullest = sample.iter().filter(of_width).map(Sampled::filled).max()?;
    // A spreadsheet pads its title with separators, and leaves gaps in a row of group names.
    let is_full = |row: &Sampled<'_>| row.filled() > 1 && 2 * row.filled() > fullest;
    let is_names = |row: &Sampled<'_>| is_full(row) && !row.has_values();
    let first = sample.iter().position(|row| of_width(&row) && is_full(row))?;

    let is_label = |field: &Cow<'_, str>| match &options.label {
        Some(label) => field.eq_ignore_ascii_case(label),
        None => field.len() > 1 && is_label_name(field),
    };
    let names_label = |row: &Sampled<'_>| row.fields.iter().any(is_label);
    let knows_any = |row: &Sampled<'_>| row.fields.iter().any(|field| is_known_name(field, options));
    if !sample[first].has_values() {
        let above_values = sample[first..].iter().take_while(|row| !row.has_values());
        let labelled = above_values.take(TITLE_RECORDS).position(|row| of_width(&row) && names_label(row));
        let is_settled = knows_any(&sample[first]) && !sample[first].is_comment();
        return Some(first + labelled.filter(|_| !is_settled).unwrap_or(0));
    }
    if names_label(&sample[first]) {
        return Some(first);
    }
    // The header may have more or fewer fields than the rows. Or the first record is part of a title.
    let above = sample[..first].iter().rposition(is_names).filter(|&at| at + 1 == first);
    let below = || sample.iter().take(first + TITLE_RECORDS).position(|row| is_names(row) && names_label(row));
    Some(above.or_else(below).unwrap_or(first))
}

/// How far below a record that could be the header one that names the label still goes before it.
const TITLE_RECORDS: usize = 10;

/// R's `write.table` starts each row with its name or number, and the header with nothing.
fn has_row_names(header: &Sampled<'_>, below: &[Sampled<'_>]) -> bool {
    let is_named = |(row, number): (&Sampled<'_>, u64)| {
        let is_name = row.record.text.starts_with('"') || (below.len() > 1 && row.fields[0].parse() == Ok(number));
        is_name && row.fields.len() == header.fields.len() + 1
    };
    below.iter().zip(1..).all(is_named) && below.iter().any(|row| !fits(&row.fields, header.fields.len()))
}

/// Numbers are names beside a known name, or where they rise as positions, years and wavelengths do.
fn is_data(names: &[String], options: &TableOptions) -> bool {
    let values: Vec<&String> = names.iter().filter(|name| is_value(name)).collect();
    if values.is_empty() || names.iter().any(|name| is_known_name(name, options)) {
        return false;
    }
    let numbers: Option<Vec<f64>> = values.iter().map(|name| name.parse().ok()).collect();
    !numbers.is_some_and(|numbers| {
        let counts_up = numbers.len() > 1 && numbers.windows(2).all(|pair| pair[1] == pair[0] + 1.0);
        counts_up || (numbers.len() >= RISING_NAMES && numbers.is_sorted_by(|a, b| a < b))
    })
}

/// Fewer values than this may rise by chance.
const RISING_NAMES: usize = 8;
