//! What every suite is given: the settings of the run, and the way to measure.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, ensure};
use millrace_tests::{Lab, repository};

use crate::Series;
use crate::suites::programs::Outside;

/// A name, and a function that takes one sample.
pub type Contender<'a> = (&'a str, Box<dyn FnMut() -> Result<f64> + 'a>);

#[derive(clap::Args)]
pub struct Context {
    /// Run only the cases whose names contain one of these
    #[arg(long, value_name = "TEXT")]
    only: Vec<String>,
    /// Check that everything works, with small sizes and few samples. The figures mean little, and are not kept
    #[arg(long)]
    pub quick: bool,
    /// Samples of each contender
    #[arg(long, default_value_t = 15, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Seed of all generated data
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Folder for results, the chart, and the peers' build
    #[arg(long, default_value = concat!(env!("CARGO_MANIFEST_DIR"), "/../target/benches"), hide_default_value = true)]
    pub out: PathBuf,
    /// DPDK's source, as `apt-get source dpdk` unpacks it: SWX needs its headers
    #[arg(long, value_name = "DIR")]
    pub dpdk_source: Option<PathBuf>,
    /// A large program to measure: its source, and a folder with program.json, commands.txt and recorded.stf
    #[arg(long, value_name = "SOURCE,DIR", value_parser = Outside::parse)]
    pub program: Vec<Outside>,
    /// The switch, for the suites that start one [default: `millrace` beside this program]
    #[arg(long, value_name = "FILE")]
    millrace: Option<PathBuf>,
}

impl Context {
    /// Whether the case of this name was asked for. Check this before preparing it.
    pub fn wants(&self, case: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|text| case.contains(text))
    }

    pub fn rounds(&self) -> usize {
        usize::from(if self.quick { self.rounds.min(2) } else { self.rounds })
    }

    /// `full`, or much less in a quick run.
    pub fn size(&self, full: usize) -> usize {
        if self.quick { full.min(100 + full / 500) } else { full }
    }

    pub fn rng(&self) -> fastrand::Rng {
        fastrand::Rng::with_seed(self.seed)
    }

    /// A file of the repository, such as `examples/router.p4`.
    pub fn file(&self, path: &str) -> PathBuf {
        repository(path).into()
    }

    pub fn millrace(&self) -> Result<PathBuf> {
        let path = self.millrace.clone().unwrap_or(std::env::current_exe()?.with_file_name("millrace"));
        ensure!(path.exists(), "{} is missing: build it with `cargo build --release`", path.display());
        Ok(std::path::absolute(path)?)
    }

    /// A network namespace in which to run that switch.
    pub fn lab(&self) -> Result<Lab> {
        Ok(Lab::new().context("this needs root")?.with_binary(self.millrace()?))
    }

    /// Samples each contender once a round, so that whatever disturbs the machine disturbs them all. Each round
    /// starts with another of them.
    pub fn interleave(&self, rounds: usize, mut contenders: Vec<Contender>) -> Result<Vec<Series>> {
        let mut series: Vec<_> = contenders.iter().map(|(name, _)| Series::new(name, Vec::new())).collect();
        for round in 0..rounds {
            for turn in 0..contenders.len() {
                let index = (round + turn) % contenders.len();
                let (name, sample) = &mut contenders[index];
                series[index].samples.push(sample().with_context(|| format!("measuring {name}"))?);
            }
        }
        Ok(series)
    }

    /// A contender whose samples are nanoseconds for each item. `work` does some items and says how many, and how
    /// long that took. A sample is the median of many calls, so that it leaves out those that were preempted, and
    /// follows as many again that take the caches back from the contender before.
    pub fn timed<'a>(&self, name: &'a str, mut work: impl FnMut() -> (usize, Duration) + 'a) -> Contender<'a> {
        let slice = Duration::from_millis(if self.quick { 1 } else { 20 });
        let mut run = move || {
            let (start, mut times) = (Instant::now(), Vec::new());
            while times.is_empty() || start.elapsed() < slice {
                let (items, time) = work();
                times.push(time.as_nanos() as f64 / items as f64);
            }
            Series::new(name, times).median()
        };
        let sample = move || {
            run();
            Ok(run())
        };
        (name, Box::new(sample))
    }
}
