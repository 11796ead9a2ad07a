//! What other programs' files look like, made by hand.

use std::collections::HashMap;

use ::parquet::file::metadata::{ParquetMetaDataReader, ParquetMetaDataWriter};
use arrow_schema::{Field, Schema};

use super::*;

fn labels(rows: usize) -> (&'static str, ArrayRef) {
    ("label", Arc::new(Int32Array::from(vec![1; rows])))
}

fn words(word: &str) -> ArrayRef {
    Arc::new([word].into_iter().collect::<DictionaryArray<Int32Type>>())
}

fn refusal(bytes: &[u8]) -> String {
    read_with(bytes, &TableOptions::default()).unwrap_err().to_string()
}

fn as_arrow_file(table: &RecordBatch) -> Vec<u8> {
    let mut writer = arrow_ipc::writer::FileWriter::try_new(Vec::new(), &table.schema()).unwrap();
    writer.write(table).unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn arrow_streams_follow_one_another_with_columns_of_their_own() {
    let first = as_stream(&table(vec![labels(1), ("a", words("x"))]));
    let second = as_stream(&table(vec![("b", words("y")), ("label", Arc::new(Int32Array::from(vec![Some(0)])))]));
    let third = as_stream(&table(vec![("b", words("y")), ("label", Arc::new(NullArray::new(1)))]));
    let never_ended = &second[..second.len() - 8];
    let rows = [r#"{"label":1,"features":{"a=x":1}}"#, r#"{"label":0,"features":{"b=y":1}}"#, "3: the label is null"];
    assert_eq!(read([&first, never_ended, &third].concat()), rows);
    assert!(refusal(&[&first[..], b"1\n"].concat()).contains("not another stream"));
    assert!(refusal(&[&first, &second[..5]].concat()).contains("ends inside a message"));
}

#[test]
fn joined_files_are_refused() {
    let rows = table(vec![labels(1), ("a", words("x"))]);
    for file in [as_arrow_file(&rows), as_parquet(&rows)] {
        assert_eq!(read(&file).len(), 1);
        assert!(refusal(&file.repeat(2)).contains("several files"));
    }
}

#[test]
fn an_arrow_file_keeps_its_own_dictionary_ids() {
    let mut file = as_arrow_file(&table(vec![labels(1), ("a", words("x")), ("b", words("y")), ("c", words("z"))]));
    let trailer = file.len() - 10;
    let start = trailer - arrow_ipc::reader::read_footer_length(*file.last_chunk().unwrap()).unwrap();
    let fields = arrow_ipc::root_as_footer(&file[start..trailer]).unwrap().schema().unwrap().fields().unwrap();
    let [b_id, c_id] = [2, 3].map(|at| {
        let encoding = fields.get(at).dictionary().unwrap()._tab;
        start + encoding.loc() + usize::from(encoding.vtable().get(arrow_ipc::DictionaryEncoding::VT_ID))
    });
    file.swap(b_id, c_id);
    assert_eq!(read(file), [r#"{"label":1,"features":{"a=x":1,"b=z":1,"c=y":1}}"#]);
}

#[test]
fn a_dictionary_page_offset_of_zero_means_none() {
    let sound = as_parquet(&table(vec![labels(5), ("7", Arc::new(Int32Array::from_iter_values(1..6)))]));
    let mut footer =
        ParquetMetaDataReader::new().parse_and_finish(&bytes::Bytes::from(sound.clone())).unwrap().into_builder();
    let mut groups = footer.take_row_groups();
    for column in groups.iter_mut().flat_map(|group| group.columns_mut()) {
        let start = column.dictionary_page_offset().unwrap();
        *column = column
            .clone()
            .into_builder()
            .set_data_page_offset(start)
            .set_dictionary_page_offset(Some(0))
            .build()
            .unwrap();
    }
    let mut file = sound.clone();
    ParquetMetaDataWriter::new(&mut file, &footer.set_row_groups(groups).build()).finish().unwrap();
    assert_eq!(read(file), read(sound));
}

/// A table of one column beside the label, with fastparquet's note on that column.
fn noted(values: ArrayRef, note: &str) -> RecordBatch {
    let rows = table(vec![labels(values.len()), ("a", values.clone()), ("7", labels(values.len()).1)]);
    let notes = HashMap::from([("pandas".to_owned(), format!(r#"{{"columns":[{{"name":"a",{note}}}]}}"#))]);
    let schema = Schema::new_with_metadata(rows.schema().fields().clone(), notes);
    rows.with_schema(Arc::new(schema)).unwrap()
}

#[test]
fn a_category_has_one_name_however_it_is_stored() {
    let cases: [(ArrayRef, _); 3] = [
        (Arc::new(Int64Array::from(vec![Some(1), Some(-20), None])), ["1", "-20"]),
        (Arc::new(Float64Array::from(vec![1.0, 2.5, f64::NAN])), ["1", "2.5"]),
        (Arc::new(BooleanArray::from(vec![Some(true), Some(false), None])), ["true", "false"]),
    ];
    for (values, names) in cases {
        let mut rows = names.map(|name| format!(r#"{{"label":1,"features":{{"7":1,"a={name}":1}}}}"#)).to_vec();
        rows.push("1 7:1".into());
        let rows = read(rows.join("\n"));
        let dictionary = Arc::new(DictionaryArray::new(Int8Array::from(vec![0, 1, 2]), values.clone()));
        assert_eq!(read(as_stream(&noted(dictionary, r#""other":0"#))), rows);
        assert_eq!(read(as_parquet(&noted(values, r#""pandas_type":"categorical""#))), rows);
    }
}

#[test]
fn a_period_is_the_time_at_which_it_starts() {
    for (frequency, count, start) in [
        ("Y-DEC", 54, "2024"),
        ("A-JUN", 54, "2023-07"),
        ("Q-MAR", 220, "2024-04"),
        ("M", -1, "1969-12"),
        ("W-SUN", 1, "1969-12-29"),
        ("2W-WED", 1, "1970-01-01"),
        ("B", 2, "1970-01-05"),
        ("B", -4, "1969-12-26"),
        ("D", 31, "1970-02-01"),
        ("15min", 61, "1970-01-01T01:01"),
        ("ns", 1_500_000_000, "1970-01-01T00:00:01.5"),
    ] {
        let periods = noted(Arc::new(Int64Array::from(vec![count])), &format!(r#""numpy_type":"period[{frequency}]""#));
        assert_eq!(read(as_parquet(&periods)), read(format!(r#"{{"label":1,"time":"{start}","7":1}}"#)), "{frequency}");
    }
}

#[test]
fn an_unknown_extension_type_is_named_in_a_warning() {
    let rows = table(vec![labels(1), ("a", labels(1).1)]);
    let marks = HashMap::from([("ARROW:extension:name".to_owned(), "money".to_owned())]);
    let fields: Vec<Field> = vec![rows.schema().field(0).clone(), rows.schema().field(1).clone().with_metadata(marks)];
    let rows = RecordBatch::try_new(Arc::new(Schema::new(fields)), rows.columns().to_vec()).unwrap();
    let options = TableOptions::default();
    read_with(&as_stream(&rows), &options).unwrap();
    assert!(options.warnings.messages()[0].starts_with(r#""a" has the unknown type "money""#));
}

#[test]
fn a_partition_key_is_used_or_named_in_a_warning() {
    let parquet = as_parquet(&table(vec![labels(1), ("a", words("x"))]));
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("city=Oslo/part");
    std::fs::create_dir(path.parent().unwrap()).unwrap();
    for (bytes, features, is_used) in
        [(&parquet[..], vec![], false), (b"1 7:1", vec![], false), (&parquet, vec!["city".into()], true)]
    {
        std::fs::write(&path, bytes).unwrap();
        let options = TableOptions { features, ..TableOptions::default() };
        let batch = Reader::open(&path, &options, Purpose::Learn).unwrap().next().unwrap().unwrap();
        assert_eq!(line(batch.rows().next().unwrap()).contains("city=Oslo"), is_used);
        assert_eq!(options.warnings.messages().iter().any(|warning| warning.contains("\"city\"")), !is_used);
    }
}

#[test]
fn a_missing_label_weight_or_time_means_the_same_in_json_and_in_a_table() {
    let json = "{\"label\":null,\"7\":1}\n{\"label\":1,\"weight\":null,\"time\":null,\"7\":1}\n";
    let rows = ["1: the label is null", "1 7:1"];
    assert_eq!(read(json), rows);
    for gap in [None, Some(f64::NAN)] {
        let floats = |values: [Option<f64>; 2]| Arc::new(Float64Array::from(values.to_vec())) as ArrayRef;
        let columns = vec![
            ("label", floats([gap, Some(1.0)])),
            ("weight", floats([gap; 2])),
            ("time", floats([gap; 2])),
            ("7", labels(2).1),
        ];
        assert_eq!(read(as_parquet(&table(columns))), rows);
    }
    let scored = Reader::from_body(json.into(), &TableOptions::default(), Purpose::Score).unwrap().next().unwrap();
    assert_eq!(scored.unwrap().len(), 2);
}
