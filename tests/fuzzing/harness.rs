//! What is done with each fuzzed input, both here and under cargo-fuzz. Any error is a fine answer;
//! a panic, a hang or a broken assertion is a finding.

use ptx_stride::emulator::Argument;
use ptx_stride::*;

const ELEMENTS: usize = 64;

fn emulator() -> Emulator {
    Emulator::new()
        .threads(1)
        .instruction_budget(10_000)
        .on_print(|_| ())
}

/// The names that might be of functions: the last word before a parameter list.
fn function_names(input: &[u8]) -> Vec<String> {
    let text = String::from_utf8_lossy(input);
    let name = |rest: &str| {
        let rest = rest.trim_start();
        let rest = match rest.starts_with('(') {
            true => rest.split_once(')')?.1,
            false => rest,
        };
        Some(rest.split_once('(')?.0.trim().to_owned())
    };
    let mut names: Vec<String> = text.split(".func").skip(1).filter_map(name).collect();
    names.dedup();
    names.split_off(names.len().saturating_sub(3))
}

/// Parses, binds and runs a module's last functions. Returns the PTX of each kernel that was made.
pub fn bind(input: &[u8]) -> Vec<String> {
    let mut kernels = Vec::new();
    for name in function_names(input) {
        let outcomes = [
            bind_positions::<u32>(input, &name, &mut kernels),
            bind_positions::<i64>(input, &name, &mut kernels),
            bind_saxpy(input, &name, &mut kernels),
            bind_map(input, &name, &mut kernels),
        ];
        for error in outcomes.into_iter().filter_map(Result::err) {
            assert!(!error.to_string().is_empty());
        }
    }
    kernels
}

fn keep<S, A>(kernel: Result<Kernel<S, A>>, kernels: &mut Vec<String>) -> Result<Kernel<S, A>> {
    let kernel = kernel?;
    assert!(kernel.ptx().is_ascii(), "ptxas 12 takes only ASCII");
    let rewrites = kernel.rewrites();
    assert!(rewrites.iter().any(|r| r.kind() == RewriteKind::Splice));
    kernels.push(kernel.ptx().to_owned());
    Ok(kernel)
}

fn bind_positions<S: Size>(input: &[u8], name: &str, kernels: &mut Vec<String>) -> Result<()> {
    let body = Body::<S, (Mut<u32>,)>::parse(input, name)?;
    let tiled = BlockStride::<Flags>::default().block_length(2).unroll(2);
    let bound = [
        keep(body.bind(tiled), kernels)?,
        keep(body.bind(GridStride::default().plain_call()), kernels)?,
    ];
    let device = emulator();
    let length = S::from(7).expect("every size holds 7");
    bound.iter().try_for_each(|kernel| {
        let mut out = device.zeros(ELEMENTS)?;
        // SAFETY: the emulator checks every access.
        unsafe { device.load(kernel)?.launch(length, (&mut out,)) }
    })
}

fn bind_saxpy(input: &[u8], name: &str, kernels: &mut Vec<String>) -> Result<()> {
    let body = Body::<u32, (f32, In<f32>, Mut<f32>)>::parse(input, name)?;
    let kernel = keep(body.bind(GridStride::default().block_length(2)), kernels)?;
    let device = emulator();
    let (x, mut y) = (device.zeros(ELEMENTS)?, device.zeros(ELEMENTS)?);
    let range = Launch::over(3..20).grid_length(1);
    // SAFETY: the emulator checks every access.
    unsafe { device.load(&kernel)?.launch(range, (2.0, &x, &mut y)) }
}

fn bind_map(input: &[u8], name: &str, kernels: &mut Vec<String>) -> Result<()> {
    let body = MapBody::<u32, (f32, In<f32>, Mut<f32>)>::parse(input, name)?;
    let kernel = keep(body.bind(Map::default().block_length(2).unroll(4)), kernels)?;
    let device = emulator();
    let (x, mut y) = (device.zeros(ELEMENTS)?, device.zeros(ELEMENTS)?);
    let outcome = device.load(&kernel)?.map(1..20, (2.0, &x, &mut y));
    // A safe launch must leave everything outside its range alone.
    assert!(y.to_vec()?[20..].iter().all(|y| y.to_bits() == 0));
    outcome
}

/// Runs a module's first kernels, with a buffer for each 8-byte parameter. Returns how many ran to
/// their end.
pub fn emulate(input: &[u8]) -> usize {
    let device = emulator();
    let Ok(module) = Source::new("fuzzed", input).and_then(|source| device.load_module(&source))
    else {
        return 0;
    };
    let run = |name: &str| -> Result<()> {
        let entry = module.entry(name)?;
        let parameters = entry.parameters();
        let mut buffers = (parameters.iter())
            .map(|_| device.upload(&[3_u32; ELEMENTS * 16]))
            .collect::<Result<Vec<_>>>()?;
        let mut values = [0; 64];
        values[0] = 1;
        let arguments: Vec<_> = (parameters.iter().zip(&mut buffers))
            .map(|(parameter, buffer)| match parameter.bytes() {
                8 => Argument::writable(buffer),
                bytes => Argument::bytes(&values[..bytes.min(values.len())]),
            })
            .collect();
        let block = entry.required_block().unwrap_or([40, 1, 1]);
        entry.launch([2, 1, 1], block, 256, &arguments)
    };
    let outcomes = module.entry_names().take(2).map(run);
    outcomes.filter(Result::is_ok).count()
}
