//! The rewrites of a spliced body's accesses: the state space, `.nc`, and folded addresses.

use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;

use super::code::{Code, address};
use crate::bind::prove::{Access, Linear, Value};
use crate::bind::report::Finding;
use crate::bind::{Obstacle, RewriteKind};
use crate::plan::{Role, Signature};
use crate::syntax::{Instruction, Name, Span, Type};

/// What the loop guarantees about one copy of the body.
#[derive(Clone)]
pub(super) struct Site {
    /// Its position is in this range.
    pub positions: RangeInclusive<u64>,
    /// Its position is exactly this far after the one that the bases were computed for.
    pub displacement: u64,
}

/// A register for `buffer + scale·position`.
pub(super) struct Base {
    pub register: Name,
    pub parameter: usize,
    pub scale: i64,
}

pub(super) struct Accesses<'a> {
    accesses: &'a [Access],
    /// Each access with the modifiers that it has earned, and the index of its base.
    rewritten: Vec<(Instruction, Option<usize>)>,
    bases: Vec<Base>,
    findings: Vec<Finding>,
}

impl<'a> Accesses<'a> {
    pub fn new(
        code: &mut Code,
        accesses: &'a [Access],
        signature: &Signature,
        has_read_only_loads: bool,
    ) -> Self {
        let mut first_writes: FxHashMap<usize, Span> = FxHashMap::default();
        for access in accesses.iter().filter(|access| access.writes) {
            for parameter in access
                .address
                .value
                .buffers()
                .into_iter()
                .flat_map(|buffers| buffers.iter())
            {
                first_writes
                    .entry(parameter)
                    .or_insert(access.instruction.span);
            }
        }

        let (mut rewritten, mut findings) = (Vec::new(), Vec::new());
        let (mut keys, mut indices) = (Vec::new(), FxHashMap::default());
        for access in accesses {
            let mut instruction = access.instruction.clone();
            let mut record = |kind, outcome: Result<(), Obstacle>| {
                findings.push(Finding {
                    kind,
                    span: access.instruction.span,
                    obstacle: outcome.err(),
                });
            };
            if instruction.space().is_none() {
                record(
                    RewriteKind::GlobalSpace,
                    name_global_space(&mut instruction, access),
                );
            }
            let buffers: Vec<usize> = access
                .address
                .value
                .buffers()
                .into_iter()
                .flat_map(|buffers| buffers.iter())
                .collect();
            let is_read_only =
                |&parameter: &usize| signature.parameters[parameter].role == Role::In;
            if instruction.opcode == "ld"
                && !instruction.has("nc")
                && buffers.iter().any(is_read_only)
            {
                let outcome = if !buffers.iter().all(is_read_only) {
                    Err(Obstacle::new(
                        "the address may be in a writable buffer",
                        access.address.blame,
                    ))
                } else if let Some(&write) = buffers
                    .iter()
                    .find_map(|parameter| first_writes.get(parameter))
                {
                    Err(Obstacle::new(
                        "the body may write to this read-only buffer",
                        write,
                    ))
                } else {
                    mark_read_only(&mut instruction, has_read_only_loads)
                };
                record(RewriteKind::ReadOnlyLoad, outcome);
            }
            let base = linear(access).map(|linear| {
                let key = (buffers[0], linear.scale);
                *indices.entry(key).or_insert_with(|| {
                    keys.push(key);
                    keys.len() - 1
                })
            });
            rewritten.push((instruction, base));
        }
        let registers = code.registers("%base_", 64, keys.len());
        let bases = registers
            .into_iter()
            .zip(keys)
            .map(|(register, (parameter, scale))| Base {
                register,
                parameter,
                scale,
            });
        Self {
            accesses,
            rewritten,
            bases: bases.collect(),
            findings,
        }
    }

    /// The access with this index, as the copy at `site` has it.
    pub fn at(&self, index: usize, site: &Site) -> Instruction {
        let (access, (instruction, base)) = (&self.accesses[index], &self.rewritten[index]);
        let mut instruction = instruction.clone();
        if let (Some(base), Ok(immediate)) = (base, immediate(access, site)) {
            instruction.operands[access.operand] =
                address(&self.bases[*base].register, immediate.into());
        }
        instruction
    }

    /// The bases that a copy at any of the sites uses.
    pub fn bases_for(&self, sites: &[Site]) -> impl Iterator<Item = &Base> {
        let mut used = vec![false; self.bases.len()];
        for (access, (_, base)) in self.accesses.iter().zip(&self.rewritten) {
            if let Some(base) = base {
                used[*base] |= sites.iter().any(|site| immediate(access, site).is_ok());
            }
        }
        self.bases
            .iter()
            .zip(used)
            .filter_map(|(base, used)| used.then_some(base))
    }

    /// The account of every access. Folding is judged at `sites`, those of the loop's main path.
    pub fn findings(mut self, sites: &[Site]) -> Vec<Finding> {
        for access in self
            .accesses
            .iter()
            .filter(|access| access.address.value.buffers().is_some())
        {
            let mut refusals = sites
                .iter()
                .filter_map(|site| immediate(access, site).err());
            let obstacle = refusals.next().map(|mut obstacle| {
                let refused = 1 + refusals.count();
                if refused < sites.len() {
                    obstacle.reason += &format!(", in {refused} of the {} copies", sites.len());
                }
                obstacle
            });
            self.findings.push(Finding {
                kind: RewriteKind::FoldedAddress,
                span: access.instruction.span,
                obstacle,
            });
        }
        self.findings.sort_by_key(|finding| finding.span);
        self.findings
    }
}

fn linear(access: &Access) -> Option<&Linear> {
    match &access.address.value {
        Value::Linear(linear) if linear.buffer.is_some() => Some(linear),
        _ => None,
    }
}

/// What to add to the base to get the access's address at a site.
fn immediate(access: &Access, site: &Site) -> Result<i32, Obstacle> {
    let blame = |reason| Obstacle::new(reason, access.address.blame);
    let linear = linear(access).ok_or_else(|| {
        blame("the offset is not a constant multiple of the position plus a constant")
    })?;
    let (first, last) = (site.positions.start(), site.positions.end());
    let is_exact = linear.exact.contains(first) && linear.exact.contains(last);
    if !is_exact && !site.positions.is_empty() {
        return Err(blame("the index may wrap before it is widened"));
    }
    let bytes = linear
        .scale
        .wrapping_mul(site.displacement as i64)
        .wrapping_add(linear.offset);
    i32::try_from(bytes).map_err(|_| {
        Obstacle::new(
            "the offset does not fit an immediate",
            access.instruction.span,
        )
    })
}

fn name_global_space(instruction: &mut Instruction, access: &Access) -> Result<(), Obstacle> {
    if access.address.value.buffers().is_none() {
        return Err(Obstacle::new(
            "the address does not provably come from a buffer argument",
            access.address.blame,
        ));
    }
    // The ISA puts the space after the ordering and the scope.
    let before = [
        "weak", "volatile", "mmio", "relaxed", "acquire", "release", "acq_rel", "cta", "cluster",
        "gpu", "sys",
    ];
    let at = instruction
        .modifiers
        .iter()
        .take_while(|modifier| before.contains(&modifier.as_str()))
        .count();
    instruction.modifiers.insert(at, "global".into());
    Ok(())
}

fn mark_read_only(load: &mut Instruction, is_available: bool) -> Result<(), Obstacle> {
    let before =
        |modifier: &Name| matches!(modifier.as_str(), "weak" | "global" | "ca" | "cg" | "cs");
    let after = |modifier: &Name| {
        Type::from_name(modifier).is_some()
            || matches!(modifier.as_str(), "v2" | "v4" | "v8")
            || modifier.starts_with("L1::")
            || modifier.starts_with("L2::")
    };
    if let Some(other) = load
        .modifiers
        .iter()
        .find(|modifier| !before(modifier) && !after(modifier))
    {
        return Err(Obstacle::new(format!("the load is `.{other}`"), load.span));
    }
    if !is_available {
        return Err(Obstacle::new("the target has no such load", load.span));
    }
    // `.weak` is the default, and `.nc` does not take it spelled out.
    load.modifiers.retain(|modifier| modifier != "weak");
    let at = load
        .modifiers
        .iter()
        .take_while(|modifier| before(modifier))
        .count();
    load.modifiers.insert(at, "nc".into());
    Ok(())
}
