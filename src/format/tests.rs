//! Every format against rows whose meaning is known. Files from other programs are in `tests/outside`.

mod writers;

use std::io::Write;
use std::sync::Arc;

use arrow_array::types::{Float32Type, Int32Type, Int64Type, UInt64Type};
use arrow_array::*;
use proptest::prelude::*;

use super::*;
use crate::rows::{Cause, Feature, Label, limits};
use crate::testing::{line, seeded};

/// A line for each row, or `PLACE: FAULT` for each rejection.
fn read_with(bytes: &[u8], options: &TableOptions) -> Result<Vec<String>, FormatError> {
    let batches = collect_bounded(Reader::from_body(bytes.to_vec().into(), options, Purpose::Learn)?)?;
    let shown = |batch| {
        crate::rows::Batch::in_order(batch)
            .map(|row| row.map_or_else(|bad| format!("{}: {}", bad.place, bad.fault), line))
    };
    Ok(batches.iter().flat_map(shown).collect())
}

fn read(bytes: impl AsRef<[u8]>) -> Vec<String> {
    read_with(bytes.as_ref(), &TableOptions::default()).unwrap()
}

fn table(columns: Vec<(&str, ArrayRef)>) -> RecordBatch {
    RecordBatch::try_from_iter(columns).unwrap()
}

fn as_parquet(table: &RecordBatch) -> Vec<u8> {
    let properties =
        ::parquet::file::properties::WriterProperties::builder().set_max_row_group_row_count(Some(3)).build();
    let mut writer = ::parquet::arrow::ArrowWriter::try_new(Vec::new(), table.schema(), Some(properties)).unwrap();
    writer.write(table).unwrap();
    writer.into_inner().unwrap()
}

fn as_stream(table: &RecordBatch) -> Vec<u8> {
    let mut writer = arrow_ipc::writer::StreamWriter::try_new(Vec::new(), &table.schema()).unwrap();
    writer.write(table).unwrap();
    writer.into_inner().unwrap()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn libsvm_as_people_save_it() {
    let clean = "1 0:0.5 7:2\n-1\n1 18446744073709551615:1\n";
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    for (name, bytes) in [
        ("windows", format!("\u{feff}{}", clean.replace('\n', "\r\n")).into_bytes()),
        ("classic mac", clean.replace('\n', "\r").into_bytes()),
        ("loose", b"# title\n\n  +1.0\tqid:3  7:1.5 0:5e-1 7:.5 9:0 # a | b\n-1#x\n1 18446744073709551615:1".to_vec()),
        ("utf-16le", utf16(&format!("\u{feff}{clean}"), u16::to_le_bytes)),
        ("utf-16be", utf16(&format!("\u{feff}{clean}"), u16::to_be_bytes)),
        ("unmarked utf-16", utf16(clean, u16::to_le_bytes)),
        ("two gzip members", [gzip(&clean.as_bytes()[..5]), gzip(&clean.as_bytes()[5..])].concat()),
        ("zstd", zstd::bulk::compress(clean.as_bytes(), 1).unwrap()),
    ] {
        assert_eq!(read(bytes), clean.lines().collect::<Vec<_>>(), "{name}");
    }
}

#[test]
fn a_bad_line_is_named_and_costs_no_other() {
    let long = format!("1 {}", "1:1 ".repeat(limits::LINE_BYTES / 3));
    for (bad, cause) in [
        ("1 1:nan", "not a finite"),
        ("1 1:1e39", "not a finite"),
        ("1 1:3e38 1:3e38", "not a finite"),
        ("inf 1:1", "the label inf"),
        ("1 1:0,5", "not a number"),
        ("1 1:", "not a number"),
        ("1 -1:2", "not a whole number"),
        ("1 18446744073709551616:1", "above 2^64"),
        ("1 2", "expected id:value"),
        ("1,2 1:1", "not one label"),
        ("label,a,b", "not one label"),
        ("1\t0.5\t2", "expected id:value"),
        ("1 -2 | a", "the weight"),
        ("1 1 0.5 | a", "only a label"),
        ("1 | a:1x", "not a number"),
        ("{\"label\":1,", "not a JSON object"),
        ("{\"label\":1,\"indices\":[1],\"values\":[]}", "one length"),
        (&long, "longer than 16 MiB"),
    ] {
        let rows = read(format!("1 1:1\n\n{bad}\n0 2:1\n"));
        assert!(rows.len() == 3 && rows[1].starts_with("3: ") && rows[1].contains(cause), "{:.40}: {rows:?}", bad);
        assert_eq!([&rows[0], &rows[2]], ["1 1:1", "0 2:1"]);
    }
}

#[test]
fn vw_text_reads_as_vw_reads_it() {
    for (text, row, tag) in [
        ("1 | 3:2 a", r#"{"label":1,"features":{"3":2,"a":1}}"#, ""),
        ("-1 2 'id 7|", "", "!"),
        (
            "-1 0.5 'row#7 |n:2 a:3 b |m :4 :5 c:red",
            r#"{"label":-1,"weight":0.5,"features":{"m^0":4,"m^1":5,"m^c=red":1,"n^a":6,"n^b":2}}"#,
            "row#7",
        ),
        ("1 seven|f a a", r#"{"label":1,"features":{"f^a":2}}"#, "seven"),
        ("1 #12|f a", r#"{"label":1,"features":{"f^a":1}}"#, "#12"),
        ("1 2 #|f a", r#"{"label":1,"weight":2,"features":{"f^a":1}}"#, "#"),
        ("#12|f a", r#"{"label":null,"features":{"f^a":1}}"#, "#12"),
        ("1 #12 |f a", "", "!"),
        ("1 7:2 #a|b", "1 7:2", ""),
        ("1 # a | b", "1", ""),
        ("1| a", r#"{"label":null,"features":{"a":1}}"#, "1"),
        ("|f a", r#"{"label":null,"features":{"f^a":1}}"#, ""),
    ] {
        let mut found = "";
        let batch = parse_lines(Purpose::Score, text.as_bytes(), 0, &TableOptions::default(), |_, note| {
            found = if let Note::Tag(span) = note { &text[span] } else { "?" }
        });
        match batch.rows().next() {
            Some(parsed) => assert_eq!((line(parsed).as_str(), found), (row, tag)),
            None => assert_eq!((batch.rejections[0].fault.cause, tag), (Cause::Syntax, "!")),
        }
    }
    for save in ["save", "save|", "'save |", "save_/etc/passwd", "save_model|"] {
        let mut notes = Vec::new();
        assert_eq!(
            parse_lines(Purpose::Score, save.as_bytes(), 0, &TableOptions::default(), |_, note| notes.push(note)).len(),
            0
        );
        assert_eq!(notes, [Note::Save], "{save}");
    }
}

#[test]
fn a_wide_table_is_read_by_name_and_never_by_its_bookkeeping() {
    let wide = table(vec![
        ("__index_level_0__", Arc::new(Int64Array::from(vec![5, 6, 7]))),
        ("Target", Arc::new(BooleanArray::from(vec![Some(true), None, Some(false)]))),
        ("sample_weight", Arc::new(Float32Array::from(vec![Some(2.0), None, None]))),
        ("seen", Arc::new(TimestampSecondArray::from(vec![86_400, 0, 0]))),
        ("updated_at", Arc::new(Int64Array::from(vec![1_700_000_000; 3]))),
        ("price", Arc::new(Decimal128Array::from(vec![Some(125), None, None]).with_precision_and_scale(9, 2).unwrap())),
        ("city", Arc::new(["Oslo", "Rome", "Rome"].into_iter().collect::<DictionaryArray<Int32Type>>())),
    ]);
    let rows = [
        r#"{"label":"true","weight":2,"time":"1970-01-02T00:00:00.000Z","features":{"city=Oslo":1,"price":1.25}}"#,
        "2: the label is null",
        r#"{"label":"false","time":"1970-01-01T00:00:00.000Z","features":{"city=Rome":1}}"#,
    ];
    assert_eq!(read(as_parquet(&wide)), rows);
    assert_eq!(read(as_stream(&wide)), rows);
    assert_eq!(
        read(r#"{"id":5,"Target":true,"weight":2,"time":86400,"price":1.25,"city":"Oslo","gap":null}"#),
        rows[..1]
    );
}

#[test]
fn an_unclear_table_lists_its_columns_and_the_option() {
    let number = || -> ArrayRef { Arc::new(Int32Array::from(vec![1])) };
    let list = || -> ArrayRef { Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>([Some([Some(4)])])) };
    for (columns, option, settled) in [
        (
            vec![("late", number()), ("a", number())],
            "label_column",
            TableOptions { label: Some("LATE".into()), ..Default::default() },
        ),
        (
            vec![("label", number()), ("y", number())],
            "label_column",
            TableOptions { label: Some("label".into()), ..Default::default() },
        ),
        (
            vec![("y", number()), ("a", number()), ("b", list())],
            "feature_columns",
            TableOptions { features: vec!["b".into()], ..Default::default() },
        ),
        (
            vec![("y", number()), ("weight", number())],
            "feature_columns",
            TableOptions { weight: Some("none".into()), ..Default::default() },
        ),
    ] {
        let (first, bytes) = (columns[0].0, as_parquet(&table(columns)));
        let message = read_with(&bytes, &TableOptions::default()).unwrap_err().to_string();
        assert!(message.contains(option) && message.contains(&format!("The columns are \"{first}\"")), "{message}");
        assert_eq!(read_with(&bytes, &settled).unwrap().len(), 1);
    }
}

#[test]
fn a_small_request_cannot_unpack_into_a_large_one() {
    let bomb =
        zstd::encode_all(std::io::Read::take(std::io::repeat(b' '), limits::DECOMPRESSED_BYTES as u64 + 1), 1).unwrap();
    let huge_message = [&IPC_MARKER[..], &i32::MAX.to_le_bytes()].concat();
    let many_nulls = as_stream(&table(vec![("label", Arc::new(NullArray::new(1 << 27)))]));
    for bytes in [bomb, huge_message, many_nulls] {
        assert!(matches!(read_with(&bytes, &TableOptions::default()), Err(FormatError::TooLarge { .. })));
    }
}

type Sparse = Vec<(bool, std::collections::BTreeMap<u64, f32>)>;

fn sparse_rows() -> impl Strategy<Value = Sparse> {
    let (id, value) = (
        prop_oneof![0..50u64, any::<u64>()],
        prop_oneof![Just(1.0), prop::num::f32::NORMAL | prop::num::f32::SUBNORMAL],
    );
    prop::collection::vec((any::<bool>(), prop::collection::btree_map(id, value, 0..6)), 1..9)
}

/// The rows as two lists, a Spark vector, a map, and a list of structs.
fn layouts(rows: &Sparse) -> Vec<RecordBatch> {
    let label: ArrayRef = Arc::new(rows.iter().map(|row| Some(i32::from(row.0))).collect::<Int32Array>());
    let indices = ListArray::from_iter_primitive::<UInt64Type, _, _>(
        rows.iter().map(|row| Some(row.1.keys().copied().map(Some))),
    );
    let values = ListArray::from_iter_primitive::<Float32Type, _, _>(
        rows.iter().map(|row| Some(row.1.values().copied().map(Some))),
    );
    let pairs =
        StructArray::try_from(vec![("key", indices.values().clone()), ("value", values.values().clone())]).unwrap();
    let item = Arc::new(arrow_schema::Field::new("entries", pairs.data_type().clone(), false));
    let map = MapArray::new(item.clone(), indices.offsets().clone(), pairs.clone(), None, false);
    let pair_list = ListArray::new(item, indices.offsets().clone(), Arc::new(pairs), None);
    let lists: Vec<(&str, ArrayRef)> = vec![("values", Arc::new(values)), ("indices", Arc::new(indices))];
    let columns: [ArrayRef; 3] =
        [Arc::new(StructArray::try_from(lists.clone()).unwrap()), Arc::new(map), Arc::new(pair_list)];
    let one_column = columns.map(|column| vec![("features", column)]);
    one_column
        .into_iter()
        .chain([lists])
        .map(|mut columns| {
            columns.push(("label", label.clone()));
            table(columns)
        })
        .collect()
}

proptest! {
    #![proptest_config(seeded(60))]
    #[test]
    fn every_format_carries_the_same_rows(rows in sparse_rows()) {
        let text = |bar: &str| -> String {
            rows.iter().map(|(label, entries)| format!("{}{bar}{}\n", u8::from(*label), entries.iter().map(|(id, value)| format!(" {id}:{:e}", f64::from(*value))).collect::<String>())).collect()
        };
        let parsed = crate::testing::batch(&text(""), 0);
        for (row, (_, entries)) in parsed.rows().zip(&rows) {
            prop_assert_eq!(&row.entries().map(|(id, value)| (id.to_string().parse().unwrap(), value)).collect::<std::collections::BTreeMap<u64, f32>>(), entries);
        }
        let expected = read(text(""));
        prop_assert_eq!(expected.len(), rows.len());
        let json = rows.iter().map(|(label, entries)| serde_json::json!({ "label": u8::from(*label), "features": entries }).to_string() + "\n");
        for bytes in [text(" |"), json.collect(), expected.join("\n")] {
            prop_assert_eq!(&read(bytes), &expected);
        }
        for table in layouts(&rows) {
            prop_assert_eq!(&read(as_parquet(&table)), &expected);
            prop_assert_eq!(&read(gzip(&as_stream(&table))), &expected);
            prop_assert_eq!(&read(as_stream(&table.slice(1, rows.len() - 1)))[..], &expected[1..]);
        }
    }

    #[test]
    fn a_written_row_reads_back(label in "[a-e|#\"{][a-e |#]{0,3}z", name in "\\PC{0,8}|\n", weight in 0.0..9f32, time in prop::option::of(-1_000_000_000_000..4_000_000_000_000i64)) {
        let mut written = Vec::new();
        write_row(LineHead { label: Some(&Label::Text(label)), weight, time, id: None }, [(Feature::parse(&name), 0.1)].into_iter(), &mut written);
        prop_assert_eq!(read(&written), [String::from_utf8_lossy(written.trim_ascii_end())]);
    }

    #[test]
    fn a_damaged_table_is_an_error_and_never_a_panic(rows in sparse_rows(), edits in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 12)) {
        for sound in layouts(&rows).iter().flat_map(|table| [as_parquet(table), as_stream(table)]) {
            for (at, byte) in &edits {
                let mut bytes = sound.clone();
                *at.get_mut(&mut bytes) = *byte;
                if let Err(error) = read_with(&bytes, &TableOptions::default()) {
                    prop_assert!(!error.to_string().contains('\n'));
                }
            }
            prop_assert!(read_with(&sound[..sound.len() - 9], &TableOptions::default()).is_err());
        }
    }
}

#[test]
fn a_day_may_be_eight_digits() {
    let on_the_day = read(r#"{"label":1,"date":"2023-01-02","x":1}"#);
    assert_eq!(read(r#"{"label":1,"date":20230102,"x":1}"#), on_the_day);
    assert_eq!(read(r#"{"label":1,"time":"20230102","x":1}"#), on_the_day);
    assert_ne!(read(r#"{"label":1,"time":20230102,"x":1}"#), on_the_day);
    let column = |value: i32| Arc::new(Int32Array::from(vec![value])) as ArrayRef;
    assert_eq!(
        read(as_parquet(&table(vec![("label", column(1)), ("Date", column(20230102)), ("x", column(1))]))),
        on_the_day
    );
}

#[test]
fn json_follows_the_column_options() {
    let options = TableOptions { label: Some("clicked".into()), ..TableOptions::default() };
    let row = br#"{"clicked":1,"label":"banner","features":{"7":2}}"#;
    assert_eq!(read_with(row, &options).unwrap(), read("1 7:2"));
    let options = TableOptions { features: vec!["7".into(), "city".into()], ..TableOptions::default() };
    assert_eq!(read_with(br#"{"label":1,"7":2,"8":1}"#, &options).unwrap(), read("1 7:2"));
    assert!(read("1 1:1\n[{\"label\":1}]")[1].contains("one object a line"));
}
