//! The columns of one chunk, from which come first its tallies and later its rows.

use super::column::{Column, Reading};
use super::distinct::Index;
use super::grid::Grid;
use super::header::Header;
use super::kinds::Kind;
use super::records::Records;
use crate::rows::Rejection;

pub struct Scan {
    pub columns: Vec<Column>,
    /// The line of each row.
    pub lines: Vec<u64>,
    pub rejections: Vec<Rejection>,
    /// The last line that was read.
    pub end: u64,
}

impl Scan {
    /// Takes a reading for each column.
    pub fn new(records: Records<'_>, header: &Header<'_>, readings: &[Reading]) -> Self {
        let grid = Grid::cut(records, header);
        let mut index = Index::new(&grid);
        let read = |(at, &reading)| Column::read(&grid, at, reading, &mut index);
        let columns = readings.iter().enumerate().map(read).collect();
        Self { columns, lines: grid.lines, rejections: grid.rejections, end: grid.end }
    }

    /// Reads those columns again, as texts, whose numbers do not suit the kind that the whole table gave them.
    pub fn mend(&mut self, records: Records<'_>, header: &Header<'_>, kinds: impl Iterator<Item = (usize, Kind)>) {
        let unsuited: Vec<_> = kinds.filter(|&(at, kind)| !self.columns[at].suits(kind)).collect();
        if unsuited.is_empty() {
            return;
        }
        let grid = Grid::cut(records, header);
        let mut index = Index::new(&grid);
        for (at, _) in unsuited {
            self.columns[at] = Column::read(&grid, at, Reading::AllTexts, &mut index);
        }
    }

    /// About how much memory it holds.
    pub fn bytes(&self) -> usize {
        let rejection_bytes =
            |rejection: &Rejection| size_of::<Rejection>() + rejection.text.len() + rejection.fault.message.len();
        let rejections: usize = self.rejections.iter().map(rejection_bytes).sum();
        let columns: usize = self.columns.iter().map(Column::bytes).sum();
        columns + size_of_val(&self.lines[..]) + rejections
    }
}
