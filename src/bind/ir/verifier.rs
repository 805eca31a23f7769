//! Checks the inner form against the slow, plain definitions of what it claims. Builds with debug
//! assertions run this on every small body, so each test of the binder is also a test of these claims.

use super::definitions::Definitions;
use super::flat::Flat;
use super::flowgraph::Flowgraph;

/// The checks take cubic time.
const BLOCKS: usize = 48;

/// The blocks that can be reached from some without entering `closed`.
fn reached(graph: &Flowgraph, from: &[usize], closed: Option<usize>) -> Vec<bool> {
    let (mut seen, mut open) = (vec![false; graph.blocks.len()], from.to_vec());
    while let Some(block) = open.pop() {
        if Some(block) != closed && !std::mem::replace(&mut seen[block], true) {
            open.extend(&graph.blocks[block].successors);
        }
    }
    seen
}

/// `definitions` may be from a graph with more edges than this one.
pub(in crate::bind) fn verify(flat: &Flat, graph: &Flowgraph, definitions: &Definitions) {
    if !cfg!(debug_assertions) || graph.blocks.len() > BLOCKS {
        return;
    }
    for (number, block) in graph.blocks.iter().enumerate() {
        let avoiding = reached(graph, &[0], Some(number));
        for (other, _) in avoiding.iter().enumerate().filter(|(_, seen)| **seen) {
            assert!(
                !graph.dominates(number, other),
                "{number} does not dominate {other}"
            );
            let is_end = graph.blocks[other].successors.is_empty();
            assert!(!(block.is_unavoidable && is_end), "{number} can be avoided");
        }
        let repeats = reached(graph, &block.successors, None)[number];
        assert!(block.may_repeat || !repeats, "{number} is on a cycle");
    }

    let mut homes = vec![None; flat.statements.len()];
    graph
        .statements()
        .for_each(|(block, at)| homes[at] = Some(block));
    for (block, at) in graph.statements() {
        for used in definitions.uses(at) {
            let Some(&home) = homes.get(used.node) else {
                continue;
            };
            assert!(
                home.is_some_and(|home| graph.dominates(home, block)),
                "{} is unset",
                used.name
            );
            if home == Some(block) {
                assert!(used.node < at, "{} is set after its use", used.name);
                continue;
            }
            let merge = definitions
                .merges
                .iter()
                .find(|merge| merge.name == used.name);
            let rivals = merge.into_iter().flat_map(|merge| &merge.definitions);
            for rival in rivals.filter_map(|&rival| homes[rival].filter(|_| rival != used.node)) {
                let reaches = reached(graph, &graph.blocks[rival].successors, home)[block];
                assert!(
                    !reaches,
                    "another definition of {} reaches its use",
                    used.name
                );
            }
        }
    }
}
