//! The daemon: sources on tokio, and one thread each for the store, the learner and the watched folders.
//!
//! ```text
//! socket, HTTP, watcher -> committer (fsync, then acknowledge) -> trainer -> published model
//! ```
//!
//! Scores and status read only what is published, so they never wait for training or for the disk.

mod budget;
mod checkpointer;
mod committer;
mod config;
mod file_events;
mod history;
mod http;
mod listener;
mod metrics;
mod net;
mod rejections;
mod shared;
mod socket;
mod startup;
mod status;
mod trainer;
mod watcher;

use std::future::Future;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio_util::task::TaskTracker;

pub use config::Config;
pub use net::{Address, ClientTls, Stream, Token, connect};
pub use socket::Hello;

use self::listener::Listener;
use self::shared::Shared;
use crate::store::Lock;

/// How long a shutdown waits for clients to take their last replies.
const GRACE: Duration = Duration::from_secs(3);

/// A daemon that holds its data folder and its ports, but has not yet read its store.
pub struct Daemon {
    config: Config,
    lock: Lock,
    socket: Listener,
    http: Listener,
}

impl Daemon {
    pub async fn bind(config: Config) -> Result<Self> {
        let lock = Lock::take(&config.data_dir)?;
        let tls = config.tls.as_ref().map(|(certificate, key)| net::acceptor(certificate, key)).transpose()?;
        let socket = Listener::bind(&config.listen, tls.clone(), &config).await.context("--listen")?;
        let http = Listener::bind(&config.http, tls, &config).await.context("--http")?;
        Ok(Self { config, lock, socket, http })
    }

    /// The socket's address and the HTTP server's, with the ports that were really bound.
    pub fn addresses(&self) -> [Address; 2] {
        [self.socket.address.clone(), self.http.address.clone()]
    }

    /// Serves until `stop` completes or a part fails, then writes a last checkpoint.
    pub async fn run(self, stop: impl Future<Output = ()>) -> Result<()> {
        let Self { config, lock, socket, http } = self;
        let (submitter, submissions) = committer::channel();
        let (to_trainer, trainer_inbox) = std::sync::mpsc::channel();
        let shared = Arc::new(Shared::new(config, submitter, to_trainer));
        let (socket_address, http_address, connections) =
            (socket.address.clone(), http.address.clone(), TaskTracker::new());
        // Probes are answered while the store is read.
        connections.spawn(http::serve(http, shared.clone(), connections.clone()));

        let opening = shared.clone();
        let opened = tokio::task::spawn_blocking(move || startup::open(&opening)).await?;
        let startup::Opened { store, gate, start } = opened.inspect_err(|_| shared.stopping.cancel())?;
        let [runtime, watcher_runtime] = [(); 2].map(|()| tokio::runtime::Handle::current());
        let (loaded, has_loaded) = tokio::sync::oneshot::channel();
        let trainer = shared.spawn("trainer", move |shared| trainer::run(shared, start, trainer_inbox, loaded))?;
        let committer = shared.spawn("committer", move |shared| {
            runtime.block_on(committer::run(shared, store, gate, submissions));
            Ok(())
        })?;
        // A large store goes on loading while the checkpoint's model is served.
        let _ = tokio::time::timeout(Duration::from_millis(500), has_loaded).await;
        let watcher = shared.spawn("watcher", move |shared| watcher::run(shared, &watcher_runtime))?;
        connections.spawn(socket::serve(socket, shared.clone(), connections.clone()));
        connections.spawn(checkpointer::on_timer(shared.clone()));
        shared.ready.cancel();
        tracing::info!(socket = %socket_address, http = %http_address, "ready");

        shared.stopping.run_until_cancelled(stop).await;
        tracing::info!("stopping");
        shared.stopping.cancel();
        connections.close();
        let _ = tokio::time::timeout(GRACE, connections.wait()).await;
        shared.closing_store.cancel();
        let (watched, committed) = (watcher.await, committer.await);
        let checkpointed = checkpointer::take(&shared).await;
        let _ = shared.to_trainer.send(trainer::Message::Stop);
        let trained = trainer.await;
        drop(lock);
        trained.and(committed).and(watched)?;
        checkpointed.map(drop).context("the last checkpoint failed; no row is lost")
    }
}
