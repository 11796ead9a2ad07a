//! Who may make a request: holders of the token, and never another site's page in the user's browser.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use prometheus::IntCounter;

use super::refusal::Refusal;
use crate::daemon::api::net::{Address, Token};
use crate::daemon::lifecycle::Lifecycle;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; frame-ancestors 'none'";

pub struct Guard {
    pub token: Option<Token>,
    pub allow_unauthenticated: bool,
    pub address: Address,
    pub unauthorized: IntCounter,
    pub lifecycle: Lifecycle,
}

pub async fn check(State(guard): State<Arc<Guard>>, request: Request, next: Next) -> Response {
    let Lifecycle { ready, stopping, .. } = &guard.lifecycle;
    let mut response = if matches!(request.uri().path(), "/healthz" | "/readyz") {
        next.run(request).await
    } else if let Err(refusal) = admit(&guard, &request) {
        guard.unauthorized.inc();
        refusal.into_response()
    } else if stopping.run_until_cancelled(ready.cancelled()).await.is_some() {
        next.run(request).await
    } else {
        Refusal(StatusCode::SERVICE_UNAVAILABLE, "the daemon is stopping".into()).into_response()
    };
    let challenge =
        (response.status() == StatusCode::UNAUTHORIZED).then_some(("www-authenticate", "Basic realm=\"ansps\""));
    let fixed = [
        ("content-security-policy", POLICY),
        ("x-content-type-options", "nosniff"),
        ("cross-origin-resource-policy", "same-origin"),
        ("cache-control", "no-cache"),
    ];
    for (name, value) in fixed.into_iter().chain(challenge) {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

fn admit(guard: &Guard, request: &Request) -> Result<(), Refusal> {
    let headers = request.headers();
    let text = |name| headers.get(name).map(|value| value.to_str().unwrap_or("?"));
    let forbidden = |why: &str| Err(Refusal(StatusCode::FORBIDDEN, why.into()));
    let is_link_to_page = request.method() == Method::GET && request.uri().path() == "/";
    let other_origin =
        text("origin").is_some_and(|origin| origin.split_once("://").map(|(_, host)| host) != text("host"));
    if other_origin
        || (text("sec-fetch-site").is_some_and(|site| site != "same-origin" && site != "none") && !is_link_to_page)
    {
        return forbidden("requests from another site's pages are refused");
    }
    match &guard.token {
        Some(token) if has_token(headers, token) => Ok(()),
        Some(_) => Err(Refusal(
            StatusCode::UNAUTHORIZED,
            "the token is missing or wrong; send Authorization: Bearer TOKEN".into(),
        )),
        // A page can point its own host name at 127.0.0.1, and is then of the same origin.
        None if guard.allow_unauthenticated || text("host").is_none_or(|host| is_own_name(host, &guard.address)) => {
            Ok(())
        }
        None => forbidden("the Host header does not name this machine; use localhost or an IP address, or set a token"),
    }
}

fn is_own_name(host: &str, listening: &Address) -> bool {
    let Address::Tcp { host: own, .. } = listening else { return true };
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.parse::<IpAddr>().is_ok() || name.eq_ignore_ascii_case("localhost") || name.eq_ignore_ascii_case(own)
    })
}

/// As a bearer token or, for browsers, as the password of any user.
fn has_token(headers: &HeaderMap, token: &Token) -> bool {
    match headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' ')) {
        Some((scheme, offered)) if scheme.eq_ignore_ascii_case("bearer") => token.matches(offered.trim().as_bytes()),
        Some((scheme, encoded)) if scheme.eq_ignore_ascii_case("basic") => {
            let pair = base64::engine::general_purpose::STANDARD.decode(encoded.trim()).unwrap_or_default();
            pair.splitn(2, |&byte| byte == b':').nth(1).is_some_and(|password| token.matches(password))
        }
        _ => false,
    }
}
