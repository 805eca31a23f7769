//! Where a launch's buffers lie, and the checks on that.

use super::{RawArg, Signature, refuse};
use crate::backend::Lent;
use crate::error::Result;

/// The buffers among the arguments.
#[inline]
pub(super) fn lent(signature: &Signature, args: &[RawArg<'_>]) -> impl Iterator<Item = Lent> {
    let pairs = args.iter().zip(&signature.parameters).enumerate();
    pairs.filter_map(|(index, (arg, parameter))| match *arg {
        RawArg::Buffer {
            address,
            bytes,
            origin,
        } => Some(Lent {
            argument: index + 1,
            address,
            bytes,
            writable: parameter.is_writable(),
            origin,
        }),
        RawArg::Value(_) => None,
    })
}

/// Read-only loads and reordered accesses rest on the buffers being apart.
#[inline]
pub(super) fn check(signature: &Signature, buffers: &[Lent]) -> Result<()> {
    for (index, a) in buffers.iter().enumerate() {
        let layout = signature.parameters[a.argument - 1].layout;
        let align = if signature.elementwise {
            layout.bytes
        } else {
            layout.align
        };
        if a.address & (align as u64 - 1) != 0 {
            return refuse(format!(
                "{} is at {:#x}, which is not aligned to {align} bytes",
                signature.describe(a.argument - 1),
                a.address
            ));
        }
        for b in buffers[..index].iter().filter(|b| a.writable || b.writable) {
            let end = a
                .address
                .saturating_add(a.bytes)
                .min(b.address.saturating_add(b.bytes));
            let shared = end.saturating_sub(a.address.max(b.address));
            if shared > 0 {
                let (a, b) = (
                    signature.describe(a.argument - 1),
                    signature.describe(b.argument - 1),
                );
                return refuse(format!(
                    "{b} and {a} overlap by {shared} bytes, but a writable buffer must overlap no other"
                ));
            }
        }
    }
    Ok(())
}
