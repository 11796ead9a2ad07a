//! The ways by which rows come in.

/// Each has its own queue, so that none can starve another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inlet {
    Socket,
    Http,
    File,
    Kafka,
}

impl Inlet {
    pub const ALL: [Self; 4] = [Self::Socket, Self::Http, Self::File, Self::Kafka];

    pub fn name(self) -> &'static str {
        ["socket", "http", "file", "kafka"][self as usize]
    }
}
