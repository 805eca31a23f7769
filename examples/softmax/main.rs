//! A softmax with a block for each row: one kernel of the user's, which calls three loops.

use ptx_stride::{Device, EachBlock, Emulator, EntryPoint, Grid, In, Mut, Result};

const ROWS: usize = 12;
const COLUMNS: usize = 1500;
const THREADS: u32 = 128;

/// The softmax of each row, on a GPU or the emulator.
fn softmax(device: &impl Device, x: &[f32]) -> Result<Vec<f32>> {
    let entry =
        EntryPoint::<(i32, In<f32>, Mut<f32>)>::parse(include_str!("softmax.ptx"), "softmax")?;
    let kernel = entry
        .with_block(THREADS)
        .fill("largest_of", "keep_largest", EachBlock::default())
        .fill("weight_of", "add_weight", EachBlock::default())
        .fill("store_shares", "store_share", EachBlock::default())
        .bind()?;

    let (x, mut y) = (device.upload(x)?, device.zeros(x.len())?);
    let grid = Grid::new(ROWS as u32, THREADS);
    // SAFETY: each block stays in its own row, and one thread writes each element of that.
    unsafe {
        device
            .load_whole(&kernel)?
            .launch(grid, (COLUMNS as i32, &x, &mut y))?
    };
    y.to_vec()
}

fn main() -> Result<()> {
    // Row r falls from 1000 in steps of (r + 1)/256, so its weights are a geometric series.
    let step = |row: usize| (row + 1) as f64 / 256.0;
    let value = |index: usize| (1000.0 - step(index / COLUMNS) * (index % COLUMNS) as f64) as f32;
    let x: Vec<f32> = (0..ROWS * COLUMNS).map(value).collect();

    let device = Emulator::new();
    for (index, share) in softmax(&device, &x)?.into_iter().enumerate() {
        let (ratio, column) = ((-step(index / COLUMNS)).exp(), (index % COLUMNS) as i32);
        let exact = ratio.powi(column) * (1.0 - ratio) / (1.0 - ratio.powi(COLUMNS as i32));
        assert!(
            (f64::from(share) / exact - 1.0).abs() < 1e-4,
            "element {index}"
        );
    }
    println!("softmax: all {ROWS} rows are correct, on {}", device.name());
    Ok(())
}
