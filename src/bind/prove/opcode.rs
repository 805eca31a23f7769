//! What the proofs need to know about each opcode. One that is not listed may do anything.

use crate::syntax::Instruction;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Effect {
    /// Sets its first operand from the others, and does nothing else.
    Compute,
    /// Sets its first operand from the operands of other lanes.
    Exchange,
    /// Writes no register and no memory.
    Order,
    Load,
    Store,
    /// A load and a store, with its result first.
    Atomic,
    Branch,
    Call,
    Return,
    Exit,
    Trap,
    Unknown,
}

pub(super) fn effect(instruction: &Instruction) -> Effect {
    match instruction.opcode.as_str() {
        "abs" | "add" | "addc" | "and" | "bfe" | "bfi" | "bfind" | "bmsk" | "brev" | "clz"
        | "cnot" | "copysign" | "cos" | "cvt" | "cvta" | "div" | "dp2a" | "dp4a" | "ex2"
        | "fma" | "fns" | "isspacep" | "lg2" | "lop3" | "mad" | "mad24" | "madc" | "max"
        | "min" | "mov" | "mul" | "mul24" | "neg" | "not" | "or" | "popc" | "prmt" | "rcp"
        | "rem" | "rsqrt" | "sad" | "selp" | "set" | "setp" | "shf" | "shl" | "shr" | "sin"
        | "slct" | "sqrt" | "sub" | "subc" | "szext" | "tanh" | "testp" | "xor" => Effect::Compute,
        "vabsdiff" | "vabsdiff2" | "vabsdiff4" | "vadd" | "vadd2" | "vadd4" | "vavrg2"
        | "vavrg4" | "vmad" | "vmax" | "vmax2" | "vmax4" | "vmin" | "vmin2" | "vmin4" | "vset"
        | "vset2" | "vset4" | "vshl" | "vshr" | "vsub" | "vsub2" | "vsub4" => Effect::Compute,
        "activemask" | "elect" | "match" | "redux" | "shfl" | "vote" => Effect::Exchange,
        "bar" | "barrier" if instruction.has("red") => Effect::Exchange,
        "bar" | "barrier" | "fence" | "membar" | "nanosleep" | "pmevent" | "prefetch"
        | "prefetchu" => Effect::Order,
        // These have other operands than the plain forms.
        "st" | "red" if instruction.has("async") || instruction.has("bulk") => Effect::Unknown,
        "ld" | "ldu" => Effect::Load,
        "st" | "red" => Effect::Store,
        "atom" => Effect::Atomic,
        "bra" => Effect::Branch,
        "call" => Effect::Call,
        "ret" => Effect::Return,
        "exit" => Effect::Exit,
        "trap" => Effect::Trap,
        _ => Effect::Unknown,
    }
}
