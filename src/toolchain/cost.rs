//! The figures of one kernel.

use std::fmt;

use super::paths::{Path, Paths};
use super::sass::{Instruction, UNIFORM, with_loop_exits_as_branches};
use super::stack::mark_scratch_accesses;

/// How the elements on a path are counted: by the bytes that are stored, or loaded, for one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Element {
    Stored(u32),
    Loaded(u32),
}

impl Element {
    pub fn bytes(self) -> u32 {
        let (Self::Stored(bytes) | Self::Loaded(bytes)) = self;
        bytes
    }

    fn moved_by(self, instruction: &Instruction<'_>) -> u64 {
        match self {
            Self::Stored(_) => instruction.stored(),
            Self::Loaded(_) => instruction.loaded(),
        }
    }
}

impl fmt::Display for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stored(bytes) => write!(f, "{bytes} stored bytes"),
            Self::Loaded(bytes) => write!(f, "{bytes} loaded bytes"),
        }
    }
}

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
/// Accesses that may go to the stack or to shared memory are left out. Where elements are
/// [counted by loads](super::Check::loaded_bytes), paths are chosen by their loads too.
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
    /// `pass` for a thread that has just the positions for one trip round the unrolled loop, and so
    /// skips the code for a remainder.
    pub one_trip: Option<Rate>,
    /// The generic accesses that may go to the stack or to shared memory.
    pub(super) scratch_accesses: u64,
}

/// The cost of one path through a kernel.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Rate {
    /// Rounded to two decimals.
    pub instructions_per_element: f64,
    /// What a thread asks of memory before its first store.
    pub bytes_in_flight: u64,
    /// Round trips to memory. A warp issues in order, and stalls at the first instruction that names
    /// a register whose load has not come back.
    pub waits: u64,
    /// The bytes that a thread loads for each wait, which is what it really keeps in flight. Rounded
    /// to one decimal.
    pub depth: f64,
}

impl Counts {
    /// Whichever of `pass` and `steady_state` takes fewer instructions for each element.
    pub fn best(&self) -> Option<Rate> {
        cheapest(self.pass.into_iter().chain(self.steady_state))
    }

    pub(super) fn new(code: &[Instruction<'_>], element: Element) -> Self {
        let mut code = with_loop_exits_as_branches(code);
        mark_scratch_accesses(&mut code);
        let paths = Paths::new(&code, |one| element.moved_by(one));
        let rate = |path: Path| Rate::new(paths.along(&path), element);
        let pass = paths.pass();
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
            one_trip: (pass.as_ref()).and_then(|pass| rate(paths.without_remainder(pass)?)),
            pass: pass.and_then(rate),
            steady_state: cheapest(paths.loops().filter_map(rate)),
            scratch_accesses: code.iter().filter(|one| one.is_scratch).count() as u64,
        }
    }
}

/// Of two that are as cheap, the one that claims less in flight.
fn cheapest(rates: impl Iterator<Item = Rate>) -> Option<Rate> {
    rates.min_by(|a, b| {
        let order = (a.instructions_per_element).total_cmp(&b.instructions_per_element);
        let rest = (a.bytes_in_flight, a.waits).cmp(&(b.bytes_in_flight, b.waits));
        order.then(rest).then(a.depth.total_cmp(&b.depth))
    })
}

impl Rate {
    /// `None` if the path moves no element.
    fn new<'a>(path: impl Iterator<Item = &'a Instruction<'a>>, element: Element) -> Option<Self> {
        let (mut instructions, mut moved, mut loaded) = (0_u64, 0, 0);
        let mut at_first_store = None;
        let mut scoreboard = Scoreboard::new();
        for one in path {
            if one.stored() > 0 {
                at_first_store.get_or_insert(loaded);
            }
            instructions += 1;
            moved += element.moved_by(one);
            loaded += one.loaded();
            scoreboard.issue(one);
        }
        let elements = moved as f64 / f64::from(element.bytes());
        // Through text, so that a budget is held against the very figure that a report shows.
        let rounded = |exact: f64, decimals: usize| format!("{exact:.decimals$}").parse().ok();
        Some(Self {
            instructions_per_element: rounded(instructions as f64 / elements, 2)
                .filter(|_| moved > 0)?,
            bytes_in_flight: at_first_store.unwrap_or(loaded),
            waits: scoreboard.waits,
            depth: rounded(loaded as f64 / scoreboard.waits.max(1) as f64, 1)?,
        })
    }
}

/// Counts the round trips of a warp. One wait brings back every load that was issued before it.
struct Scoreboard {
    waits: u64,
    /// For each register, the wait that brings its value.
    arrivals: [u64; UNIFORM],
}

impl Scoreboard {
    fn new() -> Self {
        Self {
            waits: 0,
            arrivals: [0; UNIFORM],
        }
    }

    fn issue(&mut self, one: &Instruction<'_>) {
        let named = || one.named().filter(|&register| register < UNIFORM);
        self.waits = named().fold(self.waits, |waits, at| waits.max(self.arrivals[at]));
        // `LDGSTS` goes to shared memory, and holds up no register.
        if one.loaded() > 0
            && one.opcode() != "LDGSTS"
            && let Some(first) = named().next()
        {
            self.arrivals[first..UNIFORM.min(first + one.words())].fill(self.waits + 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::sass::listing;
    use super::*;

    fn count_by(element: Element, code: &[impl AsRef<str>]) -> Counts {
        let text = listing(code);
        let parsed = text.lines().map(|line| Instruction::parse(line).unwrap());
        Counts::new(&parsed.collect::<Vec<_>>(), element)
    }

    fn count(code: &[impl AsRef<str>]) -> Counts {
        count_by(Element::Stored(4), code)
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
    fn a_warp_waits_where_it_first_names_a_register_that_is_on_its_way() {
        let depth = |code: &[&str]| {
            let pass = count(&[code, &["STG.E [R2.64], R0", "EXIT"]].concat()).pass;
            pass.map(|pass| (pass.waits, pass.depth)).unwrap()
        };
        let (wide, narrow) = ("LDG.E.128 R4, desc[UR4][R2.64]", "LDG.E.U8 R0, [R2.64]");
        assert_eq!(depth(&[wide, narrow, "MOV R9, R7.reuse"]), (1, 17.0));
        assert_eq!(depth(&[wide, "FADD R9, -R7, R9", narrow]), (2, 8.5));
        assert_eq!(depth(&[wide, "IADD3 R9, R8, UR4, RZ", narrow]), (1, 17.0));
        assert_eq!(depth(&[]), (0, 0.0));
    }

    #[test]
    fn one_trip_leaves_out_the_remainder() {
        let (wide, narrow) = ("STG.E.128 [R2.64], R4", "STG.E [R2.64], R4");
        let (again, done) = ("@P0 BRA 0x10", "@P1 EXIT");
        let counts = count(&["S2R R0, SR_TID.X", wide, again, done, narrow, "EXIT"]);
        assert_eq!(figures(counts.pass), Some((1.2, 0)));
        assert_eq!(figures(counts.one_trip), Some((1.0, 0)));
        assert_eq!(figures(counts.steady_state), Some((0.5, 0)));
    }

    #[test]
    fn a_reduction_is_counted_by_its_loads() {
        let sum = [
            "LDG.E.64 R4, [R2.64]",
            "FADD R0, R4, R5",
            "@P0 BRA 0x0",
            "EXIT",
        ];
        assert_eq!(count(&sum).best(), None);
        assert_eq!(
            figures(count_by(Element::Loaded(4), &sum).best()),
            Some((1.5, 8))
        );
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
