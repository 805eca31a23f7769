//! Why an instruction cannot run.

use std::fmt::Display;

use crate::error::ErrorKind;

/// It has no place yet: finding one costs time, and the instruction may be dead.
pub(super) struct Refusal(pub ErrorKind, pub String);

pub(super) type Decoded<T = ()> = Result<T, Refusal>;

/// For what ptxas rejects too.
pub(super) fn invalid<T>(message: impl Into<String>) -> Decoded<T> {
    Err(Refusal(ErrorKind::Syntax, message.into()))
}

pub(super) fn unsupported<T>(message: impl Into<String>) -> Decoded<T> {
    Err(Refusal(ErrorKind::Unsupported, message.into()))
}

/// For what ptxas accepts. The subject comes with its verb, as in "textures are".
pub(super) fn out_of_scope<T>(subject: impl Display) -> Decoded<T> {
    unsupported(format!("{subject} out of its scope"))
}
