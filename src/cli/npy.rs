//! NumPy's `.npy` files. npyz reads and writes the header; the data stays plain bytes.

use std::io::{self, Write};
use std::path::Path;

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, WriterBuilder};

use super::number::Number;
use crate::plan::Class;

const MAGIC: &[u8] = b"\x93NUMPY";

/// The header of a plain array with NumPy's 64 dimensions is far shorter.
const HEADER_BYTES: usize = 4096;

/// NumPy has no bfloat16. The `ml_dtypes` package, which JAX and TensorFlow use, saves it as raw bytes.
const CLASSES: [(Class, TypeChar); 6] = [
    (Class::Unsigned, TypeChar::Uint),
    (Class::Signed, TypeChar::Int),
    (Class::Float, TypeChar::Float),
    (Class::Half, TypeChar::Float),
    (Class::Bfloat, TypeChar::RawData),
    (Class::Complex, TypeChar::Complex),
];

pub(super) struct Array {
    pub shape: Vec<u64>,
    /// Little-endian, with the last index fastest.
    pub bytes: Vec<u8>,
}

pub(super) fn read(path: &Path, element: Number) -> Result<Array, String> {
    let shown = path.display();
    let file = std::fs::read(path).map_err(|cause| format!("cannot read {shown}: {cause}"))?;
    decode(file, element).map_err(|cause| format!("{shown} {cause}"))
}

fn decode(mut file: Vec<u8>, element: Number) -> Result<Array, String> {
    let data_start = header_end(&file)?;
    let header = NpyHeader::from_reader(&file[..data_start])
        .map_err(|cause| format!("has a damaged header: {cause}"))?;
    let is_big_endian = check_dtype(&header.dtype(), element)?;

    let (shape, name) = (header.shape().to_vec(), element.name);
    let count = header.len();
    let wanted = u128::from(count) * element.bytes as u128;
    let found = (file.len() - data_start) as u128;
    if found != wanted {
        let fault = match found < wanted {
            true => "is cut off",
            false => "holds more than one array",
        };
        return Err(format!(
            "{fault}: its header promises {count} elements of {name}, which are {wanted} bytes, but {found} follow"
        ));
    }

    file.drain(..data_start);
    if is_big_endian {
        let parts = file.chunks_exact_mut(element.part_bytes());
        parts.for_each(<[u8]>::reverse);
    }
    let bytes = match header.order() {
        Order::C => file,
        Order::Fortran => in_row_order(&file, &header, element.bytes),
    };
    Ok(Array { shape, bytes })
}

/// Where the data starts. This also refuses the headers on which npyz would overflow or take very long.
fn header_end(file: &[u8]) -> Result<usize, String> {
    let cut_off = || format!("is cut off in its header, after {} bytes", file.len());
    let (start, length) = match file.strip_prefix(MAGIC) {
        Some(&[1, _, a, b, ..]) => (10, u32::from_le_bytes([a, b, 0, 0])),
        Some(&[_, _, a, b, c, d, ..]) => (12, u32::from_le_bytes([a, b, c, d])),
        Some(_) => return Err(cut_off()),
        None if MAGIC.starts_with(file) => return Err(cut_off()),
        None if file.starts_with(b"PK") => {
            return Err("is an .npz archive; save one array with `numpy.save`".to_owned());
        }
        None => return Err("is not an .npy file: it does not start with \\x93NUMPY".to_owned()),
    };
    let text = file[start..].get(..length as usize).ok_or_else(cut_off)?;
    let text = String::from_utf8_lossy(text);
    if text.trim_end().len() > HEADER_BYTES || text.matches(['(', '[', '{']).count() > 2 {
        return Err("does not hold plain numbers: its dtype has fields or a unit".to_owned());
    }
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let mut extents = words.filter(|word| word.starts_with(|c: char| c.is_ascii_digit()));
    let count = extents.try_fold(1_u64, |count, extent| {
        count.checked_mul(extent.parse::<u64>().ok()?.max(1))
    });
    match count.is_some() && !text.contains('+') {
        true => Ok(start + length as usize),
        false => Err("has a damaged header: no array has that shape".to_owned()),
    }
}

/// Returns whether the elements are big-endian.
fn check_dtype(dtype: &DType, element: Number) -> Result<bool, String> {
    let (descr, wanted) = (dtype.descr(), element.name);
    let DType::Plain(plain) = dtype else {
        return Err(format!("has the dtype {descr}, not {wanted}"));
    };
    let classes = CLASSES.iter().filter(|pair| pair.1 == plain.type_char());
    let mut numbers = classes.filter_map(|pair| Number::of(pair.0, plain.size_field() as usize));
    let found = match plain.type_char() {
        TypeChar::Bool => Number::BOOL,
        _ => (numbers.next()).ok_or_else(|| format!("has the dtype {descr}, not {wanted}"))?,
    };
    // A `bool` may be read as the byte that it is, but not every byte is a `bool`.
    let is_same = (found.class, found.bytes) == (element.class, element.bytes);
    if is_same && (element != Number::BOOL || found == Number::BOOL) {
        return Ok(plain.endianness() == Endianness::Big);
    }
    // Only the user knows which of the two the body reads, so no conversion can be advised.
    let name = found.name;
    Err(format!(
        "has the dtype {descr}, which is {name}, not {wanted}. The file and the argument must both have the type that the body reads; if that is {name}, write {name} in --arg"
    ))
}

/// The elements as `numpy.ravel` gives them, so that the way an array was stored changes nothing.
fn in_row_order(data: &[u8], header: &NpyHeader, element_bytes: usize) -> Vec<u8> {
    let axes = header.shape().iter().zip(header.strides()).rev();
    let mut rows = Vec::with_capacity(data.len());
    for index in 0..header.len() {
        let (_, stored) = axes
            .clone()
            .fold((index, 0), |(rest, at), (extent, stride)| {
                (rest / extent, at + rest % extent * stride)
            });
        rows.extend(&data[stored as usize * element_bytes..][..element_bytes]);
    }
    rows
}

/// The little-endian dtype of these elements, if NumPy has one.
pub(super) fn dtype(element: Number) -> Option<DType> {
    let (_, letter) = CLASSES.iter().find(|pair| pair.0 == element.class)?;
    let (order, letter) = match element {
        Number::BOOL => ('|', &TypeChar::Bool),
        _ if element.bytes == 1 || *letter == TypeChar::RawData => ('|', letter),
        _ => ('<', letter),
    };
    let text = format!("{order}{}{}", letter.to_str(), element.bytes);
    text.parse().ok().map(DType::Plain)
}

pub(super) fn write_header(out: impl Write, dtype: DType, shape: &[u64]) -> io::Result<()> {
    let options = npyz::WriteOptions::new_header_only();
    let options = options.dtype(dtype).shape(shape).writer(out);
    options.write_header_only().map(drop)
}
