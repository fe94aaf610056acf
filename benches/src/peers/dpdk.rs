//! Compiles the C files in `benches/peers` against Debian's DPDK, and loads them into this process.

use std::ffi::{CStr, CString, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use anyhow::{Context as _, Result, anyhow, ensure};

use crate::Context;

/// A shared library that stays loaded.
#[derive(Clone, Copy)]
pub struct Library(*mut c_void);

pub fn c_path(path: &Path) -> Result<CString> {
    Ok(CString::new(path.as_os_str().as_bytes())?)
}

fn output(command: &mut Command) -> Result<String> {
    let name = command.get_program().to_string_lossy().into_owned();
    let output = command.output().with_context(|| format!("running {name}"))?;
    ensure!(output.status.success(), "{name} failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

/// Why DPDK cannot take part, if it cannot.
pub fn absence() -> Option<&'static str> {
    let found = output(Command::new("pkg-config").args(["--exists", "libdpdk"]));
    found.is_err().then_some("install Debian's libdpdk-dev, pkg-config and gcc")
}

/// Compiles one C file, with every optimisation for this processor, to a shared library in the output folder.
pub fn compile(context: &Context, source: &Path, include: Option<&Path>) -> Result<PathBuf> {
    std::fs::create_dir_all(&context.out)?;
    let library = context.out.join(source.file_name().unwrap_or_default()).with_extension("so");
    let flags = output(Command::new("pkg-config").args(["--cflags", "--libs", "libdpdk"]))?;
    let mut cc = Command::new("cc");
    cc.arg(source).arg("-o").arg(&library).args(flags.split_whitespace());
    cc.args(["-shared", "-fpic", "-O3", "-march=native", "-D_GNU_SOURCE", "-DALLOW_EXPERIMENTAL_API"]);
    output(cc.args(include.iter().flat_map(|folder| [Path::new("-I"), folder])))?;
    Ok(library)
}

impl Library {
    /// Loads `benches/peers/NAME.c`, with DPDK started.
    pub fn load(context: &Context, name: &str, include: Option<&Path>) -> Result<Self> {
        static STARTED: OnceLock<Result<()>> = OnceLock::new();
        let start = || {
            // SAFETY: this is the signature in eal.c, and it is called once.
            let status = unsafe { Self::open(context, "eal", None)?.function::<extern "C" fn() -> c_int>(c"start")?() };
            ensure!(status >= 0, "DPDK did not start");
            Ok(())
        };
        STARTED.get_or_init(start).as_ref().map_err(|error| anyhow!("{error:#}"))?;
        Self::open(context, name, include)
    }

    fn open(context: &Context, name: &str, include: Option<&Path>) -> Result<Self> {
        let path = c_path(&compile(context, &context.file(&format!("benches/peers/{name}.c")), include)?)?;
        // SAFETY: the library is ours and DPDK's, and `dlerror` describes the failure just before it.
        unsafe {
            let handle = libc::dlopen(path.as_ptr(), libc::RTLD_NOW);
            ensure!(!handle.is_null(), "{}", CStr::from_ptr(libc::dlerror()).to_string_lossy());
            Ok(Self(handle))
        }
    }

    /// # Safety
    /// `F` is a pointer to a function with the signature that the C file gives `name`.
    pub unsafe fn function<F: Copy>(self, name: &CStr) -> Result<F> {
        // SAFETY: the handle is open, and the caller names the type.
        unsafe {
            let address = libc::dlsym(self.0, name.as_ptr());
            ensure!(!address.is_null(), "the peer has no function {name:?}");
            Ok(std::mem::transmute_copy(&address))
        }
    }
}
