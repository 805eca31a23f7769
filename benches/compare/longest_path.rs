//! The path through CUB's `ForEachInExtents` that ordinary extents take.
//!
//! It finds a point's coordinates by division, with short cuts for a divisor of 1 or a power of two. The
//! shortest path, which `toolchain::measure` counts, takes them all. Ordinary extents take none, so their
//! path is the longest through a full tile: of those that store most, one that passes no early exit.

use std::cmp::Reverse;

/// A way from an instruction to an exit. The greatest is wanted.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Way {
    stores: u32,
    early_exits: Reverse<u32>,
    instructions: u32,
}

/// `listing` is what `cuobjdump -sass` prints for one kernel, which has no loop and no call.
pub fn instructions_per_store(listing: &str) -> f64 {
    let code: Vec<&str> = (listing.lines())
        .filter_map(|line| Some(line.split_once("*/")?.1.split_once(';')?.0.trim()))
        .collect();
    let mut ways: Vec<Option<Way>> = vec![None; code.len() + 1];
    for (index, text) in code.iter().enumerate().rev() {
        let is_guarded = text.starts_with('@');
        let opcode = text.split([' ', '.']).nth(is_guarded.into());
        let next = ways[index + 1];
        let rest = match opcode {
            Some("EXIT") if is_guarded => next.map(|way| Way {
                early_exits: Reverse(way.early_exits.0 + 1),
                ..way
            }),
            Some("EXIT") => Some(Way::default()),
            Some("BRA") => {
                let address = text
                    .rsplit("0x")
                    .next()
                    .and_then(|digits| usize::from_str_radix(digits, 16).ok());
                let target = ways[address.expect("a branch has a target") / 16];
                // The condition may be an operand.
                target.max(next.filter(|_| is_guarded || text.contains(',')))
            }
            _ => next,
        };
        ways[index] = rest.map(|way| Way {
            stores: way.stores + u32::from(opcode == Some("STG")),
            instructions: way.instructions + 1,
            ..way
        });
    }
    let whole = ways[0].expect("the kernel ends");
    f64::from(whole.instructions) / f64::from(whole.stores)
}
