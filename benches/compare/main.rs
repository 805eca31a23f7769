//! Our loops beside CUB and a plain nvcc loop, all built from the same bodies. `scripts/compare` runs
//! this, and `docs/performance.md` has the method.
//!
//! `--plot FILE` writes the picture. With the `cuda` feature it also runs the kernels, and `--gpu-only`
//! leaves out the counts.

mod bodies;
mod counts;
#[cfg(feature = "cuda")]
mod operands;
mod plot;
mod table;
#[cfg(feature = "cuda")]
mod timing;
mod tools;

use counts::{ARCHITECTURES, Counts};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().collect();
    if !arguments.iter().any(|argument| argument == "--gpu-only") {
        let all = ARCHITECTURES.map(Counts::new);
        println!("SASS instructions per element, 32-bit / 64-bit. Static counts, not GPU times.\n");
        println!("{}", table::figures(&all));
        println!("{}", table::means(&all));
        println!("{}", table::build_times(&all));
        println!(
            "Spilled bytes: {}\n",
            all.iter().map(Counts::spill_bytes).sum::<u64>()
        );
        if let Some([_, file]) = arguments.windows(2).find(|pair| pair[0] == "--plot") {
            std::fs::write(file, plot::svg(&all))?;
        }
    }
    #[cfg(feature = "cuda")]
    print!("{}", timing::report()?);
    #[cfg(not(feature = "cuda"))]
    println!("No GPU was used, so there are no times.");
    Ok(())
}
