//! Files that are written whole: checked before the work, and replaced in one step after it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use tempfile::NamedTempFile;

/// Fails now where drawing into `plot` would fail after the work, or would replace the results in `output`.
pub(super) fn check_plot(plot: &Path, output: Option<&Path>) -> anyhow::Result<()> {
    let name = plot.display();
    let is_svg = plot.extension().is_none_or(|extension| extension.eq_ignore_ascii_case("svg"));
    ensure!(is_svg, "--plot is {name}, but plots are SVG: name a .svg file, and convert it afterwards");
    ensure!(output != Some(plot), "--plot and --output are both {name}; name two files");
    check_writable(plot)
}

pub(super) fn check_writable(path: &Path) -> anyhow::Result<()> {
    if path.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/") {
        bail!("{} is a folder; name a file in it", path.display());
    }
    stage(path).map(drop).with_context(|| format!("cannot write {}", path.display()))
}

/// Writes to standard output, which `-` also names, or replaces a file so that a reader sees all of the old one or all
/// of the new.
pub(super) fn write(path: Option<&Path>, bytes: &[u8]) -> anyhow::Result<()> {
    write_with(path, |out| out.write_all(bytes))
}

/// As [`write`], for more than is worth holding in memory.
pub(super) fn write_with(path: Option<&Path>, fill: impl Fn(&mut dyn Write) -> io::Result<()>) -> anyhow::Result<()> {
    let buffered = |out: &mut dyn Write| {
        let mut out = io::BufWriter::new(out);
        fill(&mut out).and_then(|()| out.flush())
    };
    let Some(path) = path.filter(|&path| path != "-") else {
        let written = buffered(&mut io::stdout().lock());
        return written.or_else(|it| if it.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(it.into()) });
    };
    let replace = || -> io::Result<()> {
        let Some((mut file, target)) = stage(path)? else { return buffered(&mut File::create(path)?) };
        buffered(&mut file)?;
        file.as_file().sync_all()?;
        file.persist(target)?;
        Ok(())
    };
    replace().with_context(|| format!("cannot write {}", path.display()))
}

/// A temporary file beside the file that `path` leads to, and that file. None for a pipe or device.
fn stage(path: &Path) -> io::Result<Option<(NamedTempFile, PathBuf)>> {
    if path == "-" || fs::metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
        return Ok(None);
    }
    let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    // Made by `File`, it gets a new file's usual permissions and not a temporary one's.
    let file = tempfile::Builder::new().make_in(target.parent().unwrap_or(&target), |it| File::create_new(it))?;
    Ok(Some((file, target)))
}
