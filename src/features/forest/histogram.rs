//! Sums of gradients by bin. They are whole numbers, so one histogram less another is exact.

use std::ops::{Add, Sub};

use super::bins::{Binned, GAP};

/// What the sizes of all gradients, and all hessians, are scaled to sum to. Both leave room for rounding.
pub(super) const GRADIENT_TOTAL: f64 = (1u64 << 61) as f64;
pub(super) const HESSIAN_TOTAL: f64 = (1u64 << 31) as f64;
/// Rows are gathered this many at a time, so that their cache misses overlap and they stay cached for every column.
const BLOCK_ROWS: usize = 512;
/// The columns filled in one pass over a block. Their cells should fit in the first cache.
const PASS_COLUMNS: usize = 4;
/// The cells of a column: one for each byte, and a cache line more so that columns fall in different cache sets.
const CELLS: usize = 256 + 4;

/// The gradient, hessian and count of some rows, packed so that adding them is one instruction.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(16))]
pub(super) struct Sums {
    gradient: i64,
    /// The hessian in the high half, and the count in the low half.
    packed: u64,
}

impl Sums {
    /// One row, already scaled. Its hessian is kept above 0, so that any rows can be divided by theirs.
    #[inline]
    pub fn of_row(gradient: f64, hessian: f64) -> Self {
        let hessian = ((hessian + 0.5) as u32).max(1);
        Self { gradient: gradient as i64, packed: (u64::from(hessian) << 32) | 1 }
    }

    #[inline]
    pub fn gradient(self) -> f64 {
        self.gradient as f64
    }

    #[inline]
    pub fn hessian(self) -> f64 {
        f64::from((self.packed >> 32) as u32)
    }

    #[inline]
    pub fn rows(self) -> usize {
        self.packed as u32 as usize
    }
}

impl Add for Sums {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self { gradient: self.gradient + other.gradient, packed: self.packed + other.packed }
    }
}

impl Sub for Sums {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self { gradient: self.gradient - other.gradient, packed: self.packed - other.packed }
    }
}

pub(super) type Cells = [Sums; CELLS];

/// The sums of a leaf's rows, for each of a tree's columns in turn.
#[derive(Default)]
pub(super) struct Histogram {
    pub cells: Vec<Cells>,
}

impl Histogram {
    /// Starts afresh with `rows`. `sums` has an entry for every binned row.
    pub fn fill(&mut self, binned: &Binned, columns: &[usize], rows: &[u32], sums: &[Sums]) {
        self.cells.resize(columns.len(), [Sums::default(); CELLS]);
        for (cells, &column) in self.cells.iter_mut().zip(columns) {
            cells[..binned.columns[column].edges.len()].fill(Sums::default());
            cells[usize::from(GAP)] = Sums::default();
        }
        let width = binned.columns.len();
        let mut block = Block { width, bins: Vec::with_capacity(BLOCK_ROWS * width), sums: Vec::new() };
        for rows in rows.chunks(BLOCK_ROWS) {
            block.gather(binned, rows, sums);
            let (cell_groups, last_cells) = self.cells.as_chunks_mut::<PASS_COLUMNS>();
            let (column_groups, last_columns) = columns.as_chunks::<PASS_COLUMNS>();
            for (cells, &columns) in cell_groups.iter_mut().zip(column_groups) {
                block.add_to(cells, columns);
            }
            for (cells, &column) in last_cells.iter_mut().zip(last_columns) {
                block.add_to(std::array::from_mut(cells), [column]);
            }
        }
    }

    /// Takes out the rows of `part`.
    pub fn subtract(&mut self, part: &Self, binned: &Binned, columns: &[usize]) {
        let gap = usize::from(GAP);
        for ((cells, part), &column) in self.cells.iter_mut().zip(&part.cells).zip(columns) {
            for (cell, &part) in cells[..binned.columns[column].edges.len()].iter_mut().zip(part) {
                *cell = *cell - part;
            }
            cells[gap] = cells[gap] - part[gap];
        }
    }
}

/// Copies of some rows, side by side.
struct Block {
    width: usize,
    bins: Vec<u8>,
    sums: Vec<Sums>,
}

impl Block {
    fn gather(&mut self, binned: &Binned, rows: &[u32], sums: &[Sums]) {
        self.sums.clear();
        self.sums.extend(rows.iter().map(|&row| sums[row as usize]));
        self.bins.clear();
        for &row in rows {
            self.bins.extend_from_slice(binned.row(row));
        }
    }

    fn add_to<const N: usize>(&self, cells: &mut [Cells; N], columns: [usize; N]) {
        // Checked once here, so that the loop has no bounds checks.
        assert!(columns.iter().all(|&column| column < self.width));
        for (bins, &sums) in self.bins.chunks_exact(self.width).zip(&self.sums) {
            for (cells, &column) in cells.iter_mut().zip(&columns) {
                let cell = &mut cells[usize::from(bins[column])];
                *cell = *cell + sums;
            }
        }
    }
}
