//! The driver's side of the wire: rounds of requests and replies.

use super::message::{self, Reply, Request};
use super::transport::{Cluster, ClusterError};

#[derive(Debug, thiserror::Error)]
pub enum Interruption {
    #[error("shard {0} was restarted")]
    Lost(usize),
    #[error(transparent)]
    Cluster(#[from] ClusterError),
}

pub struct Link<'a> {
    pub cluster: &'a mut dyn Cluster,
    /// For each worker, the model's index for each entry of that worker's vectors.
    pub indices: Vec<Vec<u32>>,
    pub rounds: u64,
    pub bytes: u64,
}

impl Link<'_> {
    /// One round: a request to each worker, and its reply.
    pub fn ask(&mut self, request: impl Fn(usize, &[u32]) -> Request) -> Result<Vec<Reply>, Interruption> {
        let requests: Vec<_> =
            self.indices.iter().enumerate().map(|(shard, indices)| message::encode(&request(shard, indices))).collect();
        self.bytes += requests.iter().map(|bytes| bytes.len() as u64).sum::<u64>();
        let replies = self.cluster.exchange(requests)?;
        self.bytes += replies.iter().map(|bytes| bytes.len() as u64).sum::<u64>();
        self.rounds += 1;
        let replies = replies.iter().map(|bytes| message::decode(bytes)).collect::<Result<Vec<Reply>, _>>()?;
        match replies.iter().position(|reply| matches!(reply, Reply::Lost)) {
            Some(shard) => Err(Interruption::Lost(shard)),
            None => Ok(replies),
        }
    }
}
