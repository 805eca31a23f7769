//! Draws a field as a PNG: white at 0, red above and blue below.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use crate::Outcome;
use crate::problem::SIDE;

/// Pixels on each side of a point.
const ZOOM: usize = 8;
const HOT: [f64; 3] = [180.0, 30.0, 30.0];
const COLD: [f64; 3] = [30.0, 70.0, 180.0];

pub fn write(path: &Path, field: &[f64]) -> Outcome {
    let peak = field
        .iter()
        .fold(f64::MIN_POSITIVE, |peak, value| value.abs().max(peak));
    let side = SIDE * ZOOM;
    let colour = |pixel: usize| {
        let value = field[pixel / side / ZOOM * SIDE + pixel % side / ZOOM] / peak;
        let full = if value > 0.0 { HOT } else { COLD };
        full.map(|channel| (255.0 + (channel - 255.0) * value.abs()) as u8)
    };
    let pixels: Vec<u8> = (0..side * side).flat_map(colour).collect();
    let mut encoder = png::Encoder::new(
        BufWriter::new(File::create(path)?),
        side as u32,
        side as u32,
    );
    encoder.set_color(png::ColorType::Rgb);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&pixels)?;
    Ok(writer.finish()?)
}
