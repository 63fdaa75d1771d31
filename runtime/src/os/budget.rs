//! How much memory a process may count on, by the machine, its control groups and its own limits.

use std::fs::read_to_string;
use std::path::Path;

use super::memory::Bytes;

/// The files of one version of control groups.
struct Controller {
    folder: &'static str,
    limits: &'static [&'static str],
    usage: &'static str,
    /// The lines of `memory.stat` for cached files, which make way.
    cache: [&'static str; 2],
}

const VERSION_1: Controller = Controller {
    folder: "memory",
    limits: &["memory.limit_in_bytes"],
    usage: "memory.usage_in_bytes",
    cache: ["total_active_file", "total_inactive_file"],
};
const VERSION_2: Controller = Controller {
    folder: "",
    limits: &["memory.max", "memory.high"],
    usage: "memory.current",
    cache: ["active_file", "inactive_file"],
};

/// What one of `nodes` processes on this machine may use, with room for the overshoot of a quarter.
pub fn default_budget(nodes: u32) -> Bytes {
    budget_under(Path::new("/"), nodes)
}

fn budget_under(root: &Path, nodes: u32) -> Bytes {
    let read = |path: &str| read_to_string(root.join(path)).unwrap_or_default();
    let (status, limits) = (read("proc/self/status"), read("proc/self/limits"));
    let own = |name| number_after(&status, name).unwrap_or(0) * 1024;
    let machine = number_after(&read("proc/meminfo"), "MemAvailable:").map(|free| free * 1024);
    let group = group_room(&read("proc/self/cgroup"), &root.join("sys/fs/cgroup"));
    let shared = machine
        .into_iter()
        .chain(group)
        .map(|room| room / u64::from(nodes));
    // These count what is reserved: stacks, the allocator's arenas and the spare half of each vector.
    let reserved = [
        ("Max address space", "VmSize:"),
        ("Max data size", "VmData:"),
    ]
    .into_iter();
    let reserved = reserved.filter_map(|(limit, used)| {
        Some(number_after(&limits, limit)?.saturating_sub(own(used)) / 2)
    });
    let room = shared.chain(reserved).min();
    Bytes(room.map_or(u64::MAX, |room| room.saturating_add(own("VmRSS:")) / 5 * 4))
}

/// The first word after `label` at the start of a line, if it is a number.
fn number_after(text: &str, label: &str) -> Option<u64> {
    let rest = text
        .lines()
        .filter_map(|line| line.strip_prefix(label))
        .find(|rest| label.is_empty() || rest.starts_with(char::is_whitespace))?;
    rest.split_whitespace().next()?.parse().ok()
}

/// The least that the process's control group, or any above it, has left.
fn group_room(membership: &str, root: &Path) -> Option<u64> {
    let rooms = membership.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let controller = match controllers {
            "" => VERSION_2,
            _ if controllers.split(',').any(|name| name == "memory") => VERSION_1,
            _ => return None,
        };
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        groups
            .filter_map(|group| controller.room(&root.join(controller.folder).join(group)))
            .min()
    });
    rooms.min()
}

impl Controller {
    fn room(&self, group: &Path) -> Option<u64> {
        let read = |file, label| number_after(&read_to_string(group.join(file)).ok()?, label);
        let limit = self
            .limits
            .iter()
            .filter_map(|file| read(*file, ""))
            .min()?;
        let cache: u64 = self
            .cache
            .iter()
            .filter_map(|line| read("memory.stat", line))
            .sum();
        Some(limit.saturating_sub(read(self.usage, "").unwrap_or(0).saturating_sub(cache)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_limit_counts_with_what_is_used_of_it() {
        let root = tempfile::tempdir().unwrap();
        let budget_with = |files: &[(&str, &str)]| {
            for (path, text) in files {
                let path = root.path().join(path);
                std::fs::create_dir_all(path.parent().unwrap()).unwrap();
                std::fs::write(path, text).unwrap();
            }
            budget_under(root.path(), 2).0
        };
        assert_eq!(budget_with(&[]), u64::MAX);
        assert_eq!(
            budget_with(&[("proc/meminfo", "MemAvailable:  1000 kB\n")]),
            409_600
        );
        let job = [
            ("proc/self/cgroup", "0::/job/task\n"),
            ("sys/fs/cgroup/job/memory.max", "100000\n"),
            ("sys/fs/cgroup/job/task/memory.max", "max\n"),
        ];
        assert_eq!(budget_with(&job), 40_000);
        assert_eq!(
            budget_with(&[("sys/fs/cgroup/job/memory.high", "80000\n")]),
            32_000
        );
        let used = [
            ("sys/fs/cgroup/job/memory.current", "50000\n"),
            (
                "sys/fs/cgroup/job/memory.stat",
                "anon 9\ninactive_file 15000\nactive_file 5000\n",
            ),
        ];
        assert_eq!(budget_with(&used), 20_000);
        let old = [
            ("proc/self/cgroup", "5:cpu:/x\n4:memory:/old\n"),
            ("sys/fs/cgroup/memory/old/memory.limit_in_bytes", "30000\n"),
        ];
        assert_eq!(budget_with(&old), 12_000);
        let address_space = [
            (
                "proc/self/limits",
                "Max data size  unlimited  unlimited\nMax address space  11024  unlimited\n",
            ),
            ("proc/self/status", "VmSize:\t 1 kB\n"),
        ];
        assert_eq!(budget_with(&address_space), 4_000);
    }
}
