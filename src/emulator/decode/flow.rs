//! The order in which diverged lanes run, which decides where they reconverge.
//!
//! Operations are ranked so that each comes after all that lead to it, and all of a loop comes
//! before what follows the loop. Running the lowest rank first then makes lanes that are ahead
//! wait, at the first operation that the others will reach too, however the text is laid out.

use crate::emulator::program::{Op, Pc};

/// Which of a function's operations some path from its start leads to.
pub(super) fn reachable(ops: &[Op]) -> Vec<bool> {
    Search::from_start(ops, 0)
        .entered
        .iter()
        .map(Option::is_some)
        .collect()
}

/// Ranks a function's operations, of which the first is at `start` in its program.
pub(super) fn rank(ops: &mut [Op], start: Pc) {
    let search = Search::from_start(ops, start);
    let headers = search.loop_headers();

    // The members of each loop, last first, with an inner loop standing as its header.
    let mut members = vec![Vec::new(); ops.len()];
    let mut outermost = Vec::new();
    for &op in &search.postorder {
        headers[op]
            .map_or(&mut outermost, |header| &mut members[header])
            .push(op);
    }
    let mut open = vec![(None, outermost)];
    let mut ranks = 0..;
    while let Some((header, rest)) = open.last_mut() {
        let rank = ranks.next().unwrap_or(u32::MAX);
        if let Some(op) = rest.pop() {
            ops[op].rank = rank;
            open.push((Some(op), std::mem::take(&mut members[op])));
            continue;
        }
        if let Some(header) = *header {
            ops[header].rank_on_repeat = rank;
        }
        open.pop();
    }
}

/// Successor number `index` of the operation at `at`.
fn successor(ops: &[Op], start: Pc, at: usize, index: usize) -> Option<usize> {
    let next = ops[at].successors(start + at as Pc).nth(index)?;
    Some((next - start) as usize)
}

/// A depth-first search of the control-flow graph.
struct Search {
    preorder: Vec<usize>,
    postorder: Vec<usize>,
    /// Each operation's index in `preorder`.
    entered: Vec<Option<usize>>,
    /// The index in `preorder` after each operation's last descendant.
    left: Vec<usize>,
    predecessors: Vec<Vec<usize>>,
}

impl Search {
    fn from_start(ops: &[Op], start: Pc) -> Self {
        let mut search = Self {
            preorder: vec![0],
            postorder: Vec::new(),
            entered: vec![None; ops.len()],
            left: vec![0; ops.len()],
            predecessors: vec![Vec::new(); ops.len()],
        };
        search.entered[0] = Some(0);
        let mut path = vec![(0, 0)];
        while let Some((op, index)) = path.pop() {
            let Some(next) = successor(ops, start, op, index) else {
                search.left[op] = search.preorder.len();
                search.postorder.push(op);
                continue;
            };
            path.push((op, index + 1));
            search.predecessors[next].push(op);
            if search.entered[next].is_none() {
                search.entered[next] = Some(search.preorder.len());
                search.preorder.push(next);
                path.push((next, 0));
            }
        }
        search
    }

    fn descends(&self, op: usize, ancestor: usize) -> bool {
        (self.entered[ancestor]..Some(self.left[ancestor])).contains(&self.entered[op])
    }

    /// The header of the innermost loop around each operation. Loops are found from the inside out,
    /// and each is then collapsed into its header, so that no operation is walked twice.
    fn loop_headers(&self) -> Vec<Option<usize>> {
        let mut headers = vec![None; self.entered.len()];
        let mut collapsed: Vec<usize> = (0..headers.len()).collect();
        let mut pending = Vec::new();
        for &header in self.preorder.iter().rev() {
            pending.extend(&self.predecessors[header]);
            while let Some(mut op) = pending.pop() {
                while collapsed[op] != op {
                    collapsed[op] = collapsed[collapsed[op]];
                    op = collapsed[op];
                }
                if op != header && self.descends(op, header) {
                    (headers[op], collapsed[op]) = (Some(header), header);
                    pending.extend(&self.predecessors[op]);
                }
            }
        }
        headers
    }
}
