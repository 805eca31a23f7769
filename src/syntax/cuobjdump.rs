//! What `cuobjdump -ptx` prints: modules, with a few lines about each part of the fatbin between them.

use crate::error::{Error, ErrorKind, Result};

/// The text with the lines about the fatbin left blank, so that line numbers stay those of the file.
/// Any other text is returned as it is.
pub(super) fn extract_module(name: &str, text: String) -> Result<String> {
    let is_heading = |line: &str| line.starts_with("Fatbin ") && line.ends_with(" code:");
    let is_member = |line: &str| line.starts_with("member ") && line.ends_with(':');
    let first = text
        .lines()
        .find(|line| !line.is_empty() && !is_member(line));
    if !first.is_some_and(is_heading) {
        return Ok(text);
    }
    let (mut module, mut targets, mut is_ptx) = (String::new(), Vec::new(), false);
    for line in text.lines() {
        is_ptx = line.starts_with(".version ") || (is_ptx && !is_heading(line) && !is_member(line));
        if is_ptx {
            module.push_str(line);
            targets.extend(line.strip_prefix(".target "));
        }
        module.push('\n');
    }
    let cause = match targets[..] {
        [_] => return Ok(module),
        [] => "holds no PTX; nvcc keeps PTX only for a `-gencode` with `code=compute_XX`, or for `-arch`".to_owned(),
        _ => format!(
            "holds {} modules, for {}; `cuobjdump -xptx all` writes each to a file of its own",
            targets.len(),
            targets.join(", ")
        ),
    };
    let message = format!("{name} is the output of cuobjdump, and {cause}");
    Err(Error::new(ErrorKind::Syntax, message))
}
