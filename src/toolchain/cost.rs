//! The figures of one kernel, and the search for the paths that they are counted on.

use std::cmp::Reverse;

use super::sass::{Instruction, with_loop_exits_as_branches};

/// What each thread of a kernel occupies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Resources {
    /// Registers.
    pub registers: u32,
    /// The bytes of the spill stores and spill loads, in the kernel and in what it calls.
    pub spill_bytes: u64,
    /// The stack, with that of calls. `None` where recursion leaves it with no bound.
    pub stack_bytes: Option<u64>,
}

/// Static counts of a kernel's machine instructions.
///
/// On a path, an atomic counts as a store, and each call adds its subroutine up to the first return.
/// The elements on a path are the bytes that it stores, over the bytes stored for one element.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Counts {
    /// All of them, with the subroutines but not the padding at the end.
    pub instructions: u64,
    /// Calls, also those that ptxas adds for the slow path of a division or a square root.
    pub calls: u64,
    /// Loads and stores that name no state space.
    pub generic_accesses: u64,
    /// The path from the entry to an exit that stores most and takes no branch backwards; of several,
    /// the shortest. It includes the prologue. `None` if no such path stores.
    pub pass: Option<Rate>,
    /// One trip round the loop that is cheapest for each element. `None` if no loop stores.
    pub steady_state: Option<Rate>,
}

/// The cost of one path through a kernel.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Rate {
    /// Rounded to two decimals.
    pub instructions_per_element: f64,
    /// What a thread asks of memory before its first store.
    pub bytes_in_flight: u64,
}

impl Counts {
    /// Whichever of `pass` and `steady_state` takes fewer instructions for each element.
    pub fn best(&self) -> Option<Rate> {
        cheapest(self.pass.into_iter().chain(self.steady_state))
    }

    pub(super) fn new(code: &[Instruction<'_>], element_bytes: u32) -> Self {
        let code = &with_loop_exits_as_branches(code);
        let blocks = blocks(code);
        let back_edges = (blocks.iter().enumerate())
            .filter_map(|(index, block)| Some((block.loops_to?, Some(index))));
        let rate = |(first, last)| richest(&blocks, first, last)?.rate(element_bytes);
        let count = |opcodes: &[&str]| {
            let matching = code.iter().filter(|one| opcodes.contains(&one.opcode()));
            matching.count() as u64
        };
        // ptxas ends a kernel with a branch to itself, and fills up with `NOP`.
        let is_padding = |one: &&Instruction<'_>| {
            one.opcode() == "NOP" || (one.is_branch() && one.target() == Some(one.address))
        };
        Self {
            instructions: code.iter().rev().skip_while(is_padding).count() as u64,
            calls: count(&["CALL", "CAL", "JCAL"]),
            generic_accesses: count(&["LD", "ST"]),
            pass: rate((0, None)),
            steady_state: cheapest(back_edges.filter_map(rate)),
        }
    }
}

/// Of two that are as cheap, the one that claims less in flight.
fn cheapest(rates: impl Iterator<Item = Rate>) -> Option<Rate> {
    rates.min_by(|a, b| {
        let order = (a.instructions_per_element).total_cmp(&b.instructions_per_element);
        order.then(a.bytes_in_flight.cmp(&b.bytes_in_flight))
    })
}

/// All that matters about some instructions that run one after another.
#[derive(Clone, Copy, Default)]
struct Stretch {
    instructions: u64,
    stored: u64,
    /// Loaded before the first store.
    in_flight: u64,
}

impl Stretch {
    fn of(instruction: &Instruction<'_>) -> Self {
        Self {
            instructions: 1,
            stored: instruction.stored(),
            in_flight: instruction.loaded(),
        }
    }

    fn then(self, next: Self) -> Self {
        Self {
            instructions: self.instructions + next.instructions,
            stored: self.stored + next.stored,
            in_flight: self.in_flight + if self.stored == 0 { next.in_flight } else { 0 },
        }
    }

    fn rate(self, element_bytes: u32) -> Option<Rate> {
        let exact = self.instructions as f64 * f64::from(element_bytes) / self.stored as f64;
        // Through text, so that a budget is held against the very figure that a report shows.
        let rounded = format!("{exact:.2}").parse().ok();
        Some(Rate {
            instructions_per_element: rounded.filter(|_| self.stored > 0)?,
            bytes_in_flight: self.in_flight,
        })
    }
}

/// Instructions that are entered only at the first and left only at the last. Blocks are known by
/// their indices.
#[derive(Default)]
struct Block {
    stretch: Stretch,
    can_exit: bool,
    can_continue: bool,
    skips_to: Option<usize>,
    loops_to: Option<usize>,
}

fn blocks(code: &[Instruction<'_>]) -> Vec<Block> {
    let target = |instruction: &Instruction<'_>| {
        let found = code.binary_search_by_key(&instruction.target()?, |one| one.address);
        found.ok()
    };
    let jump =
        |instruction: &Instruction<'_>| target(instruction).filter(|_| instruction.is_branch());

    // From each instruction to the next return, and where blocks start.
    let mut subroutines: Vec<Option<Stretch>> = vec![None; code.len() + 1];
    let mut starts = vec![0, code.len()];
    for (index, instruction) in code.iter().enumerate().rev() {
        let rest = match instruction.opcode() {
            "RET" => Some(Stretch::default()),
            _ => subroutines[index + 1],
        };
        subroutines[index] = rest.map(|rest| Stretch::of(instruction).then(rest));
        if instruction.is_branch() || instruction.is_exit() {
            starts.extend([index + 1].into_iter().chain(jump(instruction)));
        }
    }
    starts.sort_unstable();
    starts.dedup();

    let issued = |instruction: &Instruction<'_>| {
        let callee = instruction
            .is_local_call()
            .then(|| subroutines[target(instruction)?]);
        Stretch::of(instruction).then(callee.flatten().unwrap_or_default())
    };
    let block_at = |index: usize| starts.partition_point(|&start| start < index);
    let bounds = starts.windows(2).map(|pair| (pair[0], pair[1] - 1));
    bounds
        .map(|(first, last)| Block {
            stretch: (code[first..=last].iter().map(issued))
                .fold(Stretch::default(), Stretch::then),
            can_exit: code[last].is_exit(),
            can_continue: code[last].can_continue(),
            skips_to: jump(&code[last]).filter(|&to| to > last).map(block_at),
            loops_to: jump(&code[last]).filter(|&to| to < last).map(block_at),
        })
        .collect()
}

/// The forward path that stores most, from the block `first` through the block `last`, or to an exit.
/// Every edge leads to a later block, so one sweep from the end finds it.
fn richest(blocks: &[Block], first: usize, last: Option<usize>) -> Option<Stretch> {
    let end = last.map_or(blocks.len(), |last| last + 1);
    let mut paths: Vec<Option<Stretch>> = vec![None; end - first];
    for index in (first..end).rev() {
        let block = &blocks[index];
        let from = |next: usize| *paths.get(next - first)?;
        let can_stop = last.map_or(block.can_exit, |last| last == index);
        let ways = [
            can_stop.then(Stretch::default),
            block.skips_to.and_then(from),
            from(index + 1).filter(|_| block.can_continue),
        ];
        let rest =
            (ways.into_iter().flatten()).min_by_key(|way| (Reverse(way.stored), way.instructions));
        paths[index - first] = rest.map(|rest| block.stretch.then(rest));
    }
    *paths.first()?
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The counts of instructions that are 16 bytes apart, for elements of 4 bytes.
    fn count(code: &[impl AsRef<str>]) -> Counts {
        let line =
            |(index, text): (usize, &str)| format!(" /*{:04x}*/ {text} ; /* 0x0 */", 16 * index);
        let lines: Vec<String> = code
            .iter()
            .map(AsRef::as_ref)
            .enumerate()
            .map(line)
            .collect();
        let parsed = lines.iter().map(|line| Instruction::parse(line).unwrap());
        Counts::new(&parsed.collect::<Vec<_>>(), 4)
    }

    fn figures(rate: Option<Rate>) -> Option<(f64, u64)> {
        rate.map(|rate| (rate.instructions_per_element, rate.bytes_in_flight))
    }

    #[test]
    fn a_pass_takes_the_path_that_stores_most_and_a_loop_leaves_out_the_prologue() {
        let counts = count(&[
            "S2R R0, SR_TID.X",
            "@P0 EXIT",
            "@P1 BRA 0x50",
            "STG.E [R2.64], R0",
            "EXIT",
            "LDG.E.128 R4, [R2.64]",
            "LD.E.U16 R8, [R2.64]",
            "STG.E.64 [R2.64], R4",
            "LDG.E R9, [R2.64]",
            "RED.E.ADD [R2.64], R9",
            "BRA.U !UP0, 0x50",
            "EXIT",
            "BRA 0xc0",
            "NOP",
        ]);
        // 12 bytes are 3 elements: in 3 + 7 instructions, and in the loop's 6.
        assert_eq!(figures(counts.pass), Some((3.33, 18)));
        assert_eq!(figures(counts.steady_state), Some((2.0, 18)));
        assert_eq!(counts.best(), counts.steady_state);
        assert_eq!((counts.instructions, counts.generic_accesses), (12, 1));
    }

    #[test]
    fn a_subroutine_counts_at_each_call() {
        let call = "CALL.REL.NOINC 0x30";
        let body = [
            "LD.E R0, [R2.64]",
            "ST.E [R2.64], R0",
            "RET.REL.NODEC R6 0x0",
        ];
        let counts = count(&[[call, call, "EXIT"], body].concat());
        assert_eq!(figures(counts.pass), Some((4.5, 4)));
        assert_eq!((counts.steady_state, counts.calls), (None, 2));
    }

    #[test]
    fn the_call_that_leaves_a_long_loop_is_a_branch() {
        let (load, store) = ("LDG.E R0, [R2.64]", "STG.E [R2.64], R0");
        let counts = count(&[load, store, "@!P0 CALL.REL.NOINC 0x40", "BRA 0x0", "EXIT"]);
        assert_eq!((figures(counts.pass), counts.calls), (Some((4.0, 4)), 0));
        assert_eq!(figures(counts.steady_state), Some((4.0, 4)));
        // A subroutine that happens to start there is still called.
        let called = count(&[
            "@P0 EXIT",
            "CALL.REL.NOINC 0x30",
            "BRA 0x0",
            store,
            "RET.REL R6 0x0",
        ]);
        assert_eq!(
            (figures(called.steady_state), called.calls),
            (Some((5.0, 0)), 1)
        );
    }

    #[test]
    fn a_kernel_that_stores_nothing_has_no_rate() {
        assert_eq!(count(&["STS [R0], R1", "@P0 BRA 0x0", "EXIT"]).best(), None);
        assert_eq!(count(&[""; 0]).best(), None);
    }

    #[test]
    fn a_hundred_thousand_branches_need_no_deep_stack_and_no_list_of_paths() {
        let diamond = |index: usize| {
            [
                format!("@P0 BRA {:#x}", 32 * (index + 1)),
                "STG.E [R2.64], R0".into(),
            ]
        };
        let mut code: Vec<String> = (0..100_000).flat_map(diamond).collect();
        code.extend(["@P0 BRA 0x0".into(), "EXIT".into()]);
        assert_eq!(figures(count(&code).best()), Some((2.0, 0)));
    }
}
