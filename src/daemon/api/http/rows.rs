//! `POST /v1/samples`, `/v1/predict` and `/v1/inputs`. The body's format is told from its first bytes.

use std::sync::Arc;
use std::time::Instant;

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::post;
use axum::{Json, Router};
use serde_json::json;
use tokio::sync::SemaphorePermit;

use super::refusal::{Refusal, blocking};
use super::{body, inputs};
use crate::daemon::api::budget::{Budget, FREE_BYTES};
use crate::daemon::ingest::inlet::Inlet;
use crate::daemon::ingest::submission::{FINISHED, Submitter};
use crate::daemon::model::models::Models;
use crate::daemon::observe::metrics::Metrics;
use crate::format::{Purpose, Reader, TableOptions, collect_bounded};
use crate::rows::{Batch, Feature};
use crate::store::{Joins, Origin, SourceId, SourceKind, Terms, WriteError};

const ERRORS_SHOWN: usize = 100;
/// The rows at the start of a request that are compared with those of training.
const ROWS_CHECKED: usize = 100;
/// A body up to this long is more likely a row typed by hand than a file whose lines were joined.
const LONGEST_TYPED_ROW: usize = 256;

pub struct RowRoutes {
    pub table: TableOptions,
    pub submitter: Submitter,
    pub models: Arc<Models>,
    pub budget: Budget,
    pub metrics: Arc<Metrics>,
}

type Parts = State<Arc<RowRoutes>>;

impl RowRoutes {
    pub fn routes(self) -> Router {
        Router::new()
            .route("/v1/samples", post(samples))
            .route("/v1/predict", post(predict))
            .route("/v1/inputs", post(inputs))
            .with_state(Arc::new(self))
    }
}

impl From<WriteError> for Refusal {
    fn from(error: WriteError) -> Self {
        let is_key_taken = error == WriteError::KeyTaken;
        Self(
            if is_key_taken { StatusCode::UNPROCESSABLE_ENTITY } else { StatusCode::INSUFFICIENT_STORAGE },
            error.to_string(),
        )
    }
}

/// The body's rows, and the turn at decoding that their memory counts against.
async fn decode<'a>(
    parts: &'a RowRoutes,
    headers: &HeaderMap,
    body: Body,
    purpose: Purpose,
) -> Result<(Vec<Batch>, Option<SemaphorePermit<'a>>), Refusal> {
    let bytes = body::read(body, &parts.budget).await?;
    if may_have_lost_newlines(headers, &bytes) {
        let advice = "curl -d joins a file's lines into one; use --data-binary @FILE, and end each line with a newline";
        return Err(Refusal(StatusCode::BAD_REQUEST, advice.into()));
    }
    // A little plain text cannot grow by much, so it need not queue behind large uploads.
    let is_light = bytes.len() <= FREE_BYTES && !bytes.contains(&0) && str::from_utf8(&bytes).is_ok();
    let turn = if is_light { None } else { Some(parts.budget.turn().await) };
    let options = match purpose {
        Purpose::Learn => parts.table.clone(),
        Purpose::Score => parts.models.served().inform(parts.table.clone()),
    };
    Ok((blocking(move || Ok(collect_bounded(Reader::from_body(bytes, &options, purpose)?)?)).await?, turn))
}

/// Joined lines of LIBSVM or VW text read as one good row.
fn may_have_lost_newlines(headers: &HeaderMap, body: &[u8]) -> bool {
    let starts = |name, start: &[u8]| {
        headers.get(name).is_some_and(|value: &header::HeaderValue| value.as_bytes().starts_with(start))
    };
    starts(header::USER_AGENT, b"curl/")
        && starts(header::CONTENT_TYPE, b"application/x-www-form-urlencoded")
        && body.len() > LONGEST_TYPED_ROW
        && str::from_utf8(body).is_ok_and(|text| !text.contains('\n') && !text.starts_with(['{', '[']))
}

async fn samples(State(parts): Parts, headers: HeaderMap, body: Body) -> Result<impl IntoResponse, Refusal> {
    let (mut batches, _turn) = decode(&parts, &headers, body, Purpose::Learn).await?;
    for batch in &mut batches {
        crate::format::reject_unlabelled(batch);
    }
    let origin = keyed(&headers, b"", &mut batches);
    let receipt = parts.submitter.submit(Inlet::Http, "POST /v1/samples", batches, origin).await.outcome().await?;
    let errors = receipt
        .rejections
        .iter()
        .take(ERRORS_SHOWN)
        .map(|rejection| json!({ "row": rejection.place, "error": rejection.fault.message }));
    let all_rejected = receipt.stored + receipt.duplicates == 0 && !receipt.rejections.is_empty();
    let mut answer = json!({
        "stored": receipt.stored,
        "duplicates": receipt.duplicates,
        "rejected": receipt.rejections.len(),
        "errors": errors.collect::<Vec<_>>(),
    });
    if parts.table.id.is_some() {
        let Joins { held, waiting, corrected, delays, .. } = receipt.joins;
        for (key, count) in [("held", held), ("joined", delays.len()), ("corrected", corrected), ("waiting", waiting)] {
            answer[key] = count.into();
        }
    }
    Ok((if all_rejected { StatusCode::UNPROCESSABLE_ENTITY } else { StatusCode::OK }, Json(answer)))
}

/// Ends `batches` as a request's `Idempotency-Key` needs, if it has one. Each route has keys of its own.
fn keyed(headers: &HeaderMap, route: &[u8], batches: &mut Vec<Batch>) -> Option<Origin> {
    let key = headers.get("idempotency-key").filter(|key| !key.is_empty())?;
    let source = SourceId::named(SourceKind::Request, [route, key.as_bytes()].concat());
    batches.push(Batch::empty(FINISHED | tokio::task::block_in_place(|| digest(batches))));
    Some(Origin { source, after: 0, terms: Terms::KEY, file: None })
}

/// Of the rows rather than the bytes, which a retry may compress or order differently. It is stored,
/// so it must never change.
fn digest(batches: &[Batch]) -> u64 {
    let mut hasher = xxhash_rust::xxh3::Xxh3::new();
    let mut line = Vec::new();
    for row in batches.iter().flat_map(Batch::rows) {
        line.clear();
        line.extend(row.label().map(|label| label.to_string()).unwrap_or_default().bytes());
        let values = row.entries().fold(0u64, |sum, (feature, value)| {
            let key = match feature {
                Feature::Id(id) => id,
                Feature::Name(name) => xxhash_rust::xxh3::xxh3_64(name.as_bytes()),
            };
            sum.wrapping_add(xxhash_rust::xxh3::xxh3_64_with_seed(&value.to_le_bytes(), key))
        });
        if row.weight != 1.0 || row.time.is_some() {
            line.extend(row.weight.to_le_bytes().into_iter().chain(row.time.unwrap_or(0).to_le_bytes()));
        }
        line.extend(row.id.unwrap_or_default().bytes());
        hasher.update(&line);
        hasher.update(&values.to_le_bytes());
    }
    hasher.digest()
}

async fn predict(State(parts): Parts, headers: HeaderMap, body: Body) -> Result<impl IntoResponse, Refusal> {
    let started = Instant::now();
    let (mut batches, _turn) = decode(&parts, &headers, body, Purpose::Score).await?;
    let model = parts.models.served();
    let rows = batches.iter().map(Batch::len).sum();
    let answer = blocking(move || {
        let mut out = format!("{{\"model_version\":{},\"predictions\":[", model.info.version).into_bytes();
        for (index, line) in batches.iter().flat_map(Batch::in_order).enumerate() {
            out.extend((index > 0).then_some(b','));
            let error = |place: u64, message: &str| json!({ "row": place, "error": message });
            let written = match line {
                Ok(row) => match model.score_row(row) {
                    Ok(prediction) => serde_json::to_writer(&mut out, &prediction),
                    Err(fault) => serde_json::to_writer(&mut out, &error(row.place, &fault.message)),
                },
                Err(rejection) => serde_json::to_writer(&mut out, &error(rejection.place, &rejection.fault.message)),
            };
            written.map_err(anyhow::Error::from)?;
        }
        let misfit = model.misfit(batches.iter().flat_map(Batch::rows).take(ROWS_CHECKED));
        out.push(b']');
        for (kind, names) in [("unknown", misfit.unknown), ("missing", misfit.missing), ("wild", misfit.outliers)] {
            out.extend(format!(",\"{kind}_features\":{}", json!(names)).bytes());
        }
        out.extend(b"}\n");
        // A row with an id and no label is held for that label. No row is learned here.
        batches.retain(Batch::needs_serving);
        for batch in &mut batches {
            model.serve(batch);
            batch.keep_only_held_rows();
        }
        Ok((out, batches))
    });
    let (answer, mut to_hold) = answer.await?;
    let answer = body::held(answer, &parts.budget)?;
    if !to_hold.is_empty() {
        let origin = keyed(&headers, b"predict\n", &mut to_hold);
        let receipt = parts.submitter.submit(Inlet::Http, "POST /v1/predict", to_hold, origin).await.outcome().await?;
        if let Some(refused) = receipt.rejections.first() {
            let message = format!("row {} cannot be held for its label: {}", refused.place, refused.fault);
            return Err(Refusal(StatusCode::INSUFFICIENT_STORAGE, message));
        }
    }
    parts.metrics.count_scored(Inlet::Http, rows, started);
    Ok(([(header::CONTENT_TYPE, "application/json")], answer))
}

async fn inputs(State(parts): Parts, headers: HeaderMap, body: Body) -> Result<impl IntoResponse, Refusal> {
    let (batches, turn) = decode(&parts, &headers, body, Purpose::Score).await?;
    // Even a short body can have a long answer.
    let _turn = match turn {
        Some(turn) => turn,
        None => parts.budget.turn().await,
    };
    let model = parts.models.served();
    let answer = blocking(move || inputs::answer(&model, &batches)).await?;
    Ok(([(header::CONTENT_TYPE, "application/json")], body::held(answer, &parts.budget)?))
}
