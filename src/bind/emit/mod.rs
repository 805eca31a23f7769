//! From a linked body and its proofs to the text of a kernel.

mod access;
mod arguments;
mod call;
mod code;
mod elements;
mod module;
mod moves;
mod splice;
mod template;
mod unroll;
mod visit;

use super::link::{Linked, Origin};
use super::prove::Proofs;
use super::report::Finding;
use super::{Bound, Obstacle, RewriteKind};
use crate::error::{Error, ErrorKind, Result};
use crate::plan::{self, Plan, Reach, Settings};
use crate::syntax::{Directive, Function, Instruction, Span, Statement, Target, Token, Version};
use access::{Accesses, Site};
use arguments::Arguments;
use code::Code;
use elements::Tile;
use moves::{Holder, Input};
use splice::Splicer;
use template::{Constants, Quantities, Template, broken_contract};
use visit::Visitor;

/// The first architecture with `ld.global.nc`.
const READ_ONLY_LOADS: Target = Target::new(32);

/// Puts the body at a call site, as a copy or as a call.
struct Invoker<'a> {
    linked: &'a Linked,
    arguments: Arguments,
    splicer: Option<Splicer<'a>>,
    has_read_only_loads: bool,
}

impl Invoker<'_> {
    /// `varying` gives the position or the elements: the parameters that are not arguments of the launch,
    /// by their order among themselves. `result` has a register and a size in bytes.
    fn invoke(
        &self,
        code: &mut Code,
        varying: impl Fn(usize) -> Input,
        result: Option<(&Holder, u64)>,
        access: &dyn Fn(usize) -> Instruction,
    ) {
        let mut taken = 0;
        let inputs: Vec<Input> = self
            .linked
            .origins
            .iter()
            .map(|origin| match origin {
                Origin::Argument(index) => self.arguments.inputs[*index].clone(),
                Origin::Position | Origin::Element(_) => {
                    taken += 1;
                    varying(taken - 1)
                }
            })
            .collect();
        match &self.splicer {
            Some(splicer) => splicer.copy(code, &inputs, result, access),
            None => call::call(code, &self.linked.function, &inputs, result),
        }
    }
}

pub(super) fn kernel(
    linked: &Linked,
    proofs: &Proofs,
    settings: &Settings,
    version: Version,
    target: Target,
) -> Result<Bound> {
    let Linked {
        function,
        signature,
        sources,
        ..
    } = linked;
    let mut code = Code::new(linked.names.clone());
    let mut template = Template::load(
        settings.primitive,
        signature.index_bits(),
        &mut code.names,
        sources.0.len(),
    )?;
    let target = template.target.map_or(target, |needed| target.max(needed));
    let version = [template.version, target.lowest_version()]
        .into_iter()
        .flatten()
        .fold(version, Version::max);

    let asked = settings
        .plain_call
        .then(|| Obstacle::new("a plain call was asked for", function.span));
    let unspliced = asked.or_else(|| proofs.unspliceable.clone());
    let is_spliced = unspliced.is_none();
    // A call has nothing to gain from more of itself.
    let weight = if is_spliced {
        proofs.weight()
    } else {
        usize::MAX
    };
    let copies = unroll::copies(settings, signature, weight);
    let constants = Constants {
        block_length: settings.block_length,
        copies,
        run_length: unroll::run_length(signature, copies),
        tile_length: settings.serialization.map(|factor| {
            plan::tile_length(factor.into(), settings.block_length, signature.index_bits())
        }),
    };

    let invoker = Invoker {
        linked,
        arguments: Arguments::load(&mut code, linked),
        splicer: is_spliced.then(|| Splicer::new(&mut code, function, &proofs.steps)),
        has_read_only_loads: target >= READ_ONLY_LOADS,
    };
    let rewritable = if is_spliced {
        &proofs.accesses[..]
    } else {
        &[]
    };
    let accesses = Accesses::new(
        &mut code,
        rewritable,
        signature,
        invoker.has_read_only_loads,
    );
    let (quantities, main_sites) = match signature.result() {
        Some(result) => (
            fill_map(
                &mut code,
                &mut template,
                &constants,
                &invoker,
                &accesses,
                result,
            )?,
            Vec::new(),
        ),
        None => fill_positions(&mut code, &mut template, &constants, &invoker, &accesses)?,
    };

    let mut findings = vec![Finding {
        kind: RewriteKind::Splice,
        span: function.span,
        obstacle: unspliced,
    }];
    findings.extend(accesses.findings(&main_sites));
    let plan = Plan {
        signature: signature.clone(),
        settings: *settings,
        copies,
        run_length: constants.run_length,
        quantities,
        reaches: reaches(linked, proofs),
        sources: sources.clone(),
    };

    let how = if is_spliced {
        "spliced into"
    } else {
        "called from"
    };
    let comment = [
        format!(
            "{}, {how} {} of ptx-stride's {}",
            function.name, template.function.name, template.file
        ),
        format!(
            "{} threads a block, {copies} positions a thread in each unrolled trip",
            settings.block_length
        ),
    ];
    let entry = finish_entry(
        template.function,
        code,
        invoker.arguments,
        settings,
        &function.name,
    );
    check_parameter_bytes(&entry, version, target)?;
    let (ptx, entry) = module::print(linked, entry, !is_spliced, (version, target), &comment);
    Ok(Bound {
        ptx,
        entry: entry.into(),
        plan,
        findings,
        impurity: proofs.impurity.clone(),
    })
}

/// Returns the launch's parameters, and the sites of the loop's main path.
fn fill_positions(
    code: &mut Code,
    template: &mut Template,
    constants: &Constants,
    invoker: &Invoker<'_>,
    accesses: &Accesses<'_>,
) -> Result<(Quantities, Vec<Site>)> {
    let mut visitor = Visitor::new(invoker, accesses);
    let quantities = template.fill(code, constants, |code, placeholder, arguments| {
        match (placeholder, arguments) {
            // A group of one never steps.
            ("body", [position]) => visitor.group(code, position, position, 1),
            ("body_group", [first, step]) => visitor.group(code, first, step, constants.copies),
            _ => return Err(broken_contract(&format!("a call of `{placeholder}`"))),
        }
        Ok(())
    })?;
    Ok((quantities, visitor.main_sites))
}

fn fill_map(
    code: &mut Code,
    template: &mut Template,
    constants: &Constants,
    invoker: &Invoker<'_>,
    accesses: &Accesses<'_>,
    result: usize,
) -> Result<Quantities> {
    let runs = Tile::new(
        code,
        invoker,
        "run",
        result,
        constants.run_length,
        constants.copies / constants.run_length,
    );
    let element = Tile::new(code, invoker, "loose", result, 1, 1);
    template.fill(code, constants, |code, placeholder, arguments| {
        match (
            placeholder,
            arguments,
            arguments.get(1).and_then(|step| step.constant),
        ) {
            ("load_runs", [first, _], Some(step)) => runs.load(code, first, step),
            ("apply_to_runs", [], _) => runs.apply(code, accesses),
            ("store_runs", [first, _], Some(step)) => runs.store(code, first, step),
            ("load_element", [position], _) => element.load(code, position, 0),
            ("apply_to_element", [], _) => element.apply(code, accesses),
            ("store_element", [position], _) => element.store(code, position, 0),
            _ => return Err(broken_contract(&format!("a call of `{placeholder}`"))),
        }
        Ok(())
    })
}

/// In `map` the accesses that every position makes are the loop's own.
fn reaches(linked: &Linked, proofs: &Proofs) -> Vec<Reach> {
    if !linked.signature.elementwise {
        return proofs.reaches.clone();
    }
    let reach = |(parameter, buffer): (usize, &plan::Parameter)| Reach {
        parameter,
        scale: buffer.layout.bytes as i64,
        offset: 0,
        bytes: buffer.layout.bytes as u32,
        exact: 0..=u64::MAX,
        wrap_bits: 64,
        span: Span::NONE,
    };
    linked.signature.buffers().map(reach).collect()
}

fn finish_entry(
    mut entry: Function,
    mut code: Code,
    arguments: Arguments,
    settings: &Settings,
    body_name: &str,
) -> Function {
    let wish = format!(
        "{}_{}_",
        settings.primitive.name().replace('-', "_"),
        body_name.trim_start_matches('%')
    );
    entry.name = code.names.fresh(&wish);
    entry.params.extend(arguments.params);
    let tokens = [&settings.block_length.to_string(), ",", "1", ",", "1"]
        .map(|text| Token::Text(text.into()))
        .into();
    entry.directives.push(Directive {
        name: "reqntid".into(),
        tokens,
        span: Span::NONE,
    });
    let (mut body, rest): (Vec<_>, Vec<_>) = code
        .statements
        .into_iter()
        .partition(|statement| matches!(statement, Statement::Variable(_)));
    body.extend(code.declarations.into_iter().map(Statement::Variable));
    body.extend(rest);
    entry.body = Some(body);
    entry
}

/// The emulator would run a kernel with more, and a GPU would not.
fn check_parameter_bytes(entry: &Function, version: Version, target: Target) -> Result<()> {
    let bytes = entry.params.iter().fold(0, |end: u64, param| {
        end.next_multiple_of(param.alignment()) + param.bytes()
    });
    let limit = if version >= Version::new(8, 1) && target >= Target::new(70) {
        32_764
    } else {
        4_352
    };
    if bytes <= limit {
        return Ok(());
    }
    let message = format!(
        "the arguments and the loop's parameters take {bytes} bytes, over the limit of {limit} for PTX {version} on {target}; pass large data in a buffer"
    );
    Err(Error::new(ErrorKind::Limit, message))
}
