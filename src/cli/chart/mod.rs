//! The `chart` command: which block and thread takes which position.

mod svg;
mod table;
mod trace;

use std::io::Write;
use std::path::PathBuf;

use clap::Args;

use super::binding::{LoopName, Tiling};
use super::{Outcome, files};
use table::Table;

#[derive(Args)]
pub(super) struct Chart {
    /// The loop to draw
    #[arg(long = "loop", value_name = "LOOP")]
    loop_name: LoopName,
    /// How many positions the range has
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    length: i128,
    /// Blocks in the grid
    #[arg(long, value_name = "G")]
    grid: u32,
    /// Threads in a block
    #[arg(long, value_name = "B")]
    block: u32,
    #[command(flatten)]
    tiling: Tiling,
    /// Also write the chart to this file, as a picture
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

impl Chart {
    pub fn execute(&self, out: &mut impl Write) -> Outcome {
        let mut settings = self.tiling.settings(self.loop_name)?;
        settings.block_length = self.block;
        let table = Table::new(&trace::record(&settings, self.length, self.grid)?);
        if let Some(path) = &self.svg {
            files::replace(path, |file| svg::write(&table, file))?;
        }
        Ok(table.print(out)?)
    }
}
