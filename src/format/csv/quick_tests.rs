//! Each quick way to read a cell, a row or a column, against the plain way.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch, StringViewArray};
use proptest::prelude::*;

use super::arrays::Cells;
use super::cell::{self, Look, Mark};
use super::column::Reading;
use super::decimal::{self, Decimal};
use super::grid::Grid;
use super::header::Header;
use super::kinds::{self, Kind};
use super::records::Records;
use super::scan::Scan;
use super::tally::Tally;
use crate::format::table::Converter;
use crate::format::{Purpose, Reader, TableOptions};
use crate::rows::{Batch, BatchBuilder, Fault, Feature, Packer, Vocabulary, pack};
use crate::testing::seeded;

const NUMBER: &str =
    "-?[0-9]{1,4}([.,][0-9]{0,4})?|-?[0-9]{1,20}([.,][0-9]{1,20})?|-?[0-9]\\.[0-9]{0,9}[eE][-+]?[0-9]{1,3}";
const ODD_CELL: &str =
    "[-+.,e0-9 /:é]{0,10}|NA|None|\\?|true|inf|nan|12 kg|1/[12]3/2024|a{15,18}[bc]| -?[0-9] |a\\x00?";

fn header<'a>(names: &[&str], text: &'a str, separator: u8) -> Header<'a> {
    let names = names.iter().map(ToString::to_string).collect();
    let body = Records { text, separator, lines: 1 };
    Header { names, line: 1, has_title: false, is_data: false, fitting: 0, sampled: 0, body }
}

/// The words and the vocabulary of the rows. Every fifth row is taken back, as a learner may refuse one.
fn packed(batches: &[Batch], is_quick: bool) -> (Vec<u32>, Vec<u8>) {
    let mut vocabulary = Vocabulary::default();
    let mut words = Vec::new();
    for batch in batches {
        let mut packer = Packer::for_batch(batch);
        for row in batch.rows() {
            let start = words.len();
            let mark = vocabulary.mark();
            let result = match is_quick {
                true => packer.pack(row, &mut vocabulary, 100, &mut words),
                false => pack(row, &mut vocabulary, 100, &mut words),
            };
            if result.is_ok() && row.place % 5 == 1 {
                words.truncate(start);
                vocabulary.truncate(mark);
            }
        }
    }
    let mut names = Vec::new();
    vocabulary.encode_from([0, 0], &mut names);
    (words, names)
}

proptest! {
    #![proptest_config(seeded(4000))]
    #[test]
    fn a_quick_decimal_has_its_usual_look_and_value(cell in prop_oneof![NUMBER, ODD_CELL], after in "[0-9.,]{8}") {
        let text = format!("7{cell}{after}");
        if let Some(Decimal { value, mark, is_doubtful }) = decimal::read(text.as_bytes(), 1..1 + cell.len()) {
            let look = mark.map_or(Look::Whole, if is_doubtful { Look::Either } else { Look::Only });
            prop_assert_eq!(look, cell::look(&cell));
            for mark in mark.map_or(vec![Mark::Point, Mark::Comma], |mark| vec![mark]) {
                prop_assert_eq!(Some(value.to_bits()), cell::number(&cell, mark).map(f64::to_bits));
            }
            prop_assert!(mark.is_some() || cell.parse() == Ok(value as i64));
        }
    }

    #[test]
    fn a_grid_holds_the_rows_that_records_give(
        pieces in prop::collection::vec("[,,\t\n\" \rxy]|,|\n|x,y\n|\"x\"|\"\"|```|# |\u{a0}|z{20,70}", 0..40),
        separator in prop::sample::select(&b",\t "[..]),
        width in 1..4usize,
    ) {
        let text = pieces.concat();
        let header = header(&["x", "y", "z"][..width], &text, separator);
        let mut records = header.body;
        let mut fields = Vec::new();
        let mut rows = Vec::new();
        let mut faults = Vec::new();
        while let Some(record) = records.read(&mut fields) {
            match header.is_row(&record, &fields) {
                Ok(true) => rows.push((record.line, Vec::from_iter(fields[..width].iter().map(ToString::to_string)))),
                Ok(false) => {}
                Err(fault) => faults.push((record.line, fault)),
            }
        }
        let grid = Grid::cut(header.body, &header);
        let cells = |row| (0..width).map(|at| grid.cell(grid.column(at).nth(row).unwrap()).to_owned()).collect();
        prop_assert_eq!(Vec::from_iter(grid.lines.iter().enumerate().map(|(row, &line)| (line, cells(row)))), rows);
        prop_assert_eq!(Vec::from_iter(grid.rejections.iter().map(|bad| (bad.place, bad.fault.clone()))), faults);
        prop_assert_eq!(grid.end, records.lines);
    }
}

proptest! {
    #![proptest_config(seeded(300))]
    #[test]
    fn a_scan_gives_the_tally_and_the_values_of_its_cells(
        cells in prop_oneof![
            prop::collection::vec(prop_oneof![9 => NUMBER, 1 => ODD_CELL], 1..30),
            prop::collection::vec(prop_oneof![9 => "-?[1-9][0-9]{0,17}", 1 => ODD_CELL], 1..30),
            prop::collection::vec(ODD_CELL, 1..60),
        ],
    ) {
        let text: String = cells.iter().map(|cell| format!("1;{cell}\n")).collect();
        let header = header(&["y", "x"], &text, b';');
        let cells = Vec::from_iter(cells.iter().map(|cell| super::records::trim(cell)));
        let mut tally = Tally::default();
        for cell in &cells {
            tally.add(cell, 1);
        }
        let settled = |tally: Tally| {
            let options = TableOptions::default();
            let counts = (tally.wholes, tally.only, tally.either, tally.numbers(), tally.words, tally.days, tally.placeholders);
            (kinds::settle(&["x".into()], &[tally], b';', &options)[0], counts, options.warnings.messages())
        };
        let meant = settled(tally);
        let mut results = Vec::new();
        for reading in [Reading::NumbersFirst, Reading::AllTexts] {
            let mut scan = Scan::new(header.body, &header, &[reading; 2]);
            prop_assert_eq!(&settled(scan.columns[1].tally()), &meant);
            scan.mend(header.body, &header, [(1, meant.0)].into_iter());
            let warnings = Default::default();
            let column = scan.columns.remove(1);
            let array = Cells { name: "x", column, lines: &scan.lines, warnings: &warnings }.into_array(meant.0);
            let plain: Option<ArrayRef> = match meant.0 {
                Kind::Numbers(mark) => Some(Arc::new(Float64Array::from_iter(cells.iter().map(|cell| cell::number(cell, mark))))),
                Kind::Text => Some(Arc::new(StringViewArray::from_iter(cells.iter().map(|cell| (!cell::is_null(cell)).then_some(cell))))),
                _ => None,
            };
            let shown = |array: &ArrayRef| {
                let texts = arrow_cast::cast(array, &arrow_schema::DataType::Utf8).unwrap();
                Vec::from_iter(arrow_array::cast::as_string_array(&texts).iter().map(|text| text.map(str::to_owned)))
            };
            prop_assert!(plain.is_none_or(|plain| shown(&plain) == shown(&array)));
            results.push((shown(&array), warnings.messages()));
        }
        prop_assert_eq!(&results[0], &results[1]);
    }

    #[test]
    fn a_table_is_built_and_packed_as_it_is_a_cell_at_a_time(seed in any::<u64>()) {
        let mut random = fastrand::Rng::with_seed(seed);
        let name = |at: usize| match at % 37 {
            3 | 4 => at.to_string(),
            5 => format!("a=b{at}"),
            _ => format!("c{at}"),
        };
        let mut quick = Vec::new();
        let mut plain = Vec::new();
        for _ in 0..3 {
            let rows = random.usize(1..20);
            let mut pick = |choices: &[Option<f64>]| Vec::from_iter((0..rows).map(|_| choices[random.usize(..choices.len())]));
            let choices = [None, Some(0.0), Some(-1.5), Some(1.0), Some(f64::NAN), Some(1e-60), Some(123_456_789.0), Some(1e60)];
            let numbers = Vec::from_iter((0..seed as usize % 80).map(|at| pick(&choices[..if at % 70 == 2 { 8 } else { 6 }])));
            let mut keys = |least| Vec::from_iter((0..rows).map(|_| usize::try_from(random.i32(least..3)).ok()));
            let labels = keys(0);
            let texts = Vec::from_iter((0..1 + seed as usize % 19).map(|_| keys(-1)));
            let word = |key: &Option<usize>| key.map(|key| ["u", "v=w", "2"][key]);
            let keyed = |keys: &[Option<usize>]| -> ArrayRef {
                Arc::new(arrow_array::Int32DictionaryArray::from_iter(keys.iter().map(word)))
            };
            let mut columns = vec![("label".to_owned(), keyed(&labels))];
            columns.extend(texts.iter().enumerate().map(|(at, keys)| (format!("t{}", name(at)), keyed(keys))));
            columns.extend(numbers.iter().enumerate().map(|(at, cells)| (name(at), Arc::new(Float64Array::from(cells.clone())) as _)));
            let table = RecordBatch::try_from_iter(columns).unwrap();
            let mut converter = Converter::new(&TableOptions::default(), Purpose::Learn, Vec::new());
            converter.plan(&table.schema()).unwrap();
            quick.push(converter.convert(&table).unwrap());

            let mut out = BatchBuilder::default();
            for row in 0..rows {
                let place = row as u64 + 1;
                let mut add = || -> Result<(), Fault> {
                    out.text_label(word(&labels[row]).unwrap())?;
                    out.table_row();
                    for (at, cells) in numbers.iter().enumerate() {
                        let column = out.column(Feature::parse(&name(at)))?;
                        out.number_cell(column, cells[row].unwrap_or(f64::NAN))?;
                    }
                    for (at, keys) in texts.iter().enumerate() {
                        word(&keys[row]).map_or(Ok(()), |text| out.category_cell(&format!("t{}", name(at)), text))?;
                    }
                    out.end_row(place)
                };
                if let Err(fault) = add() {
                    out.reject(fault.at(place));
                }
            }
            plain.push(out.finish(rows as u64));
        }
        prop_assert_eq!(packed(&quick, true), packed(&plain, false));
    }
}

#[test]
fn a_cell_in_the_last_chunk_changes_how_all_chunks_are_read() {
    let rows = 50_000;
    let text = format!("label;x;code\n{}1;0,5;007\n", "1;1.500;-0\n1;2;-0\n".repeat(rows / 2));
    let reader = Reader::from_body(text.into(), &TableOptions::default(), Purpose::Learn).unwrap();
    let batches: Vec<_> = reader.map(Result::unwrap).collect();
    assert!(batches.len() > 1);
    for (row, x) in batches.iter().flat_map(Batch::rows).take(rows).zip([1500.0, 2.0].into_iter().cycle()) {
        assert!(row.entries().eq([(Feature::Name("x"), x), (Feature::Name("code=-0"), 1.0)]), "{}", row.place);
    }
}
