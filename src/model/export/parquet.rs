//! Parquet: a row for each class and feature. The intercept is the row whose feature is null.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;

use crate::features::Rule;
use crate::model::{Model, Task};

pub fn encode(model: &Model) -> Result<Vec<u8>, ParquetError> {
    let features = model.sorted_features();
    let names: ArrayRef = Arc::new(
        [None]
            .into_iter()
            .chain(features.iter().map(|(feature, _)| Some(feature.to_string())))
            .collect::<StringArray>(),
    );
    let indices = || [0].into_iter().chain(features.iter().map(|&(_, index)| index));
    let of_rules = |part: fn(&Rule) -> f32| -> ArrayRef {
        Arc::new(indices().map(|index| model.rule_at(index).map(part).map(f64::from)).collect::<Float64Array>())
    };
    let [fills, lows, highs] = [|rule: &Rule| rule.fill, |rule: &Rule| rule.low, |rule: &Rule| rule.high].map(of_rules);
    let table = |class: Option<String>, head: Option<&Vec<f64>>| {
        let weights: ArrayRef =
            Arc::new(Float64Array::from_iter_values(indices().map(|index| head.map_or(0.0, |head| head[index]))));
        let classes: ArrayRef = Arc::new(std::iter::repeat_n(class, names.len()).collect::<StringArray>());
        RecordBatch::try_from_iter_with_nullable([
            ("class", classes, true),
            ("feature", names.clone(), true),
            ("weight", weights, false),
            ("fill", fills.clone(), true),
            ("low", lows.clone(), true),
            ("high", highs.clone(), true),
        ])
    };
    let info = serde_json::to_string(&model.info).expect("an Info is plain data");
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_key_value_metadata(Some(vec![KeyValue::new("ansps".into(), info)]));
    let mut writer = ArrowWriter::try_new(Vec::new(), table(None, None)?.schema(), Some(properties.build()))?;
    for (at, head) in model.heads.iter().enumerate() {
        let class = if model.info.task == Task::Binary { model.info.classes.get(1) } else { model.class_of(at) };
        writer.write(&table(class.map(ToString::to_string), Some(head))?)?;
    }
    writer.into_inner()
}
