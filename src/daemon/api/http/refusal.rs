//! A request that fails.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::json;

/// Any failure, as `{"error": "..."}`.
pub struct Refusal(pub StatusCode, pub String);

impl Refusal {
    /// A whole response that ends its connection, for where no route answers.
    pub fn into_bytes(self) -> Vec<u8> {
        let body = format!("{}\n", json!({ "error": self.1 }));
        let headers = format!("content-type: application/json\r\nconnection: close\r\ncontent-length: {}", body.len());
        format!("HTTP/1.1 {}\r\n{headers}\r\n\r\n{body}", self.0).into_bytes()
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "error": self.1 }))).into_response()
    }
}

impl From<anyhow::Error> for Refusal {
    fn from(error: anyhow::Error) -> Self {
        Self(StatusCode::INTERNAL_SERVER_ERROR, format!("{error:#}"))
    }
}

/// Runs work that would hold up the runtime's other connections.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Refusal> + Send + 'static,
) -> Result<T, Refusal> {
    tokio::task::spawn_blocking(work).await.map_err(anyhow::Error::from)?
}
