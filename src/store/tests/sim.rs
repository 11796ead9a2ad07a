//! A disk in memory that fails on demand and knows what a power cut would leave.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};

use bytes::Bytes;

use crate::rows::Run;
use crate::store::disk::files::{Disk, DiskFile};
use crate::store::disk::mapping::Mapping;

/// Unsynced bytes reach the disk, or do not, in pieces of this size and in any order.
const SECTOR: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Write,
    Sync,
    Rename,
    /// Opening, mapping, allocating, cutting and removing.
    Other,
}

#[derive(Clone, Default)]
struct Inode {
    cached: Vec<u8>,
    durable: Vec<u8>,
    /// Offsets written since the last fsync. A failed fsync forgets them, as Linux does.
    dirty: BTreeSet<usize>,
    /// Up to here the log has lent bytes out in place, so they must never change.
    lent: usize,
}

#[derive(Clone, Default)]
pub struct State {
    inodes: Vec<Inode>,
    names: BTreeMap<PathBuf, usize>,
    durable_names: BTreeMap<PathBuf, usize>,
    /// Lets this many operations of a kind pass, and fails the next.
    pub fail_after: Option<(Operation, usize)>,
    /// Lets this many operations pass and fails all later ones, as if the process had died.
    pub die_after: Option<usize>,
    pub capacity: Option<usize>,
    pub faults: usize,
    pub mappings: usize,
    pub synced_folders: Vec<PathBuf>,
}

impl State {
    fn attempt(&mut self, operation: Operation) -> io::Result<()> {
        if let Some(left) = &mut self.die_after {
            *left = left.checked_sub(1).ok_or_else(|| io::Error::other("dead"))?;
        }
        match &mut self.fail_after {
            Some((kind, 0)) if *kind == operation => {
                self.fail_after = None;
                self.faults += 1;
                return Err(io::Error::other("injected"));
            }
            Some((kind, left)) if *kind == operation => *left -= 1,
            _ => {}
        }
        Ok(())
    }

    pub fn used(&self) -> usize {
        self.names.values().collect::<BTreeSet<_>>().into_iter().map(|&inode| self.inodes[inode].cached.len()).sum()
    }

    fn room(&self) -> usize {
        self.capacity.map_or(usize::MAX / 2, |capacity| capacity.saturating_sub(self.used()))
    }

    fn inode(&self, path: &Path) -> io::Result<usize> {
        self.names.get(path).copied().ok_or(io::ErrorKind::NotFound.into())
    }
}

#[derive(Clone, Default)]
pub struct Sim(Arc<Mutex<State>>);

impl Sim {
    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    pub fn copy(&self) -> Self {
        Self(Arc::new(Mutex::new(self.state().clone())))
    }

    /// All but the spares, whose content means nothing.
    pub fn files(&self) -> Vec<(PathBuf, Vec<u8>)> {
        let state = self.state();
        let names = state.names.iter().filter(|(path, _)| path.extension().is_none_or(|ending| ending != "spare"));
        names.map(|(path, &inode)| (path.clone(), state.inodes[inode].cached.clone())).collect()
    }

    pub fn edit(&self, path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
        let mut state = self.state();
        let inode = state.inode(path).unwrap();
        state.inodes[inode].lent = 0;
        change(&mut state.inodes[inode].cached);
        state.inodes[inode].durable = state.inodes[inode].cached.clone();
    }

    pub fn heal(&self) {
        let mut state = self.state();
        state.fail_after = None;
        state.die_after = None;
        state.capacity = None;
    }

    /// Keeps what was synced, and a random part of the rest.
    pub fn cut_power(&self, random: &mut fastrand::Rng) {
        let state = &mut *self.state();
        let survival = [0.0, 0.5, 1.0][random.usize(..3)];
        for Inode { cached, durable, dirty, .. } in &mut state.inodes {
            let len = random.usize(cached.len().min(durable.len())..=cached.len().max(durable.len()));
            durable.resize(if survival == 1.0 { cached.len() } else { len }, 0);
            let lands: Vec<bool> = (0..=cached.len() / SECTOR).map(|_| random.f64() < survival).collect();
            for at in std::mem::take(dirty).into_iter().filter(|&at| at < cached.len() && lands[at / SECTOR]) {
                if let Some(byte) = durable.get_mut(at) {
                    *byte = cached[at];
                }
            }
            cached.clone_from(durable);
        }
        for path in state.names.keys().chain(state.durable_names.keys()).cloned().collect::<BTreeSet<_>>() {
            if random.f64() < survival {
                match state.names.get(&path) {
                    Some(&inode) => state.durable_names.insert(path, inode),
                    None => state.durable_names.remove(&path),
                };
            }
        }
        state.names = state.durable_names.clone();
    }
}

impl Disk for Sim {
    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        let child = |path: &PathBuf| Some(folder.join(path.strip_prefix(folder).ok()?.components().next()?));
        Ok(self.state().names.keys().filter_map(child).collect::<BTreeSet<_>>().into_iter().collect())
    }

    fn create_folder(&self, _: &Path) -> io::Result<()> {
        self.state().attempt(Operation::Other)
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        let state = &mut *self.state();
        state.attempt(Operation::Sync)?;
        state.synced_folders.push(folder.to_owned());
        state.durable_names.retain(|path, _| path.parent() != Some(folder));
        state.durable_names.extend(
            state
                .names
                .iter()
                .filter(|(path, _)| path.parent() == Some(folder))
                .map(|(path, inode)| (path.clone(), *inode)),
        );
        Ok(())
    }

    fn open(&self, path: &Path) -> io::Result<Box<dyn DiskFile>> {
        let state = &mut *self.state();
        state.attempt(Operation::Other)?;
        let inode = *state.names.entry(path.to_owned()).or_insert_with(|| {
            state.inodes.push(Inode::default());
            state.inodes.len() - 1
        });
        Ok(Box::new(SimFile(self.clone(), inode)))
    }

    fn read(&self, path: &Path) -> io::Result<Bytes> {
        let state = self.state();
        Ok(Run::aligned_copy(&state.inodes[state.inode(path)?].cached))
    }

    fn map(&self, path: &Path, ahead: usize) -> io::Result<Box<dyn Mapping>> {
        let mut state = self.state();
        state.attempt(Operation::Other)?;
        state.mappings += 1;
        let inode = state.inode(path)?;
        let reach = state.inodes[inode].cached.len() + ahead;
        Ok(Box::new(SimMapping { disk: self.clone(), inode, reach, is_for_appends: ahead > 0 }))
    }

    fn has_other_name(&self, path: &Path) -> bool {
        let state = self.state();
        state.inode(path).is_ok_and(|inode| state.names.values().filter(|&&other| other == inode).count() > 1)
    }

    fn copy_owner(&self, _: &Path, _: &Path) -> io::Result<()> {
        self.state().attempt(Operation::Other)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let state = &mut *self.state();
        state.attempt(Operation::Rename)?;
        if let Some(inode) = state.names.remove(from) {
            state.names.insert(to.to_owned(), inode);
            return Ok(());
        }
        // A folder moves in one piece, with whatever of it is durable.
        for names in [&mut state.names, &mut state.durable_names] {
            *names = std::mem::take(names)
                .into_iter()
                .map(|(path, inode)| (path.strip_prefix(from).map_or(path.clone(), |rest| to.join(rest)), inode))
                .collect();
        }
        Ok(())
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let mut state = self.state();
        state.attempt(Operation::Other)?;
        state.names.remove(path).map(drop).ok_or(io::ErrorKind::NotFound.into())
    }
}

struct SimMapping {
    disk: Sim,
    inode: usize,
    reach: usize,
    is_for_appends: bool,
}

impl Mapping for SimMapping {
    fn reach(&self) -> usize {
        self.reach
    }

    unsafe fn slice(&self, range: Range<usize>) -> Bytes {
        let inode = &mut self.disk.state().inodes[self.inode];
        assert!(range.end <= self.reach);
        if self.is_for_appends {
            assert_eq!(inode.cached[range.clone()], inode.durable[range.clone()], "only committed bytes are lent");
            inode.lent = range.end;
        }
        Run::aligned_copy(&inode.cached[range])
    }
}

struct SimFile(Sim, usize);

impl DiskFile for SimFile {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let state = &mut *self.0.state();
        let offset = offset as usize;
        if state.die_after == Some(0) {
            return Err(io::Error::other("dead"));
        }
        let room = state.room() + state.inodes[self.1].cached.len().saturating_sub(offset);
        let outcome = state.attempt(Operation::Write).and(if bytes.len() > room {
            Err(io::ErrorKind::StorageFull.into())
        } else {
            Ok(())
        });
        // A failed write leaves part of itself behind.
        let written = if outcome.is_ok() { bytes.len() } else { room.min(bytes.len() * 2 / 3) };
        let Inode { cached, dirty, lent, .. } = &mut state.inodes[self.1];
        assert!(offset >= *lent || cached[offset..].starts_with(bytes), "lent bytes are changed");
        cached.resize(cached.len().max(offset + written), 0);
        cached[offset..offset + written].copy_from_slice(&bytes[..written]);
        dirty.extend(offset..offset + written);
        outcome
    }

    fn allocate(&mut self, len: u64) -> io::Result<()> {
        let mut state = self.0.state();
        state.attempt(Operation::Other)?;
        let room = state.room();
        let cached = &mut state.inodes[self.1].cached;
        if len as usize > cached.len() + room {
            return Err(io::ErrorKind::StorageFull.into());
        }
        cached.resize(cached.len().max(len as usize), 0);
        Ok(())
    }

    fn truncate(&mut self, len: u64) -> io::Result<()> {
        let mut state = self.0.state();
        state.attempt(Operation::Other)?;
        assert!(len as usize >= state.inodes[self.1].lent, "lent bytes are cut");
        state.inodes[self.1].cached.resize(len as usize, 0);
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        let state = &mut *self.0.state();
        if state.die_after == Some(0) {
            return Err(io::Error::other("dead"));
        }
        let outcome = state.attempt(Operation::Sync);
        let Inode { cached, durable, dirty, .. } = &mut state.inodes[self.1];
        let dirty = std::mem::take(dirty);
        outcome?;
        durable.resize(cached.len(), 0);
        for at in dirty.into_iter().filter(|&at| at < cached.len()) {
            durable[at] = cached[at];
        }
        Ok(())
    }
}
