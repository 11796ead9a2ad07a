//! The last word on a row that is about to be stored.

use anyhow::{Context, Result};
use foldhash::HashSet;

use crate::learner::{LabelValidator, Memory, Options};
use crate::rows::{Batch, Fault, Run};
use crate::spelling::option;
use crate::store::{Offer, Store};

/// Stored labels outside the chosen classes are named in the log while there are fewer labels than this.
const LABELS_LOGGED: usize = 10;

/// Respells the labels of `batch`, and returns the check that each of its rows must pass.
pub fn admission<'a>(
    batch: &mut Batch,
    validator: &'a mut LabelValidator,
    memory: &'a mut Memory,
) -> impl FnMut(Offer<'_>) -> Result<(), Fault> + use<'a> {
    memory.heed_gauge();
    validator.respell(batch);
    let mut validator = validator.for_batch();
    move |offer| match offer {
        // The row itself lies in the store's file, and takes none of the learner's memory.
        Offer::New(row, vocabulary) => validator.admit(*row, |heads| memory.add_row(heads, vocabulary, 0)),
        Offer::Joined(row, vocabulary) => validator.admit_unseen(*row, |heads| memory.add_row(heads, vocabulary, 0)),
        Offer::Held(row) => validator.check(*row).and_then(|()| memory.add_held()),
        Offer::Repeated(row) => validator.check(*row),
    }
}

/// Lets in the labels of `runs`, and the default label.
pub fn admit_stored_labels<'a>(
    validator: &mut LabelValidator,
    runs: impl Iterator<Item = &'a Run>,
    store: &Store,
    options: &Options,
) -> Result<()> {
    let mut seen = HashSet::default();
    let mut last = None;
    for (_, row) in runs.flat_map(Run::iter) {
        let label = row.label();
        let is_amount = options.loss.is_regression() && label.number().is_some();
        if last.replace(label) == Some(label) || is_amount || !seen.insert(label) {
            continue;
        }
        let Err(fault) = validator.admit_stored(label.decode(&store.vocabulary().labels)) else { continue };
        if options.classes.is_empty() {
            return Err(fault).context("the store's labels do not fit these options");
        } else if seen.len() < LABELS_LOGGED {
            tracing::warn!("{fault}, so its stored rows are left out of training");
        }
    }
    options.default_label.clone().map_or(Ok(()), |label| validator.admit_stored(label)).context(option("default_label"))
}
