//! For `run --entry`: finding a whole kernel, and holding the arguments against its parameters.

use super::argument::{Argument, Kind};
use crate::bind::{list_functions, ptx_type};
use crate::plan::{Class, Role};
use crate::syntax::{self, Function, Variable, answers_to};
use crate::{Error, ErrorKind, Result, Source};

/// The PTX name of the one kernel that answers to `name` and takes these arguments.
pub(super) fn find(source: &Source, name: &str, arguments: &[Argument]) -> Result<String> {
    let module = syntax::parse(source, 0)?;
    let defined = || (module.functions()).filter(|function| function.body.is_some());
    let mut named: Vec<&Function> = defined().filter(|function| function.name == name).collect();
    if named.is_empty() {
        named.extend(defined().filter(|function| answers_to(&function.name, name)));
    }
    let (kernels, others): (Vec<&Function>, Vec<&Function>) =
        named.into_iter().partition(|function| function.is_entry);
    let mut fitting = kernels.clone();
    fitting.retain(|kernel| check(kernel, arguments, source).is_ok());

    let file = source.name();
    let message = match (&fitting[..], &kernels[..], &others[..]) {
        ([kernel], ..) | (_, [kernel], _) => {
            return check(kernel, arguments, source).map(|()| kernel.name.to_string());
        }
        (_, [_, ..], _) => format!(
            "the arguments do not settle which `{name}` is meant; name one of these in full:{}",
            list_functions(&kernels)
        ),
        (.., [_, ..]) => {
            format!("`{name}` is a `.func`, not a whole kernel; run it with --function and --loop")
        }
        _ => match defined()
            .filter(|function| function.is_entry)
            .collect::<Vec<_>>()
        {
            _ if source.text().is_empty() => format!("{file} is empty"),
            all if all.is_empty() => format!("{file} has no `.entry` at all, so none is {name:?}"),
            all => format!(
                "there is no `.entry` {name:?} in {file}; there are:{}",
                list_functions(&all)
            ),
        },
    };
    Err(Error::new(ErrorKind::Signature, message))
}

/// A driver reads as many bytes as the kernel declares, so this is also what makes the launch sound.
fn check(kernel: &Function, arguments: &[Argument], source: &Source) -> Result<()> {
    let refuse = |cause: String, span| {
        let message = format!("{cause}:{}", list_functions(&[kernel]));
        Err(Error::new(ErrorKind::Signature, message).at(source.place(span)))
    };
    let (declared, given) = (kernel.params.len(), arguments.len());
    if declared != given {
        let cause = format!("the kernel takes {declared} arguments, but {given} are given");
        return refuse(cause, kernel.span);
    }
    for (number, (variable, Argument { kind, .. })) in
        (1..).zip(kernel.params.iter().zip(arguments))
    {
        let cause = match kind {
            Kind::Buffer(Role::Out, _) => "is only for map; a kernel writes to `mut`".to_owned(),
            _ if fits(variable, kind) => continue,
            _ => format!("does not fit `{}`, a {}", variable.name, ptx_type(variable)),
        };
        return refuse(format!("argument {number} ({kind}) {cause}"), variable.span);
    }
    Ok(())
}

/// Compilers declare every integer unsigned, so the sign is not compared.
fn fits(variable: &Variable, kind: &Kind) -> bool {
    let (bytes, class) = match kind {
        Kind::Buffer(..) => (size_of::<u64>(), Class::Unsigned),
        Kind::Scalar(number) => (number.bytes, number.class),
        Kind::Struct(_) => (kind.parameter().layout.bytes, Class::Opaque),
    };
    // Rust has no half-precision type, so an integer carries the bits of one.
    let is_float = matches!(variable.ty, syntax::Type::F32 | syntax::Type::F64);
    let takes_any = variable.ty.is_untyped() || class == Class::Opaque;
    variable.bytes() == bytes as u64 && (takes_any || is_float == (class == Class::Float))
}
