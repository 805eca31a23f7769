//! From a user's `.entry` to a module that holds it and all that it reaches.

use std::sync::Arc;

use smol_str::format_smolstr;

use super::Rewrite;
use super::link::Linked;
use crate::backend::Image;
use crate::error::{Error, ErrorKind, Result};
use crate::plan::{BlockRule, GridPlan, Signature, volume};
use crate::syntax::{
    Directive, Function, Item, Linkage, Listing, Module, Name, Source, Space, Span, Target, Token,
    Type, Variable, Version,
};

/// A kernel with its types checked: what `EntryPoint` is without its type parameters.
#[derive(Clone)]
pub(crate) struct EntryProgram {
    linked: Arc<Linked>,
    pub version: Version,
    pub target: Target,
    pub block: Option<[u32; 3]>,
}

/// What `WholeKernel` is without its type parameters.
pub(crate) struct BoundEntry {
    /// Its places lead back to the user's sources.
    pub ptx: Source,
    pub entry: String,
    /// The name of a variable, which ends in a fingerprint of the rest of the module. The entry keeps
    /// the name that its author gave it, so this is how a cubin is known to come from this text.
    #[cfg_attr(not(feature = "gpu"), allow(dead_code))]
    pub stamp: Name,
    pub plan: GridPlan,
    pub rewrites: Vec<Rewrite>,
    pub moves: Vec<Rewrite>,
}

impl EntryProgram {
    /// With no `signature`, the result can be printed and measured, and must not be launched.
    pub fn new(sources: &[Source], entry: &str, signature: Option<Signature>) -> Result<Self> {
        let linked = Linked::entry(sources, entry, signature)?;
        Ok(Self {
            version: linked.version,
            target: linked.target,
            linked: Arc::new(linked),
            block: None,
        })
    }

    /// The entry's name in the PTX.
    pub fn name(&self) -> &str {
        &self.linked.function.name
    }

    pub fn bind(&self) -> Result<BoundEntry> {
        let linked = &*self.linked;
        let mut entry = linked.function.clone();
        entry.linkage = Linkage::Visible;
        if let Some(block) = self.block {
            require_block(&mut entry, block)
                .map_err(|error| error.at(linked.sources.place(linked.function.span)))?;
        }
        let plan = GridPlan {
            signature: linked.signature.clone(),
            blocks: block_rule(&entry),
        };
        let mut module = self.module(entry);
        let comment = [format!("{}, linked by ptx-stride", self.name())];
        let print =
            |module: &Module| Listing::print("<bound ptx>", &comment, module, &linked.sources);
        let stem = linked.names.clone().fresh("ptx_stride_fingerprint_");
        let stamp = format_smolstr!("{stem}{:010}", fingerprint(print(&module).text()));
        let variable = Variable {
            linkage: Linkage::Visible,
            ..Variable::new(Space::Global, Type::B8, stamp.clone())
        };
        module.items.insert(0, Item::Variable(variable));
        Ok(BoundEntry {
            ptx: print(&module),
            entry: self.name().to_owned(),
            stamp,
            plan,
            rewrites: Vec::new(),
            moves: Vec::new(),
        })
    }

    /// The entry, after everything that it uses.
    fn module(&self, entry: Function) -> Module {
        let linked = &*self.linked;
        let (mut items, tables): (Vec<Item>, Vec<Item>) =
            (linked.extras.iter().cloned()).partition(|item| matches!(item, Item::Directive(_)));
        // Prototypes first: functions may call each other, and initialisers may name them.
        items.extend(linked.helpers.iter().map(|helper| {
            let mut prototype = helper.prototype();
            prototype.directives.clone_from(&helper.directives);
            prototype.directives.retain(|one| one.name != "pragma");
            Item::Function(prototype)
        }));
        items.extend(linked.variables.iter().cloned().map(Item::Variable));
        let defined = linked.helpers.iter().filter(|helper| helper.body.is_some());
        items.extend(defined.cloned().chain([entry]).map(Item::Function));
        items.extend(tables);
        let lowest = self.target.lowest_version();
        Module {
            version: Some(lowest.map_or(self.version, |lowest| lowest.max(self.version))),
            target: Some(self.target),
            target_options: linked.target_options.clone(),
            items,
        }
    }
}

impl BoundEntry {
    pub fn image(&self) -> Image<'_> {
        // A kernel that takes any block is only known to need room for one thread.
        let threads = self.plan.blocks.required.map_or(1, volume);
        Image {
            ptx: &self.ptx,
            entry: &self.entry,
            block_length: threads.try_into().unwrap_or(u32::MAX),
        }
    }
}

fn block_rule(entry: &Function) -> BlockRule {
    let extents = |name: &str| {
        let directive = entry.directives.iter().find(|one| one.name == name)?;
        let mut given = directive
            .integers()
            .map(|extent| extent.try_into().unwrap_or(u32::MAX));
        Some([(); 3].map(|()| given.next().unwrap_or(1)))
    };
    BlockRule {
        required: extents("reqntid"),
        largest: extents("maxntid"),
    }
}

fn require_block(entry: &mut Function, block: [u32; 3]) -> Result<()> {
    if let Some(objection) = block_rule(entry).objection(block) {
        return Err(Error::new(ErrorKind::Bind, objection));
    }
    // ptxas refuses a kernel that has both.
    (entry.directives).retain(|one| one.name != "reqntid" && one.name != "maxntid");
    let [x, y, z] = block.map(|extent| format_smolstr!("{extent}"));
    entry.directives.push(Directive {
        name: "reqntid".into(),
        tokens: [x, ",".into(), y, ",".into(), z].map(Token::Text).into(),
        span: Span::NONE,
    });
    Ok(())
}

/// 32-bit FNV-1a, which is the same everywhere and for ever, as a library's hasher need not be.
fn fingerprint(text: &str) -> u32 {
    text.bytes().fold(0x811c_9dc5, |hash, byte| {
        (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193)
    })
}
