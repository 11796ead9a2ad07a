//! Whether a text is a CSV table, a JSON array, or lines of LIBSVM, VW and JSON.
//!
//! A text that starts with a good line is lines, and a pipe is then not awaited any further.

use std::io::{self, Cursor, Read};

use super::header::{Header, SAMPLE_BYTES, SAMPLE_RECORDS, is_known_name, is_value};
use crate::format::files::stream::{Stream, read_once};
use crate::format::options::{Purpose, TableOptions};
use crate::format::roles::is_label_name;
use crate::format::text::lines::parse_lines;
use crate::rows::limits;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TextKind {
    Lines,
    JsonArray,
    Csv,
    CsvOfOneColumn,
}

/// What one line is when read as LIBSVM, VW or JSON.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Line {
    /// A blank, a comment or a request to save.
    Nothing,
    Row,
    /// A lone word, or names between bars. Either is a row, and may as well be a title or a header.
    Doubtful,
    Bad,
}

/// The kind of the text, and the stream with all that was looked at put back.
pub fn detect(mut input: Stream, options: &TableOptions, purpose: Purpose) -> io::Result<(TextKind, Stream)> {
    let mut head = Vec::new();
    let kind = loop {
        let old = head.len();
        let has_ended = read_once(&mut input, &mut head)? == 0;
        let text = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&head);
        match text.trim_ascii_start() {
            [b'{', ..] => break TextKind::Lines,
            [b'[', rest @ ..] if matches!(rest.trim_ascii_start(), [b'{' | b']', ..]) => break TextKind::JsonArray,
            _ => {}
        }
        let last_end = memchr::memrchr(b'\n', &head[old..]).map(|at| old + at + 1);
        let is_last_look = has_ended || head.len() > limits::LINE_BYTES || (old > SAMPLE_BYTES && last_end.is_some());
        let Some(end) = last_end.filter(|_| !has_ended).or(is_last_look.then_some(head.len())) else { continue };
        if let Some(kind) = judge(&head[..end], is_last_look, options, purpose) {
            break kind;
        }
    };
    Ok((kind, Box::new(Cursor::new(head).chain(input))))
}

/// `None` if it takes more than these whole lines to tell.
fn judge(head: &[u8], is_last_look: bool, options: &TableOptions, purpose: Purpose) -> Option<TextKind> {
    let lines = head.split(|&byte| byte == b'\n').map(|line| (line, classify(line, options)));
    let mut lines = lines.filter(|(_, kind)| *kind != Line::Nothing).take(SAMPLE_RECORDS).peekable();
    if lines.peek().is_none_or(|(_, kind)| *kind == Line::Row) {
        return (lines.peek().is_some() || is_last_look).then_some(TextKind::Lines);
    }
    let lines: Vec<_> = lines.collect();
    let rows = lines.iter().filter(|(_, kind)| *kind == Line::Row).count();
    let is_enough = is_last_look || lines.len() == SAMPLE_RECORDS;
    let text = String::from_utf8_lossy(head);

    if let Some(header) = Header::find(&text, options) {
        let knows_any = header.names.iter().any(|name| is_known_name(name, options));
        let is_table = if header.body.separator == b'|' {
            is_barred_table(&header, knows_any)
        } else if header.sampled == 0 {
            knows_any && head.ends_with(b"\n") && lines.len() == 1
        } else {
            let is_lines = rows > 0 && (header.is_data || are_plain(&lines, header.body.separator));
            let is_header = knows_any || !(header.is_data || header.has_title);
            !is_lines && (2 * header.fitting > header.sampled || (rows == 0 && is_header))
        };
        if is_table {
            return is_enough.then_some(TextKind::Csv);
        }
    }
    let first = String::from_utf8_lossy(lines[0].0);
    let name = first.trim_matches(|c: char| c.is_whitespace() || c == '"' || c == '\u{feff}');
    let has_values =
        lines.len() > 1 && lines[1..].iter().all(|(line, _)| is_value(String::from_utf8_lossy(line).trim()));
    let is_name = !name.contains([',', ';', '\t', '|', ':']) && name.starts_with(char::is_alphabetic);
    let is_column = (is_known_name(name, options) && !is_label_name(name) && rows == 0) || has_values;
    if purpose == Purpose::Score && is_name && is_column {
        return is_enough.then_some(TextKind::CsvOfOneColumn);
    }
    (is_enough || rows > 0).then_some(TextKind::Lines)
}

/// Whether most lines after the first are JSON, LIBSVM, or VW with a label or a bar at its start. A table's row can
/// pass for VW too, if a cell is like `Comedy|Film Noir`, but then a separator comes before the bar.
fn are_plain(lines: &[(&[u8], Line)], separator: u8) -> bool {
    let is_plain = |line: &[u8]| match memchr::memchr(b'|', line) {
        Some(bar) if !line.starts_with(b"{") => !line[..bar].contains(&separator) || line[..bar].ends_with(b"\t"),
        _ => true,
    };
    2 * lines.iter().filter(|(line, kind)| *kind == Line::Row && is_plain(line)).count() >= lines.len() - 1
}

/// In VW the same namespaces follow the bars line after line. In a table, values follow names.
fn is_barred_table(header: &Header<'_>, knows_any: bool) -> bool {
    let mut fields = Vec::new();
    let mut body = header.body;
    body.read(&mut fields);
    let first_word = |text: &str| text.split(' ').next().unwrap_or_default().to_owned();
    let repeats = header.names.iter().zip(&fields).skip(1).any(|(name, field)| first_word(name) == first_word(field));
    let has_values = fields.iter().skip(1).any(|field| is_value(field));
    !header.is_data && !repeats && 2 * header.fitting > header.sampled && (knows_any || has_values)
}

fn classify(line: &[u8], options: &TableOptions) -> Line {
    if line.trim_ascii().is_empty() || (line.starts_with(b"#") && !line.contains(&b'|')) {
        return Line::Nothing;
    }
    let batch = parse_lines(Purpose::Score, line, 0, &TableOptions::default(), |_, _| ());
    let Some(row) = batch.rows().next() else {
        return if batch.rejections.is_empty() { Line::Nothing } else { Line::Bad };
    };
    let text = String::from_utf8_lossy(line);
    let has_features = row.entries().next().is_some();
    let is_barred_header = text.contains('|') && !text.contains(':') && {
        let knows_any = text.split('|').any(|name| name.len() > 1 && is_known_name(name.trim(), options));
        !row.is_labelled() && !has_features || knows_any && !text.contains(" |") && !text.contains("| ")
    };
    if row.lone_word || is_barred_header { Line::Doubtful } else { Line::Row }
}
