//! `ansps health`.
//!
//! A container's probe cannot see the flags that `serve` was given. So this needs only the address: it sends
//! no token, and finds out by itself whether the port speaks TLS.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use bytes::Bytes;
use hyper::{Method, StatusCode};
use tokio::time::timeout;

use super::client::{DEFAULT_HTTP, Endpoint, block_on};
use super::output::{printable, say};
use crate::daemon::{Address, ClientTls};

/// Less than the probes in `deploy/` allow, so that they can show why this failed.
const PATIENCE: Duration = Duration::from_secs(4);

/// Exit with 0 if a daemon is ready, and with 1 if not. Needs no token and no certificate
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ansps health --config /etc/ansps/ansps.toml")]
pub struct Args {
    /// The daemon's HTTP address
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_HTTP)]
    http: Address,
    /// Ask only whether it is running, which it also is while it reads its store
    #[arg(long)]
    live: bool,
}

pub fn run(args: Args) -> Result<()> {
    let address = reachable(args.http);
    let path = if args.live { "/healthz" } else { "/readyz" };
    let answered = block_on(async { timeout(PATIENCE, ask(&address, path)).await? });
    // The cause becomes text, since a broken pipe as such would count as success.
    let (status, body) = answered.map_err(|error| anyhow!("cannot reach a daemon at {address}: {error}"))?;
    let answer = printable(String::from_utf8_lossy(&body).trim());
    ensure!(status.is_success(), "the daemon answered {status}: {answer}");
    say!("{answer}")
}

/// Loopback in place of an address that stands for all of this machine's.
fn reachable(mut address: Address) -> Address {
    if let Address::Tcp { host, .. } = &mut address {
        match host.parse() {
            Ok(IpAddr::V4(Ipv4Addr::UNSPECIFIED)) => *host = Ipv4Addr::LOCALHOST.to_string(),
            Ok(IpAddr::V6(Ipv6Addr::UNSPECIFIED)) => *host = Ipv6Addr::LOCALHOST.to_string(),
            _ => {}
        }
    }
    address
}

async fn ask(address: &Address, path: &str) -> Result<(StatusCode, Bytes)> {
    let plain = Endpoint { address: address.clone(), token: None, tls: None };
    if let Ok(answer) = plain.ask(Method::GET, path, Default::default()).await {
        return Ok(answer);
    }
    Endpoint { tls: Some(ClientTls::unverified()?), ..plain }.ask(Method::GET, path, Default::default()).await
}
