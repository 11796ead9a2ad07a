//! The names of features and labels, and the columns that stand for them.

pub mod dictionary;
pub mod dictionary_file;
pub mod last_use;
pub mod vocabulary;
