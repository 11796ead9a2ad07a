//! Where files lie: on a disk, or in an object store. A path that starts with `s3://` names an object.

#[cfg(feature = "s3")]
mod bucket;
mod contract;
#[cfg(feature = "s3")]
mod credentials;
#[cfg(feature = "s3")]
mod keys;
mod local;

use std::io;
use std::path::Path;
use std::sync::Arc;

pub use contract::{Entry, Opened, Stamp, Storage, open_ahead};

use super::metrics::SourceMetrics;

fn scheme(path: &Path) -> Option<&str> {
    let (scheme, _) = path.to_str()?.split_once("://")?;
    scheme.chars().all(|c| c.is_ascii_alphanumeric()).then_some(scheme)
}

pub fn is_url(path: &Path) -> bool {
    scheme(path).is_some()
}

/// It makes no request.
pub fn storage_of(path: &Path, metrics: Option<&SourceMetrics>) -> io::Result<Arc<dyn Storage>> {
    let refuse = |cause: &str| Err(io::Error::new(io::ErrorKind::Unsupported, cause));
    match (scheme(path), metrics) {
        (None, _) => Ok(Arc::new(local::Local)),
        #[cfg(feature = "s3")]
        (Some("s3" | "s3a"), metrics) => Ok(Arc::new(bucket::Bucket::new(path, metrics.cloned())?)),
        #[cfg(not(feature = "s3"))]
        (Some("s3" | "s3a"), _) => refuse("this build lacks the `s3` feature, which the wheel has"),
        (Some(_), _) => refuse("only a path or an s3:// URL can be used; AWS_ENDPOINT_URL names a store like S3"),
    }
}
