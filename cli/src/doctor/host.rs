//! The kernel, the privileges and the processors.

use millrace_dataplane::host::{cores, privileges};
use millrace_protocol::Config;
use nix::errno::Errno;
use nix::libc;

use super::finding::{Finding, failure, joined, ok, warning};
use super::setting;

/// The first kernel that can load the XDP program.
const OLDEST_KERNEL: (u32, u32) = (5, 18);
/// The first with multi-buffer AF_XDP.
const JUMBO_KERNEL: (u32, u32) = (6, 6);

#[derive(Default)]
pub struct Host {
    release: String,
    lacks_af_xdp: bool,
    missing_capabilities: Vec<String>,
    locked_memory_limit: Option<u64>,
    huge_pages: Option<String>,
    /// The cores that this process may use, each with its frequency governor if it has one.
    cores: Vec<(usize, Option<String>)>,
}

impl Host {
    pub fn probe() -> Self {
        let governor = |core| setting(format!("/sys/devices/system/cpu/cpu{core}/cpufreq/scaling_governor"));
        Self {
            release: setting("/proc/sys/kernel/osrelease").unwrap_or_default(),
            lacks_af_xdp: lacks_af_xdp(),
            missing_capabilities: privileges::missing(),
            locked_memory_limit: privileges::locked_memory_limit(),
            huge_pages: setting("/sys/kernel/mm/transparent_hugepage/enabled"),
            cores: cores::allowed().into_iter().map(|core| (core, governor(core))).collect(),
        }
    }

    fn version(&self) -> (u32, u32) {
        let mut numbers = self.release.split(|c: char| !c.is_ascii_digit()).map(|number| number.parse().unwrap_or(0));
        (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0))
    }

    pub fn takes_jumbo_frames(&self) -> bool {
        self.version() >= JUMBO_KERNEL
    }

    pub fn check(&self, config: &Config) -> Vec<Finding> {
        vec![
            self.kernel(),
            self.privileges(),
            self.locked_memory(config),
            self.huge_pages(),
            self.cores(&config.dataplane.cores),
        ]
    }

    fn kernel(&self) -> Finding {
        let release = &self.release;
        if self.lacks_af_xdp {
            failure("kernel", format!("Linux {release} has no AF_XDP"), "boot a kernel built with CONFIG_XDP_SOCKETS=y")
        } else if self.version() < OLDEST_KERNEL {
            failure("kernel", format!("Linux {release} is older than 5.18"), "boot a newer kernel")
        } else if self.takes_jumbo_frames() {
            ok("kernel", format!("Linux {release}, with AF_XDP and jumbo frames"))
        } else {
            ok("kernel", format!("Linux {release}, with AF_XDP; jumbo frames need 6.6"))
        }
    }

    fn privileges(&self) -> Finding {
        if self.missing_capabilities.is_empty() {
            return ok("privileges", "enough to attach to interfaces");
        }
        let missing = self.missing_capabilities.join(", ");
        failure("privileges", format!("the dataplane needs {missing}"), "sudo millrace doctor   # and likewise `run`")
    }

    fn locked_memory(&self, config: &Config) -> Finding {
        // The kernel charges for the frames once for each socket.
        let needed = millrace_dataplane::umem_bytes(config) * config.ports.len().max(2) as u64;
        match self.locked_memory_limit {
            None => ok("memlock", "no limit applies"),
            Some(limit) if limit >= needed => ok("memlock", format!("{} MiB", limit >> 20)),
            Some(limit) => failure(
                "memlock",
                format!("the limit is {} MiB, and the ports need {} MiB", limit >> 20, needed >> 20),
                "ulimit -l unlimited   # or run as root",
            ),
        }
    }

    fn huge_pages(&self) -> Finding {
        let fix = "echo madvise | sudo tee /sys/kernel/mm/transparent_hugepage/enabled";
        match &self.huge_pages {
            Some(modes) if modes.contains("[never]") => warning("huge pages", "off, which slows large tables", fix),
            Some(_) => ok("huge pages", "transparent huge pages are available"),
            None => warning(
                "huge pages",
                "missing, which slows large tables",
                "boot a kernel with CONFIG_TRANSPARENT_HUGEPAGE=y",
            ),
        }
    }

    fn cores(&self, workers: &[usize]) -> Finding {
        if let Some(core) = workers.iter().find(|core| self.cores.iter().all(|(allowed, _)| allowed != *core)) {
            return failure(
                "cores",
                format!("core {core} is not one that this process may use"),
                "taskset -cp $$   # lists those",
            );
        }
        let is_slow = |(core, governor): &&(usize, Option<String>)| {
            (workers.is_empty() || workers.contains(core))
                && governor.as_ref().is_some_and(|name| name != "performance")
        };
        let slow: Vec<_> = self.cores.iter().filter(is_slow).map(|core| core.0).collect();
        if slow.is_empty() {
            return ok("cores", format!("{} available", self.cores.len()));
        }
        let fix = format!("sudo cpupower -c {} frequency-set -g performance", joined(&slow, ","));
        warning("cores", format!("{} of them slow down to save power", slow.len()), fix)
    }
}

/// Without privileges the kernel refuses with another error, and only if it knows the family.
fn lacks_af_xdp() -> bool {
    // SAFETY: `socket` takes numbers only.
    let opened = Errno::result(unsafe { libc::socket(libc::AF_XDP, libc::SOCK_RAW | libc::SOCK_CLOEXEC, 0) });
    opened.and_then(nix::unistd::close) == Err(Errno::EAFNOSUPPORT)
}

#[cfg(test)]
mod tests {
    use super::super::finding::Level;
    use super::*;

    #[test]
    fn kernels_are_compared_by_number() {
        let level = |release: &str| Host { release: release.into(), ..Host::default() }.kernel().level;
        assert_eq!(
            ["5.4.0-9-generic", "5.15.0", "5.18.0", "6.1-rc1"].map(level),
            [Level::Fail, Level::Fail, Level::Ok, Level::Ok]
        );
    }

    #[test]
    fn only_the_workers_cores_need_full_speed() {
        let host =
            Host { cores: vec![(0, Some("powersave".into())), (1, Some("performance".into()))], ..Host::default() };
        assert_eq!([host.cores(&[1]).level, host.cores(&[2]).level], [Level::Ok, Level::Fail]);
        assert_eq!(host.cores(&[]).fix.unwrap(), "sudo cpupower -c 0 frequency-set -g performance");
    }
}
