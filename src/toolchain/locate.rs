//! Where NVIDIA's tools are. The build script includes this file too, so it uses only `std`.

use std::env;
use std::path::PathBuf;

/// The variables that may name a CUDA toolkit's folder.
pub const TOOLKIT_VARIABLES: [&str; 4] = [
    "CUDA_HOME",
    "CUDA_PATH",
    "CUDA_ROOT",
    "CUDA_TOOLKIT_ROOT_DIR",
];

/// What `PTXAS` names, whether or not it exists; otherwise as [`tool`].
pub fn ptxas() -> Option<PathBuf> {
    let named = env::var_os("PTXAS").filter(|path| !path.is_empty());
    named.map(PathBuf::from).or_else(|| tool("ptxas"))
}

/// The first program of this name on `PATH`, or in the `bin` of a toolkit that a variable names.
pub fn tool(name: &str) -> Option<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let toolkits = TOOLKIT_VARIABLES.into_iter().filter_map(env::var_os);
    let folders =
        env::split_paths(&path).chain(toolkits.map(|root| PathBuf::from(root).join("bin")));
    let file = format!("{name}{}", env::consts::EXE_SUFFIX);
    folders
        .map(|folder| folder.join(&file))
        .find(|program| program.is_file())
}
