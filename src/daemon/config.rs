//! A daemon's settings, and the checks on them that need no running daemon.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::net::{self, Address, Token};
use crate::learner::Options;
use crate::model::Model;
use crate::model::export::Format;
use crate::spelling::option;
use crate::store::StoreOptions;

#[derive(Clone, Debug)]
pub struct Config {
    pub data_dir: PathBuf,
    pub watch: Vec<PathBuf>,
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
        for folder in &self.watch {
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
        if self.learner.table.auto || initial.is_some_and(|model| model.has_recipe()) {
            self.exports.iter().try_for_each(|format| format.check_holds_forests()).context(option("export"))?;
        }
        Ok(())
    }
}
