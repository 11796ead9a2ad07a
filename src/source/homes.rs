//! Where each table is followed now, so that two copies of one are not.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

/// A clone sees the same ones.
#[derive(Clone, Default)]
pub struct Homes(Arc<Mutex<HashMap<String, PathBuf>>>);

impl Homes {
    /// Makes `root` the table's home if it has none, or `by_right`. Otherwise returns the one that it has.
    pub fn settle(&self, id: &str, root: &Path, by_right: bool) -> Option<PathBuf> {
        let mut homes = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let home = homes.entry(id.to_owned()).or_insert_with(|| root.to_owned());
        if by_right {
            root.clone_into(home);
        }
        (home != root).then(|| home.clone())
    }

    pub fn leave(&self, root: &Path) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).retain(|_, home| home != root);
    }
}
