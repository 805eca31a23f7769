//! Finds the generic accesses that may go to the stack or to shared memory, and so move no element.
//!
//! Such an address is made from the stack pointer or from the base of the shared window. This follows
//! those through the registers, along every branch and call. Where it cannot tell, it marks the access:
//! a figure may then be too high, but a budget never passes because of a store to the stack.

use super::sass::{Instruction, REGISTERS};

/// Sets [`Instruction::is_scratch`] on each such access.
pub(super) fn mark_scratch_accesses(code: &mut [Instruction<'_>]) {
    if !code.iter().any(Instruction::is_generic_access) {
        return;
    }
    let successors = successors(code);
    let mut before = propagate(code, &successors, false);
    let saves_one = |(one, marked): (&Instruction<'_>, &Marked)| marked.has_any(one.saved());
    if code.iter().zip(&before).any(saves_one) {
        before = propagate(code, &successors, true);
    }
    for (one, marked) in code.iter_mut().zip(before) {
        one.is_scratch = one.is_generic_access() && marked.has_any(one.address_registers());
    }
}

/// The registers that may hold a part of such an address.
#[derive(Clone, Copy, Default, PartialEq)]
struct Marked([u64; REGISTERS / 64]);

impl Marked {
    /// ptxas keeps the stack pointer in `R1`.
    const STACK_POINTER: usize = 1;

    fn has_any(&self, mut registers: impl Iterator<Item = usize>) -> bool {
        registers.any(|at| at == Self::STACK_POINTER || self.0[at / 64] >> (at % 64) & 1 == 1)
    }

    fn union(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }

    /// `is_in_memory` says that the kernel stores such an address, so that a load may bring one back.
    fn after(mut self, one: &Instruction<'_>, is_in_memory: bool) -> Self {
        let is_marked = match one.reads_memory() {
            true => is_in_memory && one.opcode() != "LDG",
            false => one.reads_shared_window() || self.has_any(one.sources()),
        };
        for at in one.written() {
            if is_marked {
                self.0[at / 64] |= 1 << (at % 64);
            } else if !one.is_guarded {
                self.0[at / 64] &= !(1 << (at % 64));
            }
        }
        self
    }
}

/// What is marked before each instruction, and then at each further node of `successors`.
fn propagate(
    code: &[Instruction<'_>],
    successors: &[Vec<usize>],
    is_in_memory: bool,
) -> Vec<Marked> {
    let mut before = vec![Marked::default(); successors.len()];
    let mut pending: Vec<usize> = (0..code.len()).rev().collect();
    while let Some(index) = pending.pop() {
        let marked = before[index];
        let after = (code.get(index)).map_or(marked, |one| marked.after(one, is_in_memory));
        for &next in &successors[index] {
            let merged = before[next].union(after);
            if std::mem::replace(&mut before[next], merged) != merged {
                pending.push(next);
            }
        }
    }
    before
}

/// Where control can go from each instruction. Further nodes follow those of the instructions: one for
/// the targets of indirect branches, and one for the returns of each subroutine.
fn successors(code: &[Instruction<'_>]) -> Vec<Vec<usize>> {
    let calls = code.iter().filter(|one| one.is_local_call());
    let mut subroutines: Vec<usize> = calls.filter_map(|one| one.target_in(code)).collect();
    subroutines.sort_unstable();
    subroutines.dedup();
    let anywhere = code.len();
    let returns = |index: usize| anywhere + 1 + subroutines.partition_point(|&at| at <= index);

    let mut successors = vec![Vec::new(); code.len() + 2 + subroutines.len()];
    for (index, one) in code.iter().enumerate() {
        let next = Some(index + 1).filter(|&next| next < code.len());
        let target = (one.target_in(code)).filter(|_| one.is_branch() || one.is_local_call());
        let elsewhere = match (one.opcode(), target) {
            ("RET", _) => Some(returns(index)),
            ("BRX" | "BRXU", _) => Some(anywhere),
            ("CALL", Some(target)) => {
                successors[returns(target)].extend(next);
                Some(target)
            }
            _ => target,
        };
        // An indirect call is taken to return with the registers as they were.
        let is_indirect_call = one.opcode() == "CALL" && one.sources().next().is_some();
        let continues = match one.is_branch() || elsewhere.is_none() {
            true => one.can_continue(),
            false => one.is_guarded || is_indirect_call,
        };
        successors[index].extend(elsewhere.into_iter().chain(next.filter(|_| continues)));
        if is_indirect_call {
            successors[index].push(anywhere);
        }
        if !continues {
            successors[anywhere].extend(next);
        }
    }
    successors
}

#[cfg(test)]
mod tests {
    use super::super::sass::listing;
    use super::*;

    /// The indices of the accesses that are marked.
    fn marked(code: &[&str]) -> Vec<usize> {
        let text = listing(code);
        let mut code: Vec<_> = text.lines().filter_map(Instruction::parse).collect();
        mark_scratch_accesses(&mut code);
        (0..code.len()).filter(|&at| code[at].is_scratch).collect()
    }

    const FRAME: &str = "IADD3 R2, P0, R1, c[0x0][0x20], RZ";
    const STORE: &str = "ST.E [R2.64], R0";

    #[test]
    fn a_register_is_followed_until_it_is_surely_written() {
        let (maybe, surely) = ("@P0 MOV R2, R4", "LD.E.64 R2, [R2.64+0x8]");
        assert_eq!(marked(&[STORE, FRAME, maybe, STORE, surely, STORE]), [3, 4]);
        let high_half = [
            "S2R R3, SR_SWINHI",
            STORE,
            "IMAD.WIDE R2, R4, R5, R6",
            STORE,
        ];
        assert_eq!(marked(&high_half), [1]);
    }

    #[test]
    fn it_is_followed_round_loops_and_through_calls() {
        assert_eq!(marked(&[STORE, FRAME, "@P0 BRA 0x0", "EXIT"]), [0]);
        let (call, back) = ("CALL.REL.NOINC 0x30", "RET.REL.NODEC R6 0x0");
        assert_eq!(marked(&[FRAME, call, "EXIT", STORE, back]), [3]);
        assert_eq!(marked(&[call, STORE, "EXIT", FRAME, back]), [1]);
        assert_eq!(marked(&[FRAME, "BRX R8 -0x20", "EXIT", STORE]), [3]);
    }

    #[test]
    fn an_address_that_is_stored_may_be_loaded_again() {
        let reload = ["LDL.64 R4, [R1]", "ST.E [R4.64], R0"];
        assert_eq!(marked(&[[FRAME, "STL.64 [R1], R2"], reload].concat()), [3]);
        assert_eq!(
            marked(&[[FRAME, "STL.64 [R1], R6"], reload].concat()),
            [0; 0]
        );
    }
}
