//! CSV, JSON arrays and times, against rows whose meaning is known.

use std::sync::Arc;

use arrow_array::{ArrayRef, Date32Array, Int32Array, RecordBatch, Time32SecondArray, Time64MicrosecondArray};
use chrono::DateTime;
use proptest::prelude::*;

use super::detect::{TextKind, detect};
use super::records::Records;
use crate::format::table::Converter;
use crate::format::{Purpose, Reader, TableOptions, collect_bounded};
use crate::rows::Batch;
use crate::testing::{line, seeded};

fn batches(bytes: impl AsRef<[u8]>, options: &TableOptions, purpose: Purpose) -> Result<Vec<Batch>, String> {
    let reader = Reader::from_body(bytes.as_ref().to_vec().into(), options, purpose);
    reader.and_then(collect_bounded).map_err(|error| error.to_string())
}

/// A line for each row, or `PLACE: FAULT` for each rejection.
fn read_with(bytes: impl AsRef<[u8]>, options: &TableOptions) -> Vec<String> {
    let batches = batches(bytes, options, Purpose::Learn).unwrap();
    let rows = batches.iter().flat_map(Batch::in_order);
    rows.map(|row| row.map_or_else(|bad| format!("{}: {}", bad.place, bad.fault), line)).collect()
}

fn read(bytes: impl AsRef<[u8]>) -> Vec<String> {
    read_with(bytes, &TableOptions::default())
}

/// The rows of a table whose one feature `x` has these JSON values.
fn column(values: &[&str]) -> Vec<String> {
    read(values.iter().map(|value| format!("{{\"label\":1,\"x\":{value}}}\n")).collect::<String>())
}

fn timed(columns: &str, format: Option<&str>) -> TableOptions {
    TableOptions {
        time: Some(columns.into()),
        time_format: format.map(Into::into),
        auto: true,
        ..TableOptions::default()
    }
}

/// Each row's time, with spaces between, or the first fault.
fn times(text: &str, options: &TableOptions, purpose: Purpose) -> String {
    let shown = |batches: Vec<Batch>| {
        let time = |millis| DateTime::from_timestamp_millis(millis).unwrap().format("%FT%R").to_string();
        let rows = batches.iter().flat_map(Batch::in_order);
        rows.map(|row| row.map(|row| row.time.map_or("null".into(), time)).map_err(|bad| bad.fault.to_string()))
            .collect()
    };
    let all: Result<Vec<String>, String> = batches(text, options, purpose).and_then(shown);
    all.map_or_else(|fault| fault, |times| times.join(" "))
}

#[test]
fn a_table_is_the_same_however_it_was_saved() {
    let meant =
        read("{\"label\":1,\"x\":1234.5,\"city\":\"Zürich, Höngg\"}\n{\"label\":0,\"x\":null,\"city\":\"Oslo\"}");
    let clean = "label,x,city\n1,1234.5,\"Zürich, Höngg\"\n0,,Oslo\n";
    let tabs = "label\tx\tcity\r\n1\t1234.5\tZürich, Höngg\r\n0\t\\N\tOslo";
    for text in [
        clean,
        tabs,
        &clean.replace('\n', "\r"),
        &format!("\u{feff}Sales, by city\nExported: today\n\n{clean},,\n  \n"),
        &format!("# note\n# {clean}"),
        &format!("Sales,,\n{clean}label,x,city\nTotal,1234.5,\n"),
        &format!("```csv\n{clean}```\n"),
        "sep=;\nlabel;x;city\n1;1234,5;Zürich, Höngg\n0;NA;Oslo\n",
        "label;x;city;\n1;1.234,5;Zürich, Höngg;\n;;;\n0;#N/A;Oslo;\n",
        "label|x|city\n1|1 234.5|Zürich, Höngg\n0|NULL|Oslo\n",
        ",label,x,city\n0, \"1\" ,\"$1,234.50\",\"Zürich, Höngg\"\n1,0,NaN, Oslo \n",
        "\"label\",\"x\",\"city\"\n\"1\",1,1.2345e3,\"Zürich, Höngg\"\n\"2\",0,NA,\"Oslo\"\n",
        "\u{feff}[\n {\"label\": 1,\n \"x\": 1234.5, \"city\": \"Zürich, Höngg\"},{\"label\":0,\"x\":NaN,\"city\":\"Oslo\"}\n]\n",
    ] {
        assert_eq!(read(text), meant, "{text}");
    }
    assert_eq!(read(encoding_rs::WINDOWS_1252.encode(clean).0), meant);
    assert_eq!(read(format!("\u{feff}{tabs}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()), meant);
    assert_eq!(read(zstd::bulk::compress(clean.as_bytes(), 1).unwrap()), meant);
}

#[test]
fn a_column_has_the_type_that_all_its_cells_give_it() {
    for (cells, values, warning) in [
        ("1 2 ? error 3", "1 2 null null 3", "\"x\" is a column of numbers"),
        ("007 12", "\"007\" \"12\"", ""),
        ("1 a b", "\"1\" \"a\" \"b\"", ""),
        ("? a NA none", "\"?\" \"a\" null \"none\"", ""),
        ("TRUE False", "true false", ""),
        ("1.234 2,5", "1234 2.5", ""),
        ("1,234 2.5 (3) 4- \u{2212}5 6%", "1234 2.5 -3 -4 -5 6", ""),
        ("1,234 2", "1.234 2", "only numbers like 1,234"),
        ("9007199254740993 18446744073709551615", "9007199254740993 18446744073709551615", ""),
        ("1.2.10 1.3.11", "\"1.2.10\" \"1.3.11\"", ""),
    ] {
        let options = TableOptions::default();
        let rows: String = cells.split(' ').map(|cell| format!("1;{cell}\n")).collect();
        assert_eq!(
            read_with(format!("label;x\n{rows}"), &options),
            column(&Vec::from_iter(values.split(' '))),
            "{cells}"
        );
        let said = options.warnings.messages().concat();
        assert!(said.contains(warning) && said.is_empty() == warning.is_empty(), "{cells}: {said}");
    }
}

#[test]
fn the_last_row_of_a_long_table_counts_as_much_as_the_first() {
    let text = format!("label;date;x;code\n{}1;13/02/2024;0,5;007\n", "1;01/02/2024;1.500;7\n".repeat(30_000));
    assert_eq!(read(text)[0], read(r#"{"label":1,"date":"2024-02-01","x":1500,"code":"7"}"#)[0]);
}

#[test]
fn a_row_of_another_length_is_rejected_with_its_line() {
    let rows = read("label,x\n1,\"a\nb\"\n1\n\n1,a,b\n1,\"open\n1,5\" disk\n");
    assert!(rows[1].starts_with("4: the header on line 1 has 2 fields, and this row has 1"), "{rows:?}");
    assert!(rows[2].starts_with("6: ") && rows.len() == 5, "{rows:?}");
    assert!(read("label,x\n1,2,5\n0,3,5\n").iter().all(|row| row.contains("this row has 3")));
    let fault = |text| batches(text, &TableOptions::default(), Purpose::Learn).unwrap_err();
    assert!(fault("1,0.5,a\n0,0.7,b\n").contains("line 1 holds values"));
    assert!(fault("[{\"label\":1},").contains("cut off") && fault("[{\"label\":1},1]").contains("not an object"));
}

#[test]
fn lines_are_never_taken_for_a_table() {
    for text in [
        "1\t1:1\t2:1\n0\t1:2\t2:2\n",
        "label\tfeatures\n1\t1:1 2:1\n0\t1:2\n",
        "label,a,b\n1 1:1\n0 1:2\n",
        "1,2 1:1\n1,3 1:2\n1 1:1\n",
        "# label,x\n# 1,2\n1 1:1\n",
        "spam\nham 1:1\n",
        "spam\nham\n",
        "1\n0\n",
        "a|f|g\nb|f x|g y\n",
        "1 |a x,y |b z\n0 |a u,v |b w\n",
        "1 id|time hour|user a\n0 id|time day|user b\n",
        "|f\n|g 1\n",
        "oops\n{\"label\":1,\"x\":2}\n{\"label\":1,\"x\":3}\n",
        "oops, a title\n{\"label\":1,\"x\":2}\n{\"label\":1,\"x\":3}\n",
        "oops, a title\n1 |a x,y\n0 |a u,v\n",
    ] {
        for purpose in [Purpose::Learn, Purpose::Score] {
            let (kind, _) = detect(Box::new(text.as_bytes()), &TableOptions::default(), purpose).unwrap();
            assert_eq!(kind, TextKind::Lines, "{text}");
        }
    }
    // These rows would pass for VW or LIBSVM.
    assert_eq!(read("label,x\n1,Drama|Film Noir\n1,a|b c\n"), column(&["\"Drama|Film Noir\"", "\"a|b c\""]));
}

#[test]
fn dates_are_read_in_their_usual_spellings() {
    let spellings = "2024-01-31 14:05|2024/1/31 14:05|31/01/2024 14:05:00|1/31/24 2:05 PM|31.01.2024 14.05.00|\
        31 Jan 2024 14:05|31-JAN-24 02:05:00.000 pm|January 31st, 2024 at 2:05pm|Wed, 31 Jan 2024 15:05:00 +0100|\
        Wed Jan 31 14:05:00 UTC 2024|31/Jan/2024:09:05:00 -0500|31JAN2024:14:05:00|2024年1月31日 14:05";
    for text in spellings.split('|') {
        for input in [format!("label,t\n1,\"{text}\"\n"), format!("{{\"label\":1,\"t\":\"{text}\"}}")] {
            assert_eq!(times(&input, &timed("t", None), Purpose::Learn), "2024-01-31T14:05", "{input}");
        }
    }
    assert_eq!(times("label,date\n1,45322.5\n", &timed("date", None), Purpose::Learn), "2024-01-31T12:00");
    // Other dates are no features, whatever their order.
    assert_eq!(read("label,x,a,b\n1,2,01/02/2024,2024-01-01\n"), column(&["2"]));
}

#[test]
fn only_a_value_or_the_format_decides_the_order_of_a_date() {
    let table = |dates: &str| format!("label,t\n1,{}\n", dates.replace(' ', "\n1,"));
    for dates in ["01/01/2024 01/02/2024 01/03/2024", "13/01/2024 01/13/2024", "24/01/13 24/01/14"] {
        let fault = times(&table(dates), &timed("t", None), Purpose::Learn);
        assert!(fault.contains("the dates in \"t\"") && fault.contains("format"), "{fault}");
    }
    assert_eq!(times(&table("01/02/24"), &timed("t", Some("%y/%m/%d")), Purpose::Score), "2001-02-24T00:00");
    assert_eq!(times(&table("2024013114"), &timed("t", Some("%Y%m%d%H")), Purpose::Learn), "2024-01-31T14:00");
    assert!(times(&table("x"), &timed("t", Some("%Y")), Purpose::Learn).contains("does not fit"));

    let options = timed("t", None);
    assert_eq!(times(&table("1/2/24 1/13/24"), &options, Purpose::Learn), "2024-01-02T00:00 2024-01-13T00:00");
    assert_eq!(times("t\n3/4/24\n", &options, Purpose::Score), "2024-03-04T00:00");
    assert!(times(&table("3/4/24"), &options, Purpose::Learn).contains("the dates in"));
}

#[test]
fn a_time_comes_in_parts_that_are_no_features() {
    for (names, cells, format, meant) in [
        ("d,h", "2024-01-31,14", None, "2024-01-31T14:00"),
        ("d,h", "20240131,24", None, "2024-02-01T00:00"),
        ("day,t", "31.01.2024,2:05 PM", None, "2024-01-31T14:05"),
        ("d,t", "2024-01-31,0905", None, "2024-01-31T09:05"),
        ("d,h", "01/02/2024,3", Some("%d/%m/%Y"), "2024-02-01T03:00"),
        ("d,t", "01/02/2024,3h05", Some("%m/%d/%Y %Hh%M"), "2024-01-02T03:05"),
        ("a,b,c,d,e", "2024,1,31,14,05", None, "2024-01-31T14:05"),
        ("day,month,year", "31,Jan,2024", None, "2024-01-31T00:00"),
        ("year,week", "2024,2", None, "2024-01-08T00:00"),
        ("a,b,c", "2024,2,30", None, "is no time"),
        ("d,h", "2024-01-31,515", None, "is no time"),
    ] {
        let pairs = names.split(',').zip(cells.split(',')).map(|(name, cell)| format!(",\"{name}\":\"{cell}\""));
        let json = format!("{{\"label\":1,\"x\":2{}}}", pairs.collect::<String>());
        for text in [format!("label,x,{names}\n1,2,{cells}\n"), json] {
            for purpose in [Purpose::Learn, Purpose::Score] {
                let found = times(&text, &timed(names, format), purpose);
                assert!(found.contains(meant), "{text}: {found}");
                let batches = batches(&text, &timed(names, format), purpose).unwrap();
                assert!(batches[0].rows().all(|row| row.entries().count() == 1), "{text}");
            }
        }
    }
    assert_eq!(times("label,\"a,b\",a,b\n1,2024-01-31,1,2\n", &timed("a,b", None), Purpose::Learn), "2024-01-31T00:00");
    assert_eq!(times("label,d,h\n1,2024-01-31,\n", &timed("d,h", None), Purpose::Learn), "null");
    assert!(times("label,d\n1,2024-01-31\n", &timed("d,h", None), Purpose::Learn).contains("no column \"h\""));
}

#[test]
fn arrow_has_a_time_of_day_in_its_own_types() {
    let one: ArrayRef = Arc::new(Int32Array::from(vec![1]));
    let seconds: ArrayRef = Arc::new(Time32SecondArray::from(vec![3600]));
    for hour in [one.clone(), seconds, Arc::new(Time64MicrosecondArray::from(vec![3_600_000_000]))] {
        let day: ArrayRef = Arc::new(Date32Array::from(vec![1]));
        let table = RecordBatch::try_from_iter([("label", one.clone()), ("d", day), ("h", hour)]).unwrap();
        let mut converter = Converter::new(&timed("d,h", None), Purpose::Learn, Vec::new());
        converter.plan(&table.schema()).unwrap();
        assert_eq!(converter.convert(&table).unwrap().rows().next().unwrap().time, Some(25 * 3_600_000));
    }
}

#[cfg(feature = "daemon")]
#[test]
fn no_change_to_a_seed_panics() {
    let mut random = fastrand::Rng::with_seed(1);
    let signs = b",;\t|\"\n\r .-/:0123456789#[]{}\xc3\xa9\xff\0";
    let seeds = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fuzz/seeds/csv");
    for name in ["commas", "semicolons", "tabs", "bars", "json-array"] {
        let seed = std::fs::read(seeds.join(name)).unwrap();
        for _ in 0..400 {
            let mut bytes = seed.clone();
            for _ in 0..random.usize(1..6) {
                let start = random.usize(..=bytes.len());
                let end = bytes.len().min(start + random.usize(..4).pow(2));
                bytes.splice(start..end, (0..random.usize(..3)).map(|_| signs[random.usize(..signs.len())]));
            }
            crate::fuzz::csv(&bytes);
        }
    }
}

fn all_records(mut records: Records<'_>) -> Vec<(u64, Vec<String>)> {
    let mut fields = Vec::new();
    std::iter::from_fn(|| Some((records.read(&mut fields)?.line, fields.iter().map(ToString::to_string).collect())))
        .collect()
}

proptest! {
    #![proptest_config(seeded(2000))]
    #[test]
    fn cutting_into_chunks_changes_no_record(text in "[a,\"\n\r é]{0,40}", least in 0..12usize) {
        let mut records = Records { text: &text, separator: b',', lines: 0 };
        let whole = all_records(records);
        let mut cut = Vec::new();
        while !records.text.is_empty() {
            cut.extend(all_records(records.take(least)));
        }
        prop_assert_eq!(cut, whole);
    }

    #[test]
    fn quoted_fields_read_back(fields in prop::collection::vec("(a[a,\"\n ]{0,5}[a\"])?", 1..5)) {
        let text = fields.iter().map(|field| format!("\"{}\"", field.replace('"', "\"\""))).collect::<Vec<_>>().join(",");
        prop_assert_eq!(all_records(Records { text: &text, separator: b',', lines: 0 }), [(1, fields)]);
    }
}
