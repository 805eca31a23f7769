//! What to say about a function or a variable that is missing.

use crate::error::{Error, ErrorKind};
use crate::syntax::{Sources, Span, demangle};

const LINK_LIBDEVICE: &str = "\
it belongs to libdevice, which is LLVM bitcode and is linked before the PTX is made. Have the compiler \
write body.bc (rustc: `--emit llvm-bc=body.bc`; clang: `-c -emit-llvm`), then run
  llvm-link --only-needed --internalize body.bc $CUDA_HOME/nvvm/libdevice/libdevice.10.bc | opt -O3 | llc -mcpu=sm_75 -o body.ptx";

pub(super) fn unresolved(name: &str, span: Span, sources: &Sources) -> Error {
    let message = format!(
        "unresolved symbol: {} is used, but no module defines it",
        readable(name)
    );
    let hint = if name.starts_with("__nv_") {
        LINK_LIBDEVICE
    } else if demangle(name, false).is_some_and(|path| path.contains("core::")) {
        "rustc did not inline this part of `core`, and no PTX module has it; compile with `-O`, or do without it"
    } else {
        "add the module that defines it to the body's sources; if it stands for a loop inside a kernel, use `EntryPoint::fill` or --fill"
    };
    Error::new(ErrorKind::Bind, message)
        .at(sources.place(span))
        .note(hint, None)
}

/// A name in backticks, with its source form if it is mangled.
pub(super) fn readable(name: &str) -> String {
    match demangle(name, true) {
        Some(full) => format!("`{name}` ({full})"),
        None => format!("`{name}`"),
    }
}
