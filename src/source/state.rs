//! What a source keeps in the store beside its positions, such as the digests by which it knows an input.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::contract::{Sink, SinkError};
use crate::store::{SourceId, WriteError};

/// It is kept as JSON, so a later build can add a field that has a default.
pub trait State: Serialize + DeserializeOwned {
    fn load(source: SourceId, sink: &dyn Sink) -> Result<Option<Self>, SinkError> {
        let state = sink.load_state(source)?.map(|bytes| serde_json::from_slice(&bytes)).transpose();
        Ok(state.map_err(|error| WriteError::Stopped(format!("a source's saved state cannot be read: {error}")))?)
    }

    /// For [`Sink::save_states`].
    fn under(&self, source: SourceId) -> (SourceId, Vec<u8>) {
        (source, serde_json::to_vec(self).expect("a state is plain data"))
    }
}
