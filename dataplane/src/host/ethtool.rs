//! A NIC's driver, queues and offloads, as `ethtool` shows them.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::net::UnixDatagram;

const GET_DRIVER_INFO: u32 = 0x03;
const GET_STRINGS: u32 = 0x1b;
const GET_STRING_SET_INFO: u32 = 0x37;
const GET_FEATURES: u32 = 0x3a;
const SET_FEATURES: u32 = 0x3b;
const GET_CHANNELS: u32 = 0x3c;
const FEATURE_NAMES: u32 = 4;
/// The kernel's strings are 32 bytes long.
const STRING_WORDS: usize = 8;

const INTERFERING_FEATURES: [&str; 7] = [
    "rx-gro",
    "rx-gro-hw",
    "rx-lro",
    "rx-vlan-hw-parse",
    "rx-vlan-stag-hw-parse",
    "rx-vlan-filter",
    "rx-vlan-stag-filter",
];

/// One line of `ethtool --show-features`, under the kernel's name for it, which `ethtool --features` accepts.
#[derive(Clone, Debug)]
pub struct Feature {
    pub name: String,
    active: bool,
    pub changeable: bool,
}

impl Feature {
    /// Whether it is on, and would hide frames from the pipeline or change them before it sees them.
    pub fn interferes(&self) -> bool {
        self.active && INTERFERING_FEATURES.contains(&self.name.as_str())
    }
}

/// Sends a command, as 32-bit words, and lets the kernel answer in place.
///
/// # Safety
/// `words` must be large enough for the answer to the command in its first word.
unsafe fn request(interface: &str, words: &mut [u32]) -> io::Result<()> {
    // Any socket will do to reach the interfaces of this network namespace.
    let socket = UnixDatagram::unbound()?;
    let data = libc::__c_anonymous_ifr_ifru { ifru_data: words.as_mut_ptr().cast() };
    // SAFETY: `SIOCETHTOOL` takes a pointer, and the caller vouches for the size behind it.
    unsafe { super::interface_ioctl(socket.as_fd(), libc::SIOCETHTOOL as libc::Ioctl, interface, data) }
}

fn text(words: &[u32]) -> String {
    words.iter().flat_map(|word| word.to_ne_bytes()).take_while(|&byte| byte != 0).map(char::from).collect()
}

/// The name of the interface's driver, such as `veth` or `ice`.
pub fn driver(interface: &str) -> io::Result<String> {
    let mut info = [0; 49];
    info[0] = GET_DRIVER_INFO;
    // SAFETY: `struct ethtool_drvinfo` has 196 bytes.
    unsafe { request(interface, &mut info) }?;
    Ok(text(&info[1..=STRING_WORDS]))
}

/// The number of RX queues in use. A driver that does not say has one.
pub fn queues(interface: &str) -> io::Result<u32> {
    let mut channels = [GET_CHANNELS, 0, 0, 0, 0, 0, 0, 0, 0];
    // SAFETY: `struct ethtool_channels` has nine words.
    match unsafe { request(interface, &mut channels) } {
        Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => Ok(1),
        result => {
            let [.., rx, _tx, _other, combined] = channels;
            result.map(|()| (rx + combined).max(1))
        }
    }
}

/// Every feature that the kernel knows, in the order of its bits.
pub fn features(interface: &str) -> io::Result<Vec<Feature>> {
    let mask = (1_u64 << FEATURE_NAMES).to_ne_bytes();
    let half = |at: usize| u32::from_ne_bytes([mask[at], mask[at + 1], mask[at + 2], mask[at + 3]]);
    let mut set_info = [GET_STRING_SET_INFO, 0, half(0), half(4), 0];
    // SAFETY: the answer is the header and one count for each set in the mask.
    unsafe { request(interface, &mut set_info) }?;
    let count = set_info[4] as usize;

    let mut names = vec![0; 3 + count * STRING_WORDS];
    names[..3].copy_from_slice(&[GET_STRINGS, FEATURE_NAMES, count as u32]);
    // SAFETY: the answer is the header and `count` strings, a number that is fixed when the kernel is built.
    unsafe { request(interface, &mut names) }?;

    let blocks = count.div_ceil(32);
    let mut states = vec![0; 2 + blocks * 4];
    states[..2].copy_from_slice(&[GET_FEATURES, blocks as u32]);
    // SAFETY: the answer is the header and at most `blocks` blocks: available, requested, active, never changed.
    unsafe { request(interface, &mut states) }?;

    let is_set = |bit: usize, field: usize| states[2 + bit / 32 * 4 + field] >> (bit % 32) & 1 != 0;
    let feature = |(bit, name)| Feature { name: text(name), active: is_set(bit, 2), changeable: is_set(bit, 0) };
    Ok(names[3..].chunks(STRING_WORDS).enumerate().map(feature).collect())
}

/// Turns the named features on or off, in one step.
pub(crate) fn set_features(interface: &str, names: &[String], on: bool) -> io::Result<()> {
    let features = features(interface)?;
    let blocks = features.len().div_ceil(32);
    let mut change = vec![0; 2 + blocks * 2];
    change[..2].copy_from_slice(&[SET_FEATURES, blocks as u32]);
    for (bit, _) in features.iter().enumerate().filter(|(_, feature)| names.contains(&feature.name)) {
        change[2 + bit / 32 * 2] |= 1 << (bit % 32);
        change[3 + bit / 32 * 2] |= u32::from(on) << (bit % 32);
    }
    // SAFETY: the kernel reads the header and `blocks` blocks: the bits to change, and their values.
    unsafe { request(interface, &mut change) }
}
