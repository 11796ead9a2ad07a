//! A port: accepting connections up to a limit, and TLS on them.

use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpSocket, UnixListener, UnixStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::net::{Address, Stream};
use crate::daemon::api::linger;
use crate::daemon::observe::metrics::PortMetrics;

/// How long a new connection may take to prove itself: its TLS handshake, its token, its headers.
pub const GREETING_TIME: Duration = Duration::from_secs(10);
/// File handles kept back from connections, for the store and the checkpoints.
const RESERVED_HANDLES: u64 = 64;
/// After a failure to accept, such as no free file handle, trying again at once would spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// Connections past the limit that are kept until they have read their refusal: at most this many, and this
/// part of a port's file handles. More would reach more clients in a rush, and leave fewer handles for the rest.
const MOST_REFUSALS: usize = 256;
const HANDLES_PER_REFUSAL: usize = 8;
/// Beyond those, the longest that telling one client of the limit may hold up the next.
const REFUSAL_TIME: Duration = Duration::from_millis(10);
/// Connections that the kernel holds until they are accepted.
const BACKLOG: u32 = 4096;

enum Socket {
    Tcp(TcpListener),
    Unix(UnixListener),
}

pub struct Listener {
    pub address: Address,
    socket: Socket,
    tls: Option<TlsAcceptor>,
    max_connections: usize,
    max_refusals: usize,
}

impl Listener {
    pub async fn bind(address: &Address, tls: Option<TlsAcceptor>, max_connections: usize) -> Result<Self> {
        let handles = affordable_connections();
        let max_refusals = (handles / HANDLES_PER_REFUSAL).min(MOST_REFUSALS);
        let max_connections = max_connections.min(handles - max_refusals);
        let bound = match address {
            Address::Unix(path) => bind_unix(path).await.map(|socket| Self {
                address: address.clone(),
                socket,
                tls: None,
                max_connections,
                max_refusals,
            }),
            Address::Tcp { host, port } => bind_tcp(host, *port).and_then(|listener| {
                let address = Address::Tcp { host: host.clone(), port: listener.local_addr()?.port() };
                Ok(Self { address, socket: Socket::Tcp(listener), tls, max_connections, max_refusals })
            }),
        };
        bound.with_context(|| format!("cannot listen on {address}"))
    }

    async fn accept(&self) -> std::io::Result<(Stream, String)> {
        match &self.socket {
            Socket::Unix(listener) => Ok((Box::new(listener.accept().await?.0), "unix".into())),
            Socket::Tcp(listener) => {
                let (stream, peer) = listener.accept().await?;
                stream.set_nodelay(true)?;
                Ok((Box::new(stream), peer.to_string()))
            }
        }
    }

    /// Hands each connection and its peer's name to `handle`, until the daemon stops.
    /// One past the limit is sent `refusal` and closed.
    pub async fn serve<F>(
        self,
        refusal: Vec<u8>,
        PortMetrics { open, refused }: PortMetrics,
        stopping: CancellationToken,
        tasks: TaskTracker,
        handle: impl Fn(Stream, String) -> F + Clone + Send + 'static,
    ) where
        F: Future<Output = ()> + Send,
    {
        let places = Arc::new(Semaphore::new(self.max_connections));
        let refusals = Arc::new(Semaphore::new(self.max_refusals));
        while let Some(accepted) = stopping.run_until_cancelled(self.accept()).await {
            let Ok((mut stream, peer)) =
                accepted.inspect_err(|error| tracing::warn!("cannot accept a connection: {error}"))
            else {
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            };
            let tls = self.tls.clone();
            let Ok(place) = places.clone().try_acquire_owned() else {
                refused.inc();
                if let Ok(place) = refusals.clone().try_acquire_owned() {
                    let refusing = refuse(stream, tls, refusal.clone(), stopping.clone());
                    tasks.spawn(async move {
                        refusing.await;
                        drop(place);
                    });
                } else if tls.is_none() {
                    let _ = timeout(REFUSAL_TIME, stream.write_all(&refusal)).await;
                }
                continue;
            };
            let handle = handle.clone();
            let open = open.clone();
            tasks.spawn(async move {
                let Some(stream) = secure(stream, tls).await else { return };
                open.inc();
                handle(stream, peer).await;
                open.dec();
                drop(place);
            });
        }
    }
}

/// Does the TLS handshake, if the port has one. `None` if it fails.
async fn secure(stream: Stream, tls: Option<TlsAcceptor>) -> Option<Stream> {
    let Some(tls) = tls else { return Some(stream) };
    let secured = timeout(GREETING_TIME, tls.accept(stream)).await.ok()?.ok()?;
    Some(Box::new(secured))
}

async fn refuse(stream: Stream, tls: Option<TlsAcceptor>, refusal: Vec<u8>, stopping: CancellationToken) {
    if let Some(Some(stream)) = stopping.run_until_cancelled(secure(stream, tls)).await {
        linger::close(stream, &refusal, &stopping).await;
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Address::Unix(path) = &self.address {
            let _ = std::fs::remove_file(path);
        }
    }
}

fn bind_tcp(host: &str, port: u16) -> Result<TcpListener> {
    let address = Address::resolve(host, port)?;
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    // Accepted connections inherit this, so a peer that vanished gives its place back.
    socket.set_keepalive(true)?;
    socket.bind(address)?;
    Ok(socket.listen(BACKLOG)?)
}

async fn bind_unix(path: &Path) -> Result<Socket> {
    // A killed daemon leaves its socket file behind.
    if path.symlink_metadata().is_ok_and(|found| found.file_type().is_socket()) {
        ensure!(UnixStream::connect(path).await.is_err(), "another process is listening there");
        std::fs::remove_file(path)?;
    }
    let listener = UnixListener::bind(path)?;
    std::fs::set_permissions(path, PermissionsExt::from_mode(0o660))?;
    Ok(Socket::Unix(listener))
}

/// Raises the limit on open files as far as is allowed, and returns one port's share of it.
fn affordable_connections() -> usize {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let limit = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
    (getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX).saturating_sub(RESERVED_HANDLES) / 2).clamp(1, 1 << 20)
        as usize
}
