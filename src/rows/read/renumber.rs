//! Giving a batch's rows the places that they have in a larger stream, and leaving some out.

use super::batch::{Batch, Header};

impl Batch {
    /// Moves each row and rejection to the place that `moved` gives for its own, or drops it. The order must not change.
    pub fn renumber(&mut self, end: u64, mut moved: impl FnMut(u64) -> Option<u64>) {
        self.end = end;
        self.rejections.retain_mut(|rejection| moved(rejection.place).map(|place| rejection.place = place).is_some());
        let is_kept = |header: &mut Header| moved(header.place).map(|place| header.place = place).is_some();
        let kept: Vec<bool> = self.headers.iter_mut().map(is_kept).collect();
        if kept.contains(&false) {
            self.keep(&kept);
        }
    }

    fn keep(&mut self, kept: &[bool]) {
        let old = std::mem::replace(self, Self::empty(self.end));
        let mut trailer_start = 0;
        let mut id_start = 0;
        for (index, header) in old.headers.iter().enumerate() {
            if kept[index] {
                let span = old.row_starts[index]..old.row_starts[index + 1];
                self.columns.extend(&old.columns[span.clone()]);
                self.values.extend(&old.values[span]);
                self.row_starts.push(self.columns.len());
                self.trailers.extend(&old.trailers[trailer_start..header.trailer_end as usize]);
                self.ids += &old.ids[id_start..header.id_end as usize];
                let [trailer_end, id_end] = [self.trailers.len() as u32, self.ids.len() as u32];
                self.headers.push(Header { trailer_end, id_end, ..*header });
            }
            trailer_start = header.trailer_end as usize;
            id_start = header.id_end as usize;
        }
        self.vocabulary = old.vocabulary;
        self.rejections = old.rejections;
    }
}
