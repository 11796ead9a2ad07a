//! How many of a producer's lines the daemon has rejected.
//!
//! The daemon keeps only how far a producer has got, whatever became of its lines. So the number is kept as the
//! position of a second producer, which sends a blank line for each.

use anyhow::Result;
use tokio::sync::mpsc;

use super::delivery::Delivery;
use super::lines::Chunk;

/// Adds `rejected` lines to the tally of `producer`, and returns what it was before.
pub async fn add_rejected(delivery: &Delivery, producer: &str, rejected: u64) -> Result<u64> {
    let name = format!("{producer}/rejected");
    let mut delivery = delivery.another();
    let before = delivery.position(&name).await?;
    if rejected > 0 {
        let (sender, chunks) = mpsc::channel(1);
        sender.send(Ok(Chunk::blank(before, before + rejected))).await?;
        drop(sender);
        delivery.deliver(&name, chunks, |_| ()).await?;
    }
    Ok(before)
}
