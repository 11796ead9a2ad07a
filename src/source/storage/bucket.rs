//! A bucket of S3, or of a store like it.

use std::error::Error;
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::sync::OnceLock;

use futures_util::{StreamExt, TryStreamExt};
use object_store::aws::AmazonS3;
use object_store::path::Path as Key;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use tokio::runtime::{Builder, Runtime};

use super::contract::{Entry, Opened, Stamp, Storage};
use super::{credentials, keys};
use crate::format::Lake;
use crate::rows::quoted;
use crate::source::metrics::SourceMetrics;

/// How many keys of a folder are looked at to tell whether it is a table's.
const KEYS_TO_TELL: usize = 1000;

pub struct Bucket {
    name: String,
    client: AmazonS3,
    /// The table that the root lies inside. It is looked for once.
    table_above: OnceLock<Option<Lake>>,
    metrics: Option<SourceMetrics>,
}

/// The bucket, and the key as it is written.
fn split(url: &Path) -> (&str, &str) {
    let rest = url.to_str().and_then(|url| url.split_once("://")).map_or("", |(_, rest)| rest);
    rest.split_once('/').unwrap_or((rest, ""))
}

fn stamp_of(object: &ObjectMeta) -> Stamp {
    let version = object.e_tag.clone().unwrap_or_else(|| object.last_modified.to_string());
    let hash = xxhash_rust::xxh3::xxh3_128(version.trim_matches('"').as_bytes());
    Stamp([hash as i64, (hash >> 64) as i64, object.size as i64, 0, 0, 0])
}

/// The client's error. A server's reply may repeat the request with its token, so only its code and message are kept.
fn explained(error: object_store::Error) -> io::Error {
    let text = error.to_string();
    let tag = |name: &str| Some(text.split_once(&format!("<{name}>"))?.1.split_once('<')?.0);
    let (kind, cause) = match (tag("Code"), &error) {
        (Some("NoSuchBucket"), _) => (ErrorKind::Other, "the bucket does not exist".to_owned()),
        (_, object_store::Error::NotFound { .. }) => (ErrorKind::NotFound, "there is no such object".to_owned()),
        (Some(code @ ("InvalidAccessKeyId" | "SignatureDoesNotMatch" | "ExpiredToken" | "InvalidToken")), _) => {
            let advice = "check AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_SESSION_TOKEN";
            (ErrorKind::PermissionDenied, format!("the store refuses the keys ({code}); {advice}"))
        }
        (Some(code), _) => {
            let message = quoted(tag("Message").unwrap_or_default());
            (ErrorKind::Other, format!("the store answers {}: {message}", quoted(code)))
        }
        (None, object_store::Error::PermissionDenied { .. } | object_store::Error::Unauthenticated { .. }) => {
            (ErrorKind::PermissionDenied, "the store refuses the keys, or they give no access to this".to_owned())
        }
        (None, _) => {
            let first = std::iter::successors(Some(&error as &dyn Error), |&error| error.source()).last();
            let first = first.map(ToString::to_string).unwrap_or_default().replace(char::is_control, " ");
            (ErrorKind::Other, format!("the request failed, also when repeated: {first:.300}"))
        }
    };
    io::Error::new(kind, cause)
}

/// Callers are plain threads, and a command has no runtime.
fn wait_for<T>(request: impl Future<Output = T>) -> T {
    static RUNTIME: OnceLock<Runtime> = OnceLock::new();
    let start = || Builder::new_multi_thread().worker_threads(1).thread_name("s3").enable_all().build();
    RUNTIME.get_or_init(|| start().expect("a thread can be started")).block_on(request)
}

impl Bucket {
    pub fn new(url: &Path, metrics: Option<SourceMetrics>) -> io::Result<Self> {
        let (name, _) = split(url);
        if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c)) {
            return Err(io::Error::other("write s3://BUCKET/PREFIX"));
        }
        Ok(Self { name: name.to_owned(), client: credentials::client(name)?, table_above: OnceLock::new(), metrics })
    }

    fn key(&self, url: &Path) -> io::Result<Key> {
        match split(url) {
            (bucket, key) if bucket == self.name => Key::parse(key).map_err(io::Error::other),
            _ => Err(io::Error::other(format!("{url:?} is not in the bucket {}", self.name))),
        }
    }

    fn lake_of(&self, folder: &Key) -> Option<Lake> {
        Lake::ALL.into_iter().find(|lake| {
            // Keys that give no access above the root leave this open.
            let objects = self.client.list(Some(&folder.clone().join(lake.folder()))).take(KEYS_TO_TELL);
            let shows = |object: ObjectMeta| std::future::ready(lake.is_shown_by(object.location.as_ref()));
            wait_for(objects.try_any(shows)).unwrap_or(false)
        })
    }

    fn entries(&self, root: &Path) -> io::Result<Vec<Entry>> {
        let prefix = self.key(root)?;
        let relative = |object: ObjectMeta| {
            let key = object.location.as_ref();
            // Consoles make an empty object for each folder.
            let key = key.get(prefix.as_ref().len()..).filter(|_| object.size > 0);
            std::future::ready(Ok(key.map(|key| (key.trim_start_matches('/').to_owned(), stamp_of(&object)))))
        };
        let listing = self.client.list(Some(&prefix)).try_filter_map(relative).try_collect::<Vec<_>>();
        let found = wait_for(listing).map_err(explained)?;
        if found.is_empty() && !prefix.is_root() {
            return match self.stamp(root) {
                Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
                stamp => Ok(vec![Entry::File(root.to_owned(), stamp?)]),
            };
        }
        let look_above = || std::iter::successors(prefix.parent(), Key::parent).find_map(|above| self.lake_of(&above));
        self.table_above
            .get_or_init(look_above)
            .map_or_else(|| Ok(keys::entries(root, found)), |it| Err(it.refusal(true)))
    }
}

impl Storage for Bucket {
    fn is_remote(&self) -> bool {
        true
    }

    fn walk(&self, root: &Path) -> Vec<Entry> {
        self.entries(root).unwrap_or_else(|error| vec![Entry::Bad(root.to_owned(), error)])
    }

    fn names(&self, folder: &Path) -> io::Result<Vec<String>> {
        let listed = wait_for(self.client.list_with_delimiter(Some(&self.key(folder)?))).map_err(explained)?;
        Ok(listed.objects.iter().filter_map(|object| object.location.filename().map(str::to_owned)).collect())
    }

    fn stamp(&self, path: &Path) -> io::Result<Stamp> {
        wait_for(self.client.head(&self.key(path)?)).map(|object| stamp_of(&object)).map_err(explained)
    }

    /// The client resumes a broken download only while the object's version is the same.
    fn open(&self, path: &Path) -> io::Result<Opened> {
        let in_temporary = |error: io::Error| io::Error::other(format!("cannot keep a copy of it in TMPDIR: {error}"));
        let object = wait_for(self.client.get(&self.key(path)?)).map_err(explained)?;
        let stamp = stamp_of(&object.meta);
        let size = object.meta.size;
        let mut file = tempfile::tempfile().map_err(in_temporary)?;
        let mut pieces = object.into_stream();
        while let Some(piece) = wait_for(pieces.try_next()).map_err(explained)? {
            file.write_all(&piece).map_err(in_temporary)?;
        }
        if let Some(metrics) = &self.metrics {
            metrics.downloads.inc();
            metrics.downloaded_bytes.inc_by(size);
        }
        io::Seek::rewind(&mut file)?;
        Ok(Opened { file, stamp })
    }

    fn write(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        wait_for(self.client.put(&self.key(path)?, bytes.to_vec().into())).map(|_| ()).map_err(explained)
    }
}
