//! For `build.rs`: turns this folder's pages and the README into modules that rustdoc shows.
//!
//! rustdoc copies no files, so a picture is put into its page, and a link to a source file becomes text.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{fs, io};

/// Writes `manual.rs`, with a module for each page.
pub fn write_manual(out_dir: &Path) -> io::Result<()> {
    let listed = fs::read_dir("docs").into_iter().flatten().flatten();
    let mut pages: Vec<PathBuf> = listed
        .map(|entry| entry.path())
        .chain(["README.md".into()])
        .collect();
    pages.retain(|page| page.is_file() && page.extension().is_some_and(|end| end == "md"));
    pages.sort();

    let mut modules = String::new();
    for page in &pages {
        let text = relink(&fs::read_to_string(page)?, page.parent().unwrap_or(page));
        let _ = writeln!(modules, "#[doc = {text:?}]\npub mod {} {{}}", module(page));
    }
    fs::write(out_dir.join("manual.rs"), modules)
}

fn module(page: &Path) -> String {
    let stem = page.file_stem().unwrap_or_default().to_string_lossy();
    stem.to_lowercase().replace('-', "_")
}

/// Rewrites each `[words](target)` outside the blocks of code. `folder` is what the targets are relative to.
fn relink(page: &str, folder: &Path) -> String {
    let mut text = String::new();
    for (number, part) in page.split("```").enumerate() {
        text += if number == 0 { "" } else { "```" };
        let mut rest = part;
        while number % 2 == 0
            && let Some((before, after)) = rest.split_once("](")
            && let Some((before, words)) = before.rsplit_once('[')
            && let Some((target, after)) = after.split_once(')')
        {
            let _ = match address(target, folder) {
                Some(address) => write!(text, "{before}[{words}]({address})"),
                None => write!(text, "{before}{words}"),
            };
            rest = after;
        }
        text += rest;
    }
    text
}

/// Where a link leads from a page of rustdoc's, if it can lead anywhere.
fn address(target: &str, folder: &Path) -> Option<String> {
    let (file, section) = target.split_at(target.find('#').unwrap_or(target.len()));
    let path = folder.join(file);
    let kind = match path.extension().and_then(|end| end.to_str()) {
        _ if file.is_empty() || target.contains("://") => return Some(target.to_owned()),
        Some("md") if path.parent() == Some(Path::new("docs")) => {
            return Some(format!("../{}/index.html{section}", module(&path)));
        }
        Some("svg") => "svg+xml",
        Some("png") => "png",
        _ => return None,
    };
    let mut data = format!("data:image/{kind},");
    for byte in fs::read(path).ok()? {
        let _ = match byte.is_ascii_alphanumeric() {
            true => write!(data, "{}", char::from(byte)),
            false => write!(data, "%{byte:02X}"),
        };
    }
    Some(data)
}
