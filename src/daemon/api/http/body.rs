//! Request and response bodies, held within the limit on one and the budget for all.

use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::http::StatusCode;
use http_body_util::BodyExt;

use super::refusal::Refusal;
use crate::daemon::api::budget::{Budget, Busy, Share};
use crate::format::FormatError;
use crate::rows::limits;

const UPLOAD_TIME: Duration = Duration::from_secs(60);

impl From<Busy> for Refusal {
    fn from(busy: Busy) -> Self {
        Self(StatusCode::SERVICE_UNAVAILABLE, busy.to_string())
    }
}

impl From<FormatError> for Refusal {
    fn from(error: FormatError) -> Self {
        let too_large = matches!(error, FormatError::TooLarge { .. });
        Self(if too_large { StatusCode::PAYLOAD_TOO_LARGE } else { StatusCode::BAD_REQUEST }, error.to_string())
    }
}

struct Held {
    bytes: Vec<u8>,
    share: Share,
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// `bytes`, counted against the budget until the client has taken the last of them.
pub fn held(bytes: Vec<u8>, budget: &Budget) -> Result<Bytes, Busy> {
    let mut share = budget.share();
    share.resize(bytes.len())?;
    Ok(Bytes::from_owner(Held { bytes, share }))
}

/// The whole body. One that is cut off is an error, never a shorter body.
pub async fn read(mut body: Body, budget: &Budget) -> Result<Bytes, Refusal> {
    let mut held = Held { bytes: Vec::new(), share: budget.share() };
    let collect = async {
        loop {
            if held.bytes.len() as u64 + body.size_hint().lower().min(1 << 62) > limits::REQUEST_BYTES as u64 {
                return Err(FormatError::TooLarge { what: "the request", limit: limits::REQUEST_BYTES }.into());
            }
            let Some(frame) = body.frame().await else { return Ok(()) };
            let frame =
                frame.map_err(|error| Refusal(StatusCode::BAD_REQUEST, format!("the request was cut off: {error}")))?;
            let data = frame.into_data().unwrap_or_default();
            held.share.resize(held.bytes.len() + data.len())?;
            held.bytes.extend_from_slice(&data);
        }
    };
    let too_slow = |_| Refusal(StatusCode::REQUEST_TIMEOUT, "the request took more than a minute to arrive".into());
    let collected: Result<(), Refusal> = tokio::time::timeout(UPLOAD_TIME, collect).await.map_err(too_slow)?;
    collected.map(|()| Bytes::from_owner(held))
}
