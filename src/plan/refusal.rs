//! The error of a launch that is not started.

use crate::error::{Error, ErrorKind, Result};

#[cold]
pub(super) fn refuse<T>(message: String) -> Result<T> {
    Err(Error::new(ErrorKind::Launch, message))
}
