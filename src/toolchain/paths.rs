//! The paths through machine code on which figures are counted. None takes a branch backwards.

use std::cmp::Reverse;
use std::ops::RangeInclusive;

use super::sass::Instruction;

/// The blocks of a path, in order, by their indices.
pub(super) type Path = Vec<usize>;

/// A kernel's code, cut into blocks.
pub(super) struct Paths<'a> {
    code: &'a [Instruction<'a>],
    blocks: Vec<Block>,
    /// For each instruction, the index of the next return.
    returns: Vec<Option<usize>>,
}

/// Instructions that are entered only at the first and left only at the last.
struct Block {
    instructions: RangeInclusive<usize>,
    tally: Tally,
    skips_to: Option<usize>,
    loops_to: Option<usize>,
}

/// What a choice between paths depends on.
#[derive(Clone, Copy, Default)]
struct Tally {
    instructions: u64,
    /// The bytes by which elements are counted.
    work: u64,
}

impl Tally {
    fn plus(self, other: Self) -> Self {
        Self {
            instructions: self.instructions + other.instructions,
            work: self.work + other.work,
        }
    }
}

impl<'a> Paths<'a> {
    /// `work` gives the bytes of elements that an instruction moves.
    pub fn new(code: &'a [Instruction<'a>], work: impl Fn(&Instruction<'a>) -> u64) -> Self {
        let jump = |one: &Instruction<'_>| one.is_branch().then(|| one.target_in(code))?;
        let mut returns = vec![None; code.len() + 1];
        let mut starts = vec![0, code.len()];
        for (index, one) in code.iter().enumerate().rev() {
            returns[index] = (one.opcode() == "RET")
                .then_some(index)
                .or(returns[index + 1]);
            if one.is_branch() || one.is_exit() {
                starts.extend([index + 1].into_iter().chain(jump(one)));
            }
        }
        starts.sort_unstable();
        starts.dedup();

        let mut paths = Self {
            code,
            blocks: Vec::new(),
            returns,
        };
        let block_at = |index: usize| starts.partition_point(|&start| start < index);
        for pair in starts.windows(2) {
            let (first, last) = (pair[0], pair[1] - 1);
            let each = paths.issued(first..=last).map(|one| Tally {
                instructions: 1,
                work: work(one),
            });
            let block = Block {
                instructions: first..=last,
                tally: each.fold(Tally::default(), Tally::plus),
                skips_to: jump(&code[last]).filter(|&to| to > last).map(block_at),
                loops_to: jump(&code[last]).filter(|&to| to < last).map(block_at),
            };
            paths.blocks.push(block);
        }
        paths
    }

    /// From the entry to an exit, with the most work.
    pub fn pass(&self) -> Option<Path> {
        self.richest(0, None)
    }

    /// One trip round each loop, with the most work.
    pub fn loops(&self) -> impl Iterator<Item = Path> {
        let ends = self.blocks.iter().enumerate();
        ends.filter_map(|(last, block)| self.richest(block.loops_to?, Some(last)))
    }

    /// What is left of `pass` for a thread that has just enough positions for one trip round the
    /// loop that does most of its work. It leaves by the shortest way, and so skips the code for a
    /// remainder.
    pub fn without_remainder(&self, pass: &[usize]) -> Option<Path> {
        let mut sums = vec![0];
        for (at, &block) in pass.iter().enumerate() {
            sums.push(sums[at] + self.blocks[block].tally.work);
        }
        let loops = pass.iter().enumerate().filter_map(|(last, &block)| {
            let head = self.blocks[block].loops_to?;
            let first = pass.partition_point(|&block| block < head);
            Some((sums[last + 1] - sums[first], Reverse(last)))
        });
        let main = loops.max().filter(|(work, _)| 2 * work >= sums[pass.len()]);
        let Some((_, Reverse(last))) = main else {
            return Some(pass.to_vec());
        };
        let way_out = self.search(pass[last], None, |way| way.instructions)?;
        Some([&pass[..last], &way_out].concat())
    }

    /// The instructions of a path.
    pub fn along(&self, path: &[usize]) -> impl Iterator<Item = &'a Instruction<'a>> {
        (path.iter()).flat_map(|&block| self.issued(self.blocks[block].instructions.clone()))
    }

    /// Each call is followed by its subroutine, up to the first return.
    fn issued(&self, range: RangeInclusive<usize>) -> impl Iterator<Item = &'a Instruction<'a>> {
        self.code[range].iter().flat_map(|one| {
            let subroutine = || {
                let first = one.is_local_call().then(|| one.target_in(self.code))??;
                Some(&self.code[first..=self.returns[first]?])
            };
            std::iter::once(one).chain(subroutine().unwrap_or_default())
        })
    }

    /// Of several with the most work, the shortest.
    fn richest(&self, first: usize, last: Option<usize>) -> Option<Path> {
        self.search(first, last, |way| (Reverse(way.work), way.instructions))
    }

    /// The path with the least `key`, from the block `first` through the block `last`, or to an exit.
    /// Every edge leads to a later block, so one sweep from the end finds it.
    fn search<K: Ord>(
        &self,
        first: usize,
        last: Option<usize>,
        key: impl Fn(Tally) -> K,
    ) -> Option<Path> {
        let end = last.map_or(self.blocks.len(), |last| last + 1);
        // For each block, the best way on from its start, and the next block of that way.
        let mut ways: Vec<Option<(Tally, Option<usize>)>> = vec![None; end - first];
        for index in (first..end).rev() {
            let block = &self.blocks[index];
            let closing = &self.code[*block.instructions.end()];
            let through = |next: usize| Some(((*ways.get(next - first)?)?.0, Some(next)));
            let can_stop = last.map_or(closing.is_exit(), |last| last == index);
            let choices = [
                can_stop.then(Default::default),
                block.skips_to.and_then(through),
                through(index + 1).filter(|_| closing.can_continue()),
            ];
            let rest = choices.into_iter().flatten().min_by_key(|way| key(way.0));
            ways[index - first] = rest.map(|(rest, next)| (block.tally.plus(rest), next));
        }
        (*ways.first()?)?;
        Some(std::iter::successors(Some(first), |&block| ways[block - first]?.1).collect())
    }
}
