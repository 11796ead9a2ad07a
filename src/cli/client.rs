//! Reaching a running daemon.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::{Method, Request, StatusCode};
use serde_json::Value;

use crate::daemon::{Address, ClientTls, Token, connect};

pub const DEFAULT_SOCKET: &str = "127.0.0.1:26542";
pub const DEFAULT_HTTP: &str = "127.0.0.1:26580";
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub struct TokenArgs {
    /// A file that holds the token. ANSPS_TOKEN may hold it instead
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
}

impl TokenArgs {
    /// A token is never a flag, which other users could read in the list of processes.
    pub fn read(&self) -> Result<Option<Token>> {
        match (&self.token_file, std::env::var("ANSPS_TOKEN")) {
            (Some(path), _) => std::fs::read_to_string(path)
                .map_err(Into::into)
                .and_then(|text| Token::new(&text))
                .map(Some)
                .with_context(|| format!("--token-file {}", path.display())),
            (None, Ok(text)) if !text.is_empty() => Token::new(&text).map(Some).context("ANSPS_TOKEN"),
            _ => Ok(None),
        }
    }
}

#[derive(clap::Args)]
pub struct AccessArgs {
    #[command(flatten)]
    token: TokenArgs,
    /// Speak TLS, trusting the PEM certificates in this file
    #[arg(long, value_name = "FILE", env = "ANSPS_TLS_CA")]
    tls_ca: Option<PathBuf>,
}

#[derive(Clone)]
pub struct Endpoint {
    pub address: Address,
    pub token: Option<Token>,
    pub tls: Option<ClientTls>,
}

impl AccessArgs {
    pub fn endpoint(&self, address: &Address) -> Result<Endpoint> {
        Ok(Endpoint {
            address: address.clone(),
            token: self.token.read()?,
            tls: self.tls_ca.as_deref().map(ClientTls::trusting).transpose()?,
        })
    }
}

#[derive(clap::Args)]
pub struct HttpArgs {
    /// The daemon's HTTP address
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_HTTP)]
    http: Address,
    #[command(flatten)]
    access: AccessArgs,
}

pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work)
}

impl HttpArgs {
    pub fn call(&self, method: Method, path: &str) -> Result<Value> {
        block_on(self.access.endpoint(&self.http)?.call(method, path))
    }

    /// Waits as long as it takes, since the daemon does what is asked whether or not anyone waits.
    pub fn post(&self, path: &str, body: &Value) -> Result<Value> {
        block_on(self.access.endpoint(&self.http)?.exchange(Method::POST, path, body.to_string().into(), Duration::MAX))
    }
}

impl Endpoint {
    /// Makes one request, and returns the answer's status and body.
    pub async fn ask(&self, method: Method, path: &str, body: Bytes) -> Result<(StatusCode, Bytes)> {
        let stream = connect(&self.address, self.tls.as_ref()).await?;
        let (mut sender, connection) =
            hyper::client::conn::http1::handshake(hyper_util::rt::TokioIo::new(stream)).await?;
        tokio::spawn(connection);
        let mut request = Request::builder().method(method).uri(path).header("host", "localhost");
        if let Some(token) = &self.token {
            request = request.header("authorization", format!("Bearer {}", token.reveal()));
        }
        let response = sender.send_request(request.body(Full::new(body))?).await?;
        Ok((response.status(), response.collect().await?.to_bytes()))
    }

    /// Makes one request, and returns its JSON answer.
    pub async fn call(&self, method: Method, path: &str) -> Result<Value> {
        self.exchange(method, path, Bytes::new(), PATIENCE).await
    }

    async fn exchange(&self, method: Method, path: &str, body: Bytes, patience: Duration) -> Result<Value> {
        let address = &self.address;
        let exchange = async {
            let (status, body) = self.ask(method, path, body).await?;
            anyhow::Ok((status, serde_json::from_slice::<Value>(&body)?))
        };
        let answered = tokio::time::timeout(patience, exchange)
            .await
            .unwrap_or_else(|_| Err(anyhow!("no answer in {} s", patience.as_secs())));
        let (status, body) = answered.map_err(|error| anyhow!("cannot reach a daemon at {address}: {error}. Is `ansps serve` running? Check --http, and --tls-ca if it speaks TLS"))?;
        ensure!(status.is_success(), "the daemon answered {status}: {}", body["error"].as_str().unwrap_or_default());
        Ok(body)
    }
}
