//! `ansps demo`: a real daemon, and a table to feed it.

mod flights;
mod forecast;
mod sales;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::client::{DEFAULT_HTTP, DEFAULT_SOCKET, Endpoint};
use super::output::{say, write_file};
use super::serve;
use crate::daemon::{Address, Config, Daemon};

/// Watch a daemon learn to forecast from a raw table of made-up sales
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  ansps demo --exit\n  ansps demo --flights\n  ansps demo --table sales.csv")]
pub struct Args {
    /// Stop once every row is learned, instead of serving until Ctrl-C
    #[arg(long)]
    exit: bool,
    /// The demo's own folder, which must not exist yet [default: a new one among the temporary files]
    #[arg(long, value_name = "DIR")]
    folder: Option<PathBuf>,
    /// Learn instead whether real New York flights will arrive 15 minutes late
    #[arg(long)]
    flights: bool,
    /// Only write the made-up sales as CSV
    #[arg(long, value_name = "FILE", conflicts_with_all = ["flights", "folder"])]
    table: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<()> {
    if let Some(path) = &args.table {
        return write_file(path, sales::csv(&sales::made_up()).as_bytes());
    }
    let flags = if args.flights { flights::FLAGS } else { forecast::FLAGS };
    let folder = match args.folder.clone() {
        Some(folder) => {
            ensure!(!folder.exists(), "{} exists already; the demo needs a new folder", folder.display());
            folder
        }
        None => tempfile::Builder::new().prefix("ansps-demo-").tempdir()?.keep(),
    };
    std::fs::create_dir_all(folder.join("inbox"))?;
    serve::runtime()?.block_on(async {
        let mut stop = std::pin::pin!(serve::stop_signal()?);
        let daemon = match Daemon::bind(config(&folder, DEFAULT_SOCKET, DEFAULT_HTTP, flags)?).await {
            Ok(daemon) => daemon,
            Err(_) => Daemon::bind(config(&folder, "127.0.0.1:0", "127.0.0.1:0", flags)?).await?,
        };
        let addresses = daemon.addresses();
        let mut outcome = Ok(());
        let show = async {
            tokio::select! {
                () = &mut stop => return,
                fed = feed(&folder, addresses, &args) => outcome = fed,
            }
            if !args.exit && outcome.is_ok() {
                stop.await;
            }
        };
        daemon.run(show).await?;
        outcome
    })
}

fn config(folder: &Path, socket: &str, http: &str, flags: &str) -> Result<Config> {
    let flags: Vec<&str> = ["--listen", socket, "--http", http].into_iter().chain(flags.split(' ')).collect();
    let config = serve::config_from(&flags)?;
    Ok(Config { data_dir: folder.join("data"), watch: vec![folder.join("inbox")], token: None, ..config })
}

async fn feed(folder: &Path, addresses: [Address; 2], args: &Args) -> Result<()> {
    let [socket, http] = addresses.map(|address| Endpoint { address, token: None, tls: None });
    let inbox = folder.join("inbox");
    say!("{}\n", if args.flights { flights::TITLE } else { forecast::TITLE })?;
    say!("  status page     http://{}/", http.address)?;
    say!("  metrics         http://{}/metrics", http.address)?;
    say!("  socket          {}", socket.address)?;
    say!("  watched folder  {}\n", inbox.display())?;
    if args.flights {
        flights::feed(&inbox, socket, http).await?;
    } else {
        forecast::feed(folder, &inbox, &http).await?;
    }
    if args.exit { Ok(()) } else { say!("The daemon is still serving. Ctrl-C stops it.") }
}
