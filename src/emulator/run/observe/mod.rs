//! What watches a kernel as it runs. An observer may stop the kernel, and never changes its results.

mod bounds;
mod budget;
mod copies;
mod profile;
mod races;
mod unwritten_reads;
mod unwritten_values;
