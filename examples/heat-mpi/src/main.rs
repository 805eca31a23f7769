//! Solves the 2-D heat equation on a slab of rows for each MPI rank.
//!
//! `mpirun -n 3 heat-mpi NAME [--emulator]` writes the field to `NAME.png`, and as little-endian doubles
//! to `NAME.f64`. `scripts/test-mpi` builds and runs it.

mod picture;
mod problem;
mod slab;

use std::error::Error;

use mpi::collective::SystemOperation;
use mpi::topology::SimpleCommunicator;
use mpi::traits::*;
use ptx_stride::{Cuda, Device, Emulator, split};

use problem::SIDE;
use slab::Slab;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

/// The run ends once no point changes by more than this in a step.
const TOLERANCE: f64 = 7.5e-3;

fn main() {
    let universe = mpi::initialize().expect("MPI starts only once");
    let world = universe.world();
    if let Err(error) = run(&world) {
        eprintln!("rank {}: {error}", world.rank());
        // The other ranks would wait for this one for ever.
        world.abort(1);
    }
}

fn run(world: &SimpleCommunicator) -> Outcome {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let (name, gpus) = match &arguments[..] {
        [name] => (name, Cuda::count().map_err(|error| error.to_string())),
        [name, flag] if flag == "--emulator" => (name, Err("as asked".to_owned())),
        _ => return Err("usage: heat-mpi NAME [--emulator]".into()),
    };
    let (rank, on_node) = (world.rank(), world.split_shared(0).rank() as u32);
    match gpus {
        Ok(count) => {
            let gpu = Cuda::new(on_node % count)?;
            println!("rank {rank} runs on GPU {}: {}", gpu.ordinal(), gpu.name());
            solve(world, &gpu, name)
        }
        Err(reason) => {
            println!("rank {rank} runs on the emulator: {reason}");
            solve(world, &Emulator::new(), name)
        }
    }
}

fn solve(world: &SimpleCommunicator, device: &impl Device, name: &str) -> Outcome {
    let (rank, ranks) = (world.rank(), world.size());
    if ranks as usize > SIDE - 2 {
        return Err(format!("{ranks} ranks are too many for {} rows", SIDE - 2).into());
    }
    let shares: Vec<_> = split(1..SIDE - 1, ranks as usize)?.collect();
    let mut slab = Slab::new(device, shares[rank as usize].clone())?;
    let (mut steps, mut residual) = (0, f64::INFINITY);
    while residual > TOLERANCE {
        // A maximum is exact in any order, so the last step does not depend on the number of ranks.
        world.all_reduce_into(&slab.step()?, &mut residual, SystemOperation::max());
        slab.exchange_halos(world)?;
        steps += 1;
    }

    let rows = slab.to_vec()?;
    if rank != 0 {
        world.process_at_rank(0).send(&rows[..]);
        return Ok(());
    }
    let mut field = [&[0.0; SIDE][..], &rows].concat();
    for other in 1..ranks {
        field.extend(world.process_at_rank(other).receive_vec::<f64>().0);
    }
    field.extend([0.0; SIDE]);
    report(&field, steps, name)
}

fn report(field: &[f64], steps: u32, name: &str) -> Outcome {
    let bytes: Vec<u8> = field.iter().flat_map(|value| value.to_le_bytes()).collect();
    let cannot_write = |cause: Box<dyn Error>| format!("cannot write the files of {name}: {cause}");
    std::fs::write(format!("{name}.f64"), bytes).map_err(|cause| cannot_write(cause.into()))?;
    picture::write(format!("{name}.png").as_ref(), field).map_err(cannot_write)?;

    let error_at = |i: usize| (field[i] - problem::exact(i / SIDE, i % SIDE, steps)).abs();
    let error = (0..field.len())
        .map(error_at)
        .max_by(f64::total_cmp)
        .unwrap_or(0.0);
    let bound = problem::error_bound(steps);
    println!(
        "after {steps} steps the field is within {error:.2e} of the analytic one; the scheme allows {bound:.2e}"
    );
    match error <= bound {
        true => Ok(()),
        false => Err("the field is wrong".into()),
    }
}
