//! Each column's type, from the tally of all its cells.

use super::cell::Mark;
use super::tally::Tally;
use crate::format::options::TableOptions;
use crate::rows::{Feature, quoted};

/// A column keeps its type while at most one cell in this many is of another. A lower number would mend
/// dirtier columns, and take more columns of codes for amounts.
const CELLS_PER_STRAY: u64 = 10;
/// In a short table, this many are few as long as they are outnumbered.
const FEW_STRAYS: u64 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Empty,
    Wholes,
    Longs,
    Numbers(Mark),
    Flags,
    Days,
    Text,
    /// Text in which `None` is a class like any other.
    Classes,
    /// Text in which only an empty cell is null, since `NA` may be Namibia.
    Keys,
    /// Days since the end of 1899, as spreadsheets count them.
    Serials(Mark),
}

pub fn settle(names: &[String], tallies: &[Tally], separator: u8, options: &TableOptions) -> Vec<Kind> {
    let of_numbers = || tallies.iter().filter(|tally| is_numbers(tally));
    let usual = clear_mark([0, 1].map(|mark| of_numbers().map(|tally| tally.only[mark]).sum()));
    let kind = |(name, tally): (&String, &Tally)| {
        let known = options.known_features.as_ref();
        let was_numbers = known.is_some_and(|known| known.column(Feature::parse(name)).is_some());
        let is_named_a_category =
            options.categorical.iter().chain(&options.key_columns).any(|named| named.eq_ignore_ascii_case(name));
        let is_text =
            if is_named_a_category { tally.words + tally.days > 0 } else { tally.has_known_text && !was_numbers };
        let is_whole = tally.wholes + tally.longs == tally.numbers()
            && tally.codes + tally.flags + tally.words + tally.days + tally.placeholders == 0;
        if options.is_series_key(name) && !(is_whole && tally.wholes > 0) {
            return Kind::Keys;
        }
        // An id keeps its spelling, leading zeros and all.
        if is_text || options.id.as_ref().is_some_and(|id| id.eq_ignore_ascii_case(name)) {
            return Kind::Text;
        }
        let others = tally.words + tally.placeholders + tally.days;
        if tally.flags > 0 && tally.numbers() == 0 && tally.words + tally.days == 0 {
            Kind::Flags
        } else if tally.numbers() + tally.flags + others == 0 {
            Kind::Empty
        } else if is_numbers(tally) || (was_numbers && !is_named_a_category && tally.flags == 0) {
            match (tally.fractions(), tally.longs) {
                (0, 0) => Kind::Wholes,
                (0, _) => Kind::Longs,
                _ => Kind::Numbers(mark(name, tally, usual, separator, options)),
            }
        } else if are_few(tally.words + tally.flags + tally.numbers(), tally.days) {
            Kind::Days
        } else {
            warn_if_amounts(name, tally, options);
            Kind::Text
        }
    };
    names.iter().zip(tallies).map(kind).collect()
}

fn are_few(strays: u64, others: u64) -> bool {
    strays < others && (strays <= FEW_STRAYS || strays * CELLS_PER_STRAY <= strays + others)
}

/// A leading zero marks ids, unless there are fractions beside it.
fn is_numbers(tally: &Tally) -> bool {
    are_few(tally.words + tally.flags + tally.days, tally.numbers()) && tally.codes <= tally.fractions()
}

fn clear_mark([points, commas]: [u64; 2]) -> Option<Mark> {
    (points + commas > 0).then_some(if commas > points { Mark::Comma } else { Mark::Point })
}

/// The column's own cells decide, then those of the other columns, and last the separator.
fn mark(name: &str, tally: &Tally, usual: Option<Mark>, separator: u8, options: &TableOptions) -> Mark {
    if let Some(own) = clear_mark(tally.only) {
        return own;
    }
    let [points, commas] = tally.either;
    let guess = if separator == b';' && commas > 0 { Mark::Comma } else { Mark::Point };
    let mark = usual.unwrap_or(guess);
    let is_doubtful = match usual {
        Some(Mark::Comma) => points > 0,
        Some(Mark::Point) => false,
        None => commas > 0 || (points > 0 && separator == b';'),
    };
    if is_doubtful {
        let written = if commas > 0 { "1,234" } else { "1.234" };
        let read = if (commas > 0) == (mark == Mark::Comma) { "a little over 1" } else { "1234" };
        let message = format_args!(
            "{} has only numbers like {written}, which is read as {read}; \
             if that is wrong, save it with a decimal point and nothing between thousands",
            quoted(name)
        );
        options.warnings.add("decimal mark", name, message);
    }
    mark
}

fn warn_if_amounts(name: &str, tally: &Tally, options: &TableOptions) {
    let amounts = tally.numbers() + tally.with_units;
    if tally.codes == 0 && amounts > tally.words - tally.with_units + tally.days && !options.asks_for(name) {
        let message = format_args!(
            "{} looks like numbers, but {} of its cells hold words or units, so it is read as text",
            quoted(name),
            tally.words + tally.flags + tally.days
        );
        options.warnings.add("numbers as text", name, message);
    }
}
