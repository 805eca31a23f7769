//! The figures of any cubin, from cuobjdump's account of it.

use std::collections::BTreeMap;
use std::env;
use std::path::{Path, PathBuf};

use super::cost::{Counts, Element, Resources};
use super::locate;
use super::sass::Instruction;
use super::tool::{Scratch, anchored, failure, leading_number};
use crate::Result;

const FILE: &str = "kernel.cubin";

/// One function of a cubin, from [`measure`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Measurement {
    /// Its name in the cubin.
    pub name: String,
    /// Its registers, spills and stack.
    pub resources: Resources,
    /// Its instructions.
    pub counts: Counts,
}

/// Measures each kernel of a cubin from any compiler, to compare it with a bound one. The result is
/// in the order of the names.
///
/// `stored_bytes` is what a kernel writes to memory for one element. Spills are those that ptxas has
/// marked in the cubin.
///
/// # Errors
/// If `stored_bytes` is 0, cuobjdump or nvdisasm is missing, or they cannot read the bytes.
pub fn measure(cubin: &[u8], stored_bytes: u32) -> Result<Vec<Measurement>> {
    measure_by(cubin, Element::Stored(stored_bytes))
}

/// As [`measure`], for kernels that reduce. Elements are counted by loads, and `loaded_bytes` is what
/// a kernel reads from memory for one.
///
/// # Errors
/// As for [`measure`].
pub fn measure_loads(cubin: &[u8], loaded_bytes: u32) -> Result<Vec<Measurement>> {
    measure_by(cubin, Element::Loaded(loaded_bytes))
}

fn measure_by(cubin: &[u8], element: Element) -> Result<Vec<Measurement>> {
    check_element(element)?;
    if !cubin.starts_with(b"\x7fELF") {
        return Err(failure(
            "these bytes are not a cubin: they do not start as an ELF file does",
        ));
    }
    Disassembler::find(locate::ptxas().as_deref())?.measure(cubin, element)
}

pub(super) fn check_element(element: Element) -> Result<()> {
    let moved = match element {
        Element::Stored(0) => "stored",
        Element::Loaded(0) => "loaded",
        _ => return Ok(()),
    };
    Err(failure(format!(
        "the bytes {moved} for each element must be at least 1, not 0"
    )))
}

pub(super) struct Disassembler {
    cuobjdump: PathBuf,
    nvdisasm: PathBuf,
}

impl Disassembler {
    /// Prefers the tools beside `ptxas`, which are sure to know its architectures.
    pub fn find(ptxas: Option<&Path>) -> Result<Self> {
        let find = |name: &str| {
            let file = format!("{name}{}", env::consts::EXE_SUFFIX);
            let beside = ptxas.map(|ptxas| anchored(ptxas).with_file_name(file));
            let beside = beside.filter(|path| path.is_absolute() && path.is_file());
            beside.or_else(|| locate::tool(name)).ok_or_else(|| {
                failure(format!(
                    "there is no {name} beside ptxas, on PATH or in a toolkit; it is in the CUDA toolkit, and in the PyPI package nvidia-cuda-{name}"
                ))
            })
        };
        Ok(Self {
            cuobjdump: find("cuobjdump")?,
            nvdisasm: anchored(&find("nvdisasm")?),
        })
    }

    pub fn measure(&self, cubin: &[u8], element: Element) -> Result<Vec<Measurement>> {
        let output = Scratch::holding(FILE, cubin)?.run(&self.cuobjdump, |command| {
            command.args(["-res-usage", "-elf", "-sass", FILE]);
            command.envs(
                self.nvdisasm
                    .parent()
                    .map(|folder| ("NVDISASM_PATH", folder)),
            );
        })?;
        let shown = self.cuobjdump.display();
        if !output.status.success() {
            let said = String::from_utf8_lossy(&output.stderr);
            return Err(failure(format!(
                "{shown} cannot read the cubin ({}): {}",
                output.status,
                said.trim()
            )));
        }
        let text = String::from_utf8_lossy(&output.stdout);
        let mut functions = functions(&text);
        functions.retain(|_, function| !function.code.is_empty());
        let measured = functions.into_iter().map(|(name, function)| {
            Ok(Measurement {
                name: name.to_owned(),
                resources: (function.resources()).ok_or_else(|| {
                    failure(format!("{shown} does not give the registers of {name}"))
                })?,
                counts: Counts::new(&function.code, element),
            })
        });
        measured.collect()
    }
}

/// What the three parts of the dump say of one function.
#[derive(Default)]
struct Function<'a> {
    /// `REG:24 STACK:8 ...`
    usage: &'a str,
    /// The addresses of the spills.
    spills: Vec<u64>,
    code: Vec<Instruction<'a>>,
}

fn functions(dump: &str) -> BTreeMap<&str, Function<'_>> {
    let mut functions = BTreeMap::<_, Function<'_>>::new();
    let mut name = "";
    for line in dump.lines().map(str::trim) {
        let heading = ["Function : ", "Function ", ".nv.info."];
        if let Some(rest) = heading.iter().find_map(|start| line.strip_prefix(start)) {
            name = rest.trim_end_matches(':');
        } else if line.starts_with("REG:") {
            functions.entry(name).or_default().usage = line;
        } else if let Some(instruction) = Instruction::parse(line) {
            functions.entry(name).or_default().code.push(instruction);
        } else if let Some((_, address)) = line.rsplit_once("0x")
            && line.contains("SpillRefill :")
        {
            let spills = &mut functions.entry(name).or_default().spills;
            spills.extend(u64::from_str_radix(address, 16).ok());
        }
    }
    functions
}

impl Function<'_> {
    fn resources(&self) -> Option<Resources> {
        let field = |label: &str| leading_number(self.usage.split_once(label)?.1);
        let at = |address: &u64| {
            self.code
                .binary_search_by_key(address, |one| one.address)
                .ok()
        };
        let spills = self.spills.iter().filter_map(at);
        Some(Resources {
            registers: field("REG:")?.try_into().ok()?,
            spill_bytes: spills.map(|index| self.code[index].width()).sum(),
            stack_bytes: field("STACK:"),
        })
    }
}
