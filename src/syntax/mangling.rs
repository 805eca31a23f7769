//! The source forms of mangled C++ and Rust names.

/// Longer names are not demangled: substitutions let a short mangled name stand for a huge one.
const DEMANGLED_BYTES: usize = 4096;

/// Whether `wanted` is the source form of a mangled name. It may leave out the leading namespaces, the
/// ABI tags, the template arguments and the parameter list.
pub(crate) fn answers_to(mangled: &str, wanted: &str) -> bool {
    let squeeze = |text: &str| text.replace(' ', "");
    let Some(path) = demangle(mangled, wanted.contains('(') && wanted.ends_with(')')) else {
        return false;
    };
    let (path, wanted) = (squeeze(&path), squeeze(wanted));
    let plain = without_tags(&path);
    let forms = [
        without_generics(&plain),
        without_generics(&path),
        plain,
        path,
    ];
    forms.iter().any(|path| {
        path.strip_suffix(&wanted)
            .is_some_and(|front| front.is_empty() || front.ends_with("::"))
    })
}

/// Numba puts a serial number and its flags in such tags: `twice[abi:v1][abi:cw51]`.
fn without_tags(path: &str) -> String {
    let mut pieces = path.split("[abi:");
    let first = pieces.next();
    let rest = pieces.map(|piece| piece.split_once(']').map_or(piece, |(_, after)| after));
    first.into_iter().chain(rest).collect()
}

fn without_generics(path: &str) -> String {
    let mut depth = 0_usize;
    let outside = path.chars().filter(|&c| {
        depth += usize::from(c == '<');
        let keep = depth == 0;
        depth = depth.saturating_sub(usize::from(c == '>'));
        keep
    });
    // Rust writes `scale::<f32>`.
    outside
        .collect::<String>()
        .trim_end_matches("::")
        .to_owned()
}

pub(crate) fn demangle(name: &str, with_parameters: bool) -> Option<String> {
    use std::fmt::Write;

    struct Capped(String);

    impl Write for Capped {
        fn write_str(&mut self, text: &str) -> std::fmt::Result {
            self.0.push_str(text);
            if self.0.len() > DEMANGLED_BYTES {
                Err(std::fmt::Error)
            } else {
                Ok(())
            }
        }
    }

    if name.len() > DEMANGLED_BYTES || !(name.starts_with("_Z") || name.starts_with("_R")) {
        return None;
    }
    let mut text = Capped(String::new());
    // LLVM writes a dot, which PTX names cannot have, as `_$_`.
    match rustc_demangle::try_demangle(&name.replace("_$_", ".")) {
        Ok(path) => write!(text, "{path:#}").ok()?,
        Err(_) => {
            let options = cpp_demangle::DemangleOptions::new().no_return_type();
            let options = if with_parameters {
                options
            } else {
                options.no_params()
            };
            let symbol = cpp_demangle::Symbol::new(name).ok()?;
            symbol.structured_demangle(&mut text, &options).ok()?;
        }
    }
    Some(text.0)
}

/// A name as its source has it, without parameters, template arguments or ABI tags.
pub(crate) fn source_name(name: &str) -> String {
    demangle(name, false).map_or_else(
        || name.to_owned(),
        |path| without_generics(&without_tags(&path)),
    )
}
