//! A daemon's settings, and the checks on them that need no running daemon.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::api::net::{self, Address, Token};
use crate::format::FileFormat;
use crate::learner::Options;
use crate::model::Model;
use crate::model::export::Format;
use crate::source::{KafkaOptions, is_url, storage_of};
use crate::spelling::option;
use crate::store::StoreOptions;

#[derive(Clone, Debug)]
pub struct Config {
    pub data_dir: PathBuf,
    pub watch: Vec<PathBuf>,
    pub watch_formats: Vec<FileFormat>,
    pub kafka: Option<KafkaOptions>,
    pub listen: Address,
    pub http: Address,
    pub token: Option<Token>,
    pub allow_unauthenticated: bool,
    /// The certificate chain and its key.
    pub tls: Option<(PathBuf, PathBuf)>,
    /// For each port.
    pub max_connections: usize,
    pub checkpoint_interval: Duration,
    pub keep_checkpoints: usize,
    pub exports: Vec<Format>,
    pub export_to: Option<PathBuf>,
    pub initial_model: Option<PathBuf>,
    pub threads: usize,
    pub store: StoreOptions,
    pub learner: Options,
}

impl Config {
    pub fn check(&self) -> Result<()> {
        for (port, address) in [(option("listen"), &self.listen), (option("http"), &self.http)] {
            ensure!(
                self.token.is_some() || self.allow_unauthenticated || address.is_local().context(port)?,
                "{port} {address} can be reached from other machines, so it needs a token: pass {} or set \
                 ANSPS_TOKEN, or pass {} if the network itself keeps strangers out",
                option("token_file"),
                option("allow_unauthenticated")
            );
        }
        let takes_any_port = matches!(self.http, Address::Tcp { port: 0, .. });
        ensure!(
            self.listen != self.http || takes_any_port,
            "{} and {} are both {}; give each its own address",
            option("listen"),
            option("http"),
            self.http
        );
        if let Some(file) = self.data_dir.ancestors().find(|path| path.exists()).filter(|path| !path.is_dir()) {
            bail!("{}: {} is not a folder", option("data_dir"), file.display());
        }
        let absolute = |path: &PathBuf| path.canonicalize().or_else(|_| std::path::absolute(path));
        let places = self.watch.iter().map(|it| ("watch", it)).chain(self.export_to.iter().map(|it| ("export_to", it)));
        for (key, place) in places {
            storage_of(place, None).with_context(|| format!("{} {}", option(key), place.display()))?;
        }
        self.kafka.as_ref().map_or(Ok(()), KafkaOptions::check).map_err(anyhow::Error::msg)?;
        let absolute = |path: &PathBuf| if is_url(path) { Ok(path.clone()) } else { absolute(path) };
        for folder in &self.watch {
            if let Some(exports) = &self.export_to {
                let [watch, export_to] = ["watch", "export_to"].map(option);
                ensure!(!absolute(exports)?.starts_with(absolute(folder)?), "{export_to} lies in a {watch} folder");
            }
            ensure!(
                !absolute(&self.data_dir)?.starts_with(absolute(folder)?),
                "{} {} holds the data folder; keep the two apart",
                option("watch"),
                folder.display()
            );
        }
        let [timeout, default] = ["label_timeout", "default_label"].map(option);
        if self.learner.default_label.is_some() {
            let wait = self.learner.label_timeout.with_context(|| format!("{default} needs {timeout}"))?;
            let is_kept = self.store.retention.age.is_none_or(|age| age > wait);
            ensure!(is_kept, "{} would drop held rows before {timeout} gives them {default}", option("retain_age"));
        }
        if let Some((certificate, key)) = &self.tls {
            net::acceptor(certificate, key)?;
        }
        let initial = self.initial_model.as_ref().map(Model::load).transpose().context(option("initial_model"))?;
        if self.learner.table.auto || initial.is_some_and(|model| model.has_transformer()) {
            self.exports.iter().try_for_each(|format| format.check_holds_forests()).context(option("export"))?;
        }
        Ok(())
    }
}
