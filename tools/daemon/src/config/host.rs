//! What the configuration looks up on this host: users, groups, CPUs, and a place for the socket.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::{env, io};

use nix::unistd::{AccessFlags, Group, access, geteuid};

/// Where NDN applications look unless they are told otherwise.
const NFD_SOCKET: &str = "/run/nfd/nfd.sock";

pub fn user_id() -> u32 {
    geteuid().as_raw()
}

/// The number of a group that is given by name or number.
pub fn group_id(group: &str) -> Result<u32, String> {
    group.parse().or_else(|_| match Group::from_name(group) {
        Ok(Some(found)) => Ok(found.gid.as_raw()),
        Ok(None) => Err(format!("there is no group {group:?}; `groupadd` makes one")),
        Err(error) => Err(format!("cannot look the group up: {error}")),
    })
}

pub fn check_cpus(cpus: &[usize]) -> Result<(), String> {
    let allowed: Vec<_> =
        core_affinity::get_core_ids().into_iter().flatten().map(|core| core.id).collect();
    match cpus.iter().find(|cpu| !allowed.contains(cpu)) {
        Some(cpu) => Err(format!("this process may not use CPU {cpu}; choose from {allowed:?}")),
        None => Ok(()),
    }
}

/// NFD's socket if this user may make it, or else one in a folder that only this user can enter.
pub fn default_socket() -> io::Result<PathBuf> {
    let writable = |dir: &Path| access(dir, AccessFlags::W_OK | AccessFlags::X_OK).is_ok();
    let nfd = Path::new(NFD_SOCKET);
    if nfd.ancestors().skip(1).find(|dir| dir.exists()).is_some_and(writable) {
        return Ok(nfd.into());
    }
    let runtime = env::var_os("XDG_RUNTIME_DIR")
        .map(PathBuf::from)
        .filter(|dir| dir.is_absolute() && writable(dir));
    let dir = runtime.unwrap_or_else(env::temp_dir).join(format!("poolcache-{}", user_id()));
    DirBuilder::new().recursive(true).mode(0o700).create(&dir)?;
    // Anyone can make a folder of that name in /tmp first, and would then own the socket's path.
    let found = fs::symlink_metadata(&dir)?;
    if !found.is_dir() || found.uid() != user_id() {
        return Err(io::Error::other(format!("{} belongs to another user", dir.display())));
    }
    Ok(dir.join("nfd.sock"))
}
