//! The table of forecasts as a file.

use std::path::Path;

use anyhow::Result;
use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{Array, ArrayRef, RecordBatch};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use crate::cli::exit::Usage;
use crate::forecast::Forecasts;

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Csv,
    Tsv,
    Json,
    JsonLines,
    Parquet,
    Arrow,
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

pub fn is_png(path: &Path) -> Result<bool, Usage> {
    match &*extension(path) {
        "png" => Ok(true),
        "svg" | "" => Ok(false),
        _ => Err(Usage(format!("--plot writes .svg or .png, and {} is neither", path.display()))),
    }
}

impl Format {
    pub fn of(path: &Path) -> Result<Self, Usage> {
        Ok(match &*extension(path) {
            "csv" | "txt" | "" => Self::Csv,
            "tsv" => Self::Tsv,
            "json" => Self::Json,
            "jsonl" | "ndjson" => Self::JsonLines,
            "parquet" | "pq" => Self::Parquet,
            "arrow" | "feather" | "ipc" => Self::Arrow,
            _ => {
                return Err(Usage(format!(
                    "--output writes .csv, .tsv, .parquet, .arrow, .json or .jsonl, and {} is none of them",
                    path.display()
                )));
            }
        })
    }

    pub fn encode(self, forecasts: &Forecasts) -> Result<Vec<u8>> {
        let mut parts = forecasts.parts(!matches!(self, Self::Parquet | Self::Arrow)).peekable();
        let Some(schema) = parts.peek().map(RecordBatch::schema) else { return Ok(Vec::new()) };
        let names: Vec<&str> = schema.fields().iter().map(|field| field.name().as_str()).collect();
        let mut out = Vec::new();
        match self {
            Self::Parquet => {
                let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
                let mut writer = ArrowWriter::try_new(&mut out, schema.clone(), Some(properties))?;
                parts.try_for_each(|part| writer.write(&part))?;
                writer.close()?;
            }
            Self::Arrow => {
                let mut writer = arrow_ipc::writer::FileWriter::try_new(&mut out, &schema)?;
                parts.try_for_each(|part| writer.write(&part))?;
                writer.finish()?;
            }
            Self::Csv | Self::Tsv => {
                let separator = if self == Self::Tsv { b'\t' } else { b',' };
                write_line(names.iter().map(|name| Cell::Text(name)), separator, &mut out);
                for part in parts {
                    (0..part.num_rows()).for_each(|row| write_line(cells(&part, row), separator, &mut out));
                }
            }
            Self::Json | Self::JsonLines => {
                let is_array = self == Self::Json;
                out.extend(is_array.then_some(b'['));
                for part in parts {
                    for row in 0..part.num_rows() {
                        let fields =
                            names.iter().zip(cells(&part, row)).map(|(name, cell)| (*name, serde_json::json!(cell)));
                        serde_json::to_writer(&mut out, &serde_json::Value::from_iter(fields))?;
                        out.push(if is_array { b',' } else { b'\n' });
                    }
                }
                out.pop_if(|last| *last == b',');
                out.extend_from_slice(if is_array { b"]\n" } else { b"" });
            }
        }
        Ok(out)
    }
}

#[derive(serde::Serialize)]
#[serde(untagged)]
enum Cell<'a> {
    Null,
    Text(&'a str),
    Whole(i64),
    Number(f64),
}

/// Of a table whose times are text.
fn cells(table: &RecordBatch, row: usize) -> impl Iterator<Item = Cell<'_>> {
    table.columns().iter().map(move |column: &ArrayRef| {
        match (column.as_primitive_opt::<Float64Type>(), column.as_string_opt::<i32>()) {
            _ if column.is_null(row) => Cell::Null,
            (Some(numbers), _) => Cell::Number(numbers.value(row)),
            (_, Some(texts)) => Cell::Text(texts.value(row)),
            _ => Cell::Whole(column.as_primitive::<Int64Type>().value(row)),
        }
    })
}

fn write_line<'a>(cells: impl Iterator<Item = Cell<'a>>, separator: u8, out: &mut Vec<u8>) {
    for cell in cells {
        match cell {
            Cell::Null => {}
            Cell::Text(text) if text.bytes().any(|byte| [separator, b'"', b'\n', b'\r'].contains(&byte)) => {
                out.extend_from_slice(format!("\"{}\"", text.replace('"', "\"\"")).as_bytes());
            }
            Cell::Text(text) => out.extend_from_slice(text.as_bytes()),
            Cell::Whole(number) => out.extend_from_slice(number.to_string().as_bytes()),
            Cell::Number(number) => out.extend_from_slice(zmij::Buffer::new().format(number).as_bytes()),
        }
        out.push(separator);
    }
    out.pop();
    out.push(b'\n');
}
