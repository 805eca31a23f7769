//! The bodies in `bodies.cuh` as Rust sees them, and the contenders that run them.

use ptx_stride::{BlockStride, Body, Flags, GridStride, Kernel, Map, MapBody, Params, Size};

pub const BODIES: [&str; 9] = [
    "saxpy",
    "fill",
    "copy",
    "triad",
    "scale",
    "stencil",
    "gather",
    "histogram",
    "wave",
];

/// Calls `visitor.at_positions::<Size, Params>(body)` for each body, and `visitor.on_elements` for each
/// that `map` can run.
macro_rules! visit_bodies {
    ($visitor:expr, $size:ty) => {{
        use ptx_stride::{In, Mut, Out};
        $visitor.at_positions::<$size, (f32, In<f32>, Mut<f32>)>("saxpy");
        $visitor.on_elements::<$size, (f32, In<f32>, Mut<f32>)>("saxpy");
        $visitor.at_positions::<$size, (f32, Mut<f32>)>("fill");
        $visitor.on_elements::<$size, (f32, Out<f32>)>("fill");
        $visitor.at_positions::<$size, (In<f32>, Mut<f32>)>("copy");
        $visitor.on_elements::<$size, (In<f32>, Out<f32>)>("copy");
        $visitor.at_positions::<$size, (f64, In<f64>, In<f64>, Mut<f64>)>("triad");
        $visitor.on_elements::<$size, (f64, In<f64>, In<f64>, Out<f64>)>("triad");
        $visitor.at_positions::<$size, (f32, In<u8>, Mut<f32>)>("scale");
        $visitor.on_elements::<$size, (f32, In<u8>, Out<f32>)>("scale");
        $visitor.at_positions::<$size, (In<f32>, Mut<f32>)>("stencil");
        $visitor.at_positions::<$size, (In<u32>, In<f32>, Mut<f32>)>("gather");
        $visitor.at_positions::<$size, (In<u8>, Mut<u32>)>("histogram");
        $visitor.at_positions::<$size, (In<f32>, Mut<f32>)>("wave");
        $visitor.on_elements::<$size, (In<f32>, Out<f32>)>("wave");
    }};
}
pub(crate) use visit_bodies;

/// The bytes that a body stores at one position.
pub fn stored_bytes(body: &str) -> u32 {
    if body == "triad" { 8 } else { 4 }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Contender {
    Map,
    BlockStride,
    GridStride,
    Plain,
    Bulk,
    Transform,
}

impl Contender {
    pub const ALL: [Self; 6] = [
        Self::Map,
        Self::BlockStride,
        Self::GridStride,
        Self::Plain,
        Self::Bulk,
        Self::Transform,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Map => "map",
            Self::BlockStride => "block stride",
            Self::GridStride => "grid stride",
            Self::Plain => "plain nvcc loop",
            Self::Bulk => "CUB Bulk",
            Self::Transform => "CUB Transform",
        }
    }

    /// A thread of these takes any number of positions, so their prologue is left out of the count.
    pub fn is_steady(self) -> bool {
        matches!(self, Self::GridStride | Self::Plain)
    }

    /// Whether this is the entry of a body in a module that nvcc made for this contender.
    pub fn owns(self, entry: &str, body: &str, bits: u32) -> bool {
        match self {
            Self::Bulk => entry.contains(&format!("bulk_{body}_u{bits}")),
            Self::Transform => entry.contains(&format!("transform_{body}_u{bits}")),
            _ => entry == format!("{body}_u{bits}"),
        }
    }
}

pub fn bits<S: Size>() -> u32 {
    8 * size_of::<S>() as u32
}

/// A body on the grid-stride loop with its defaults, or on block stride with factor 8.
pub fn bind_positions<S: Size, A: Params>(ptx: &str, body: &str, to: Contender) -> Kernel<S, A> {
    let body = Body::parse(ptx, &format!("{body}_u{}", bits::<S>()));
    let kernel = body.and_then(|body| match to {
        Contender::GridStride => body.bind(GridStride::default()),
        _ => body.bind(BlockStride::<Flags>::default().serialization(8)),
    });
    kernel.expect("the body binds")
}

pub fn bind_elements<S: Size, A: Params>(ptx: &str, body: &str) -> Kernel<S, A> {
    let body = MapBody::parse(ptx, &format!("{body}_map"));
    let kernel = body.and_then(|body| body.bind(Map::default()));
    kernel.expect("the function binds")
}
