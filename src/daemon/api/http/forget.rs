//! `POST /v1/forget`.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::{StatusCode, Uri};
use axum::routing::post;
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};

use super::body;
use super::refusal::Refusal;
use crate::daemon::api::budget::Budget;
use crate::daemon::ingest::submission::{Forgotten, Submitter};
use crate::format::TableOptions;
use crate::rows::{canonical_id, quoted};
use crate::spelling::option;
use crate::store::{Condition, Selection, SourceId, SourceKind, file_mark};

pub struct ForgetRoute {
    pub table: TableOptions,
    pub submitter: Submitter,
    pub budget: Budget,
}

impl ForgetRoute {
    pub fn routes(self) -> Router {
        Router::new().route("/v1/forget", post(forget)).with_state(Arc::new(self))
    }
}

/// A mistyped key must not widen a selection, or turn a dry run into a real one.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Request {
    rows: Option<String>,
    ids: Option<Vec<Value>>,
    /// A path, and whatever else the same file's rows may have come under.
    file: Option<String>,
    fingerprint: Option<String>,
    producer: Option<String>,
    #[serde(default, rename = "where")]
    values: BTreeMap<String, Value>,
    #[serde(default)]
    dry_run: bool,
}

fn text_of(value: &Value) -> Result<String, String> {
    match value {
        Value::String(text) => Ok(text.clone()),
        Value::Number(_) | Value::Bool(_) => Ok(value.to_string()),
        _ => Err(format!("{} is no text and no number", quoted(value.to_string()))),
    }
}

fn range_of(text: &str) -> Result<RangeInclusive<u64>, String> {
    let (from, to) = text.split_once('-').unwrap_or((text, text));
    match (from.trim().parse(), to.trim().parse()) {
        (Ok(from @ 1..), Ok(to)) if from <= to => Ok(from..=to),
        _ => Err(format!("the rows {} are not FROM-TO, counted from 1 and with FROM no greater than TO", quoted(text))),
    }
}

impl Request {
    fn marks(&self) -> Result<Option<Vec<u64>>, String> {
        let producer = |name: &str| SourceId::named(SourceKind::Producer, name).mark();
        let mut marks: Vec<u64> = self.file.iter().map(|path| file_mark(path)).collect();
        marks.extend(self.producer.as_deref().map(producer));
        if let Some(text) = &self.fingerprint {
            let id = u128::from_str_radix(text, 16)
                .map_err(|_| format!("the fingerprint {} is not hexadecimal", quoted(text)))?;
            marks.extend([SourceId { kind: SourceKind::File, id }.mark(), producer(&format!("file-{id:032x}"))]);
        }
        Ok((!marks.is_empty()).then_some(marks))
    }

    fn selection(&self, table: &TableOptions) -> Result<Selection, String> {
        let id = |value| text_of(value).map(|text| canonical_id(&text).to_owned());
        let condition = |(column, value): (&String, &Value)| Condition::new(column, &text_of(value)?, table);
        let selection = Selection {
            rows: self.rows.as_deref().map(range_of).transpose()?,
            ids: self.ids.as_ref().map(|ids| ids.iter().map(id).collect()).transpose()?,
            marks: self.marks()?,
            conditions: self.values.iter().map(condition).collect::<Result<_, _>>()?,
            ..Selection::default()
        };
        match selection {
            Selection { rows: None, ids: None, marks: None, ref conditions, .. } if conditions.is_empty() => {
                Err("say which rows to forget, by rows, ids, file or where".into())
            }
            _ => Ok(selection),
        }
    }

    /// Why it may have matched nothing.
    fn hint(&self, table: &TableOptions, stored: u64) -> String {
        match self {
            Self { ids: Some(_), .. } if table.id.is_none() => {
                format!("rows have ids only under {}", option("id_column"))
            }
            Self { rows: Some(_), .. } => format!("the store has {stored} rows"),
            Self { file: Some(_), .. } => {
                "a file is known by the path that it was watched at, or by its content".into()
            }
            Self { values, .. } if !values.is_empty() => {
                "names and values must be as `ansps store dump` shows them, and a column that is not read is not stored"
                    .into()
            }
            _ => "such rows may have been forgotten already".into(),
        }
    }
}

async fn forget(State(parts): State<Arc<ForgetRoute>>, uri: Uri, body: Body) -> Result<Json<Value>, Refusal> {
    let malformed = |cause: String| Refusal(StatusCode::BAD_REQUEST, format!("nothing was forgotten: {cause}"));
    if uri.query().is_some() {
        return Err(malformed("this route takes a JSON object as its body, and no query".into()));
    }
    let bytes = body::read(body, &parts.budget).await?;
    let request: Request = serde_json::from_slice(&bytes).map_err(|error| malformed(error.to_string()))?;
    let selection = request.selection(&parts.table).map_err(malformed)?;
    let Forgotten { labelled, held, unknown_ids, stored, .. } =
        parts.submitter.forget(selection, request.dry_run).await?;
    if labelled + held == 0 {
        let message = format!("no row matches, so nothing was forgotten; {}", request.hint(&parts.table, stored));
        return Err(Refusal(StatusCode::UNPROCESSABLE_ENTITY, message));
    }
    Ok(Json(json!({
        "rows": labelled + held,
        "held_rows": held,
        "unknown_ids": unknown_ids,
        "remaining_rows": stored - labelled,
        "dry_run": request.dry_run,
    })))
}
