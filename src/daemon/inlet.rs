//! The ways by which rows come in.

/// Each has its own queue, so that none can starve another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inlet {
    Socket,
    Http,
    File,
}

impl Inlet {
    pub const ALL: [Self; 3] = [Self::Socket, Self::Http, Self::File];

    pub fn name(self) -> &'static str {
        ["socket", "http", "file"][self as usize]
    }
}
