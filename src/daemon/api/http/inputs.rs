//! The answer to `POST /v1/inputs`: what the served model's export takes for each row.

use axum::http::StatusCode;
use serde_json::{Value, json};

use super::refusal::Refusal;
use crate::model::{Inputs, Model};
use crate::rows::Batch;
use crate::spelling::option;

/// At up to 24 bytes a number, this keeps an answer below 50 MB.
const MOST_NUMBERS: usize = 2_000_000;

pub fn answer(model: &Model, batches: &[Batch]) -> Result<Vec<u8>, Refusal> {
    let Some(inputs) = Inputs::of(model) else {
        let message =
            format!("the served model was not trained with {}, so its exports take the features", option("auto"));
        return Err(Refusal(StatusCode::UNPROCESSABLE_ENTITY, message));
    };
    let width = inputs.names.len();
    let most_rows = (MOST_NUMBERS / width.max(1)).max(1);
    if batches.iter().map(Batch::len).sum::<usize>() > most_rows {
        let message = format!("the model has {width} inputs, so send at most {most_rows} rows at a time");
        return Err(Refusal(StatusCode::PAYLOAD_TOO_LARGE, message));
    }
    let version = model.info.version;
    let mut out = format!("{{\"model_version\":{version},\"inputs\":{},\"rows\":[", json!(inputs.names)).into_bytes();
    for (index, line) in batches.iter().flat_map(Batch::in_order).enumerate() {
        out.extend((index > 0).then_some(b','));
        let values = line.map_err(Clone::clone).and_then(|row| inputs.of_row(row).map_err(|fault| fault.at(row.place)));
        let entry: Value = match values {
            Ok(values) => values.into_iter().map(f64::from).collect(),
            Err(rejection) => json!({ "row": rejection.place, "error": rejection.fault.message }),
        };
        serde_json::to_writer(&mut out, &entry).map_err(anyhow::Error::from)?;
    }
    out.extend(b"]}\n");
    Ok(out)
}
