//! The crate's errors as Python's.

use std::fmt::Display;

use pyo3::exceptions::{PyOSError, PyTypeError, PyValueError};
use pyo3::prelude::*;

pub fn value_error(cause: impl Display) -> PyErr {
    PyValueError::new_err(cause.to_string())
}

pub fn raised(error: ansps::Error) -> PyErr {
    match &error {
        // Python picks the subclass, such as FileNotFoundError, by the number.
        ansps::Error::Read { path, cause, .. } | ansps::Error::Write { path, cause, .. } => {
            PyOSError::new_err((cause.raw_os_error(), cause.kind().to_string(), path.clone().into_os_string()))
        }
        ansps::Error::BadRow { row, cause, .. } => value_error(format!("the row at position {}: {cause}", row - 1)),
        ansps::Error::UnknownOption(_) => PyTypeError::new_err(error.to_string()),
        _ => value_error(error),
    }
}
