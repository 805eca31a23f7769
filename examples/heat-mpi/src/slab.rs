//! One rank's rows of the field, on its device, with a halo row above and below.

use std::mem;
use std::ops::Range;

use mpi::point_to_point::send_receive_into;
use mpi::topology::SimpleCommunicator;
use mpi::traits::*;
use ptx_stride::{Buffer, Device, In, Loaded, Mut, Reduce, ReduceBody, Result, Returning};

use crate::problem::{RATIO, SIDE, exact};

type Arguments = (u32, f64, In<f64>, Mut<f64>);

pub struct Slab<D: Device> {
    /// Without the halos. They are rows `1..=rows` of the buffers.
    rows: usize,
    field: Buffer<D, f64>,
    next: Buffer<D, f64>,
    step: Loaded<D, [u32; 2], Returning<Arguments, f64>>,
}

/// The elements of a row.
fn row(index: usize) -> Range<usize> {
    index * SIDE..(index + 1) * SIDE
}

impl<D: Device> Slab<D> {
    /// These rows of the starting field.
    pub fn new(device: &D, rows: Range<usize>) -> Result<Self> {
        let points = (rows.start - 1) * SIDE..(rows.end + 1) * SIDE;
        let start: Vec<_> = points.map(|i| exact(i / SIDE, i % SIDE, 0)).collect();
        let body = ReduceBody::<[u32; 2], Arguments, f64>::parse(include_str!("step.ptx"), "step")?;
        Ok(Self {
            rows: rows.len(),
            field: device.upload(&start)?,
            next: device.upload(&start)?,
            step: device.load(&body.bind(Reduce::max())?)?,
        })
    }

    /// Takes one step, and gives the largest change of a point, from the same kernel. The launch is safe:
    /// the binder and the host have shown that the stencil stays inside the buffers and does not race.
    pub fn step(&mut self) -> Result<f64> {
        let (rows, pitch) = (self.rows as u32, SIDE as u32);
        let interior = [1, 1]..[rows + 1, pitch - 1];
        let change = self
            .step
            .reduce(interior, (pitch, RATIO, &self.field, &mut self.next))?;
        mem::swap(&mut self.field, &mut self.next);
        Ok(change)
    }

    /// Swaps the first and last rows with the neighbouring ranks, through the host. A CUDA-aware MPI could
    /// be given each part's `address()` and `len()` instead.
    pub fn exchange_halos(&mut self, world: &SimpleCommunicator) -> Result<()> {
        let rank = world.rank();
        let mut sides = [(rank - 1, 1, 0), (rank + 1, self.rows, self.rows + 1)];
        // Neighbours then turn to each other at the same time.
        if rank % 2 == 0 {
            sides.reverse();
        }
        let (mut sent, mut received) = ([0.0; SIDE], [0.0; SIDE]);
        for (neighbour, edge, halo) in sides {
            if (0..world.size()).contains(&neighbour) {
                let neighbour = world.process_at_rank(neighbour);
                self.field.part(row(edge))?.read(&mut sent)?;
                send_receive_into(&sent[..], &neighbour, &mut received[..], &neighbour);
                self.field.part_mut(row(halo))?.write(&received)?;
            }
        }
        Ok(())
    }

    /// The slab's own rows.
    pub fn to_vec(&self) -> Result<Vec<f64>> {
        self.field.part(row(1).start..row(self.rows).end)?.to_vec()
    }
}
