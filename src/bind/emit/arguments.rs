//! The user's arguments, as parameters of the kernel.

use smol_str::format_smolstr;

use super::code::{Code, address, emit, untyped};
use super::moves::{Holder, Input};
use crate::bind::link::{Linked, Origin};
use crate::plan::{Class, Layout};
use crate::syntax::{Name, Space, Type, Variable};

pub(super) struct Arguments {
    pub params: Vec<Variable>,
    /// Where each is once the kernel has started.
    pub inputs: Vec<Input>,
}

impl Arguments {
    /// Declares the parameters, and loads those that fit a register.
    pub fn load(code: &mut Code, linked: &Linked) -> Self {
        let (param_prefix, register_prefix) = (
            code.names.fresh("argument_"),
            code.names.fresh("%argument_"),
        );
        let (mut params, mut inputs) = (Vec::new(), Vec::new());
        for (index, parameter) in linked.signature.parameters.iter().enumerate() {
            let layout = if parameter.is_buffer() {
                Layout::of::<u64>()
            } else {
                parameter.layout
            };
            let name = format_smolstr!("{param_prefix}{}", index + 1);
            if let Some(ty) = register_type(&layout) {
                let holder = Holder {
                    name: format_smolstr!("{register_prefix}{}", index + 1),
                    bits: Holder::bits_for(layout.bytes),
                };
                code.declarations.push(Variable::new(
                    Space::Reg,
                    untyped(holder.bits),
                    holder.name.clone(),
                ));
                let ty_name = ty.name();
                emit!(code, "ld.param.{ty_name}", &holder.name, address(&name, 0));
                params.push(Variable::new(Space::Param, ty, name));
                inputs.push(Input::Register(holder));
                continue;
            }
            // The body's loads may count on the alignment that it declared.
            let formal = linked
                .origins
                .iter()
                .position(|&origin| origin == Origin::Argument(index));
            let declared = formal.map_or(1, |formal| linked.function.params[formal].alignment());
            let (align, extents) = (
                Some(declared.max(layout.align as u64)),
                vec![Some(layout.bytes as u64)],
            );
            params.push(Variable {
                align,
                extents,
                ..Variable::new(Space::Param, Type::B8, name.clone())
            });
            inputs.push(Input::Memory(name));
        }
        Self { params, inputs }
    }

    /// The register with a buffer's address.
    pub fn pointer(&self, parameter: usize) -> &Name {
        let (Input::Register(Holder { name, .. }) | Input::Memory(name)) = &self.inputs[parameter];
        name
    }
}

/// The type with which one load brings a value into a [`Holder`].
pub(super) fn register_type(layout: &Layout) -> Option<Type> {
    let class = match layout.class {
        Class::Signed => 's',
        Class::Float => 'f',
        _ => 'u',
    };
    Type::from_name(&format_smolstr!("{class}{}", 8 * layout.bytes))
}
