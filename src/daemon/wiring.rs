//! Makes the daemon's parts, hands each what it uses, and starts and stops them in order.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Error, Result};
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tokio::time::timeout;
use tokio_util::task::TaskTracker;

use super::api::budget::Budget;
use super::api::http::{self, ForgetRoute, Guard, ModelRoutes, RowRoutes};
use super::api::listener::Listener;
use super::api::net::{self, Address};
use super::api::socket::{self, Socket};
use super::config::Config;
use super::ingest::committer::Committer;
use super::ingest::feeder::Feeder;
use super::ingest::inlet::Inlet;
use super::ingest::rejections::Rejections;
use super::ingest::store_view::StoreView;
use super::ingest::submission;
use super::lifecycle::Lifecycle;
use super::model::checkpointer::Checkpointer;
use super::model::models::Models;
use super::model::trainer;
use super::observe::history::History;
use super::observe::metrics::Metrics;
use super::observe::monitor::Monitor;
use super::priority;
use super::startup::{self, Opened};
use crate::learner::LabelValidator;
use crate::model::Model;
use crate::source::{BadInputs, Folders, Source, SourceMetrics, Watch};
use crate::spelling::option;
use crate::store::{Lock, Retention};

/// A larger store goes on loading after this long, while the checkpoint's model is served.
const LOADING_PATIENCE: Duration = Duration::from_millis(500);
/// How long a shutdown waits for clients to take their last replies.
const GRACE: Duration = Duration::from_secs(3);
const SOURCE_GRACE: Duration = Duration::from_secs(1);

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
        let socket =
            Listener::bind(&config.listen, tls.clone(), config.max_connections).await.context(option("listen"))?;
        let http = Listener::bind(&config.http, tls, config.max_connections).await.context(option("http"))?;
        Ok(Self { config, lock, socket, http })
    }

    /// The socket's address and the HTTP server's, with the ports that were really bound.
    pub fn addresses(&self) -> [Address; 2] {
        [self.socket.address.clone(), self.http.address.clone()]
    }

    /// Serves until `stop` completes or a part fails, then writes a last checkpoint.
    pub async fn run(self, stop: impl Future<Output = ()>) -> Result<()> {
        let [socket_address, http_address] = self.addresses();
        let config = self.config;
        let table = &config.learner.table;
        let lifecycle = Lifecycle::default();
        let stopping = &lifecycle.stopping;
        let connections = TaskTracker::new();

        // What more than one part uses.
        let (trainer_inbox, trainer_messages) = trainer::channel();
        let metrics = Arc::new(Metrics::new());
        let models = Arc::new(Models::new(&config.learner));
        let (submitter, submissions, errands) = submission::channel(models.clone());
        let store_view = Arc::new(StoreView::new(LabelValidator::new(&config.learner)));
        let history = Arc::new(Mutex::new(History::new(config.learner.clone())));
        let rejections = Arc::new(Rejections::new(&config.data_dir, metrics.clone()));
        let checkpointer =
            Arc::new(Checkpointer::new(&config, trainer_inbox.clone(), models.clone(), metrics.clone())?);
        let bad_files = BadInputs::default();
        let source_metrics = SourceMetrics::new(&metrics.registry)?;
        let budget = Budget::default();

        // HTTP comes first, so that probes are answered while the store is read.
        let routes = http::routes(
            Guard {
                token: config.token.clone(),
                allow_unauthenticated: config.allow_unauthenticated,
                address: config.http.clone(),
                unauthorized: metrics.unauthorized.clone(),
                lifecycle: lifecycle.clone(),
            },
            RowRoutes {
                table: table.clone(),
                submitter: submitter.clone(),
                models: models.clone(),
                budget: budget.clone(),
                metrics: metrics.clone(),
            },
            ForgetRoute { table: table.clone(), submitter: submitter.clone(), budget: budget.clone() },
            ModelRoutes { models: models.clone(), checkpointer: checkpointer.clone(), budget: budget.clone() },
            Monitor {
                started: Instant::now(),
                data_dir: config.data_dir.clone(),
                tolerance: config.learner.solver.tolerance,
                models: models.clone(),
                store: store_view.clone(),
                history: history.clone(),
                checkpointer: checkpointer.clone(),
                rejections: rejections.clone(),
                bad_files: bad_files.clone(),
                warnings: table.warnings.clone(),
                metrics: metrics.clone(),
            },
        );
        connections.spawn(http::serve(
            self.http,
            routes,
            metrics.port(Inlet::Http),
            stopping.clone(),
            connections.clone(),
        ));

        let Opened { store, validator, memory, start, stand_in } =
            open(config.clone()).await.inspect_err(|_| stopping.cancel())?;
        store_view.update(&store, None);
        store_view.set_validator(&validator);
        models.set_stand_in(stand_in);

        let outputs =
            trainer::Outputs { models: models.clone(), history, store: store_view.clone(), metrics: metrics.clone() };
        let (loaded, has_loaded) = when_loaded(checkpointer.clone());
        let trained = lifecycle
            .spawn("trainer", move || trainer::run(start, config.threads, outputs, trainer_messages, loaded))?;

        let committer = Committer {
            store,
            validator,
            memory,
            unclaimed: Default::default(),
            options: config.learner.clone(),
            started: Instant::now(),
            has_corrections: false,
            has_retention: config.store.retention != Retention::default(),
            checkpoints: checkpointer.files.clone(),
            view: store_view.clone(),
            trainer: trainer_inbox.clone(),
            rejections: rejections.clone(),
            metrics: metrics.clone(),
        };
        let committing = committer.run(submissions, errands, lifecycle.closing_store.clone());
        let runtime = Handle::current();
        let committed = lifecycle.spawn("committer", move || {
            priority::ask_for_short_turns();
            runtime.block_on(committing);
            Ok(())
        })?;
        let _ = timeout(LOADING_PATIENCE, has_loaded).await;

        let watch = Watch {
            formats: config.watch_formats.clone(),
            table: table.clone(),
            bad_files,
            metrics: source_metrics,
            homes: Default::default(),
        };
        let feeder = Feeder {
            inlet: Inlet::File,
            submitter: submitter.clone(),
            store: store_view,
            runtime: Handle::current(),
            stopping: stopping.clone(),
        };
        let fed = start_sources(&config, &watch, &feeder, &lifecycle)?;

        let socket = Socket {
            token: config.token.clone(),
            table: table.clone(),
            submitter,
            models,
            checkpointer: checkpointer.clone(),
            rejections,
            budget,
            metrics,
        };
        connections.spawn(socket::serve(self.socket, socket, stopping.clone(), connections.clone()));
        connections.spawn(checkpointer.clone().take_every(config.checkpoint_interval, stopping.clone()));
        lifecycle.ready.cancel();
        tracing::info!(socket = %socket_address, http = %http_address, "ready");

        stopping.run_until_cancelled(stop).await;
        tracing::info!("stopping");
        stopping.cancel();
        connections.close();
        let _ = timeout(GRACE, connections.wait()).await;
        lifecycle.closing_store.cancel();
        // A source may be waiting for a server, and has nothing to lose.
        let fed = timeout(SOURCE_GRACE, fed).await.unwrap_or(Ok(()));
        let committed = committed.await;
        let checkpointed = checkpointer.take().await;
        trainer_inbox.stop();
        let trained = trained.await;
        drop(self.lock);
        trained.and(committed).and(fed)?;
        checkpointed.context("the last checkpoint failed; no row is lost")?;
        Ok(())
    }
}

/// Gives each source a thread. The future completes once all have ended.
fn start_sources(
    config: &Config,
    watch: &Watch,
    feeder: &Feeder,
    lifecycle: &Lifecycle,
) -> Result<impl Future<Output = Result<()>> + use<>> {
    let start = |name, inlet, mut source: Box<dyn Source>| {
        let feeder = Feeder { inlet, ..feeder.clone() };
        lifecycle.spawn(name, move || {
            feeder.run(&mut *source);
            Ok(())
        })
    };
    let mut threads = Vec::new();
    for folders in Folders::all(&config.watch, watch)? {
        threads.push(start("watcher", Inlet::File, Box::new(folders))?);
    }
    if let Some(kafka) = &config.kafka {
        threads.push(start("kafka", Inlet::Kafka, kafka.source(&watch.table, &watch.metrics).map_err(Error::msg)?)?);
    }
    Ok(async {
        for thread in threads {
            thread.await?;
        }
        Ok(())
    })
}

async fn open(config: Config) -> Result<Opened> {
    tokio::task::spawn_blocking(move || startup::open(&config)).await?
}

/// What the trainer calls once it has the store's rows, and a future that completes then.
fn when_loaded(checkpointer: Arc<Checkpointer>) -> (impl FnOnce(Option<&Model>) + Send, oneshot::Receiver<()>) {
    let (sender, has_loaded) = oneshot::channel();
    let loaded = move |unchanged: Option<&Model>| {
        if let Some(model) = unchanged {
            checkpointer.note_written(model);
        }
        let _ = sender.send(());
    };
    (loaded, has_loaded)
}
