//! What each preset's parts make of S5 and S6, on a sample that only counts its rows.

use super::Solver;
use crate::problem::{DualPoint, Joining, Means, Problem, Rounded, Sample, Size, Stale, Summing, Sweep};
use crate::solver::settings::{Preset, Settings};

struct RowCount(Size);

impl Sample for RowCount {
    fn size(&self) -> Size {
        self.0
    }
    fn admit(&mut self, rows: usize, _: Joining) {
        self.0.working += rows;
    }
    fn evaluate(&mut self, _: &[f64], _: Stale) -> Means {
        unreachable!()
    }
    fn measure(&mut self, _: &[f64]) -> Rounded {
        unreachable!()
    }
    fn aim(&mut self, _: &[f64]) -> Means {
        unreachable!()
    }
    fn loss_toward(&mut self, _: f64) -> f64 {
        unreachable!()
    }
    fn advance(&mut self, _: f64) {
        unreachable!()
    }
    fn scale(&mut self, _: f64, _: f64) -> Means {
        unreachable!()
    }
    fn take_slopes(&mut self, _: &mut [f64]) -> usize {
        unreachable!()
    }
    fn lean_kinks(&mut self, _: &[f64], _: &mut [f64]) {
        unreachable!()
    }
    fn sweep(&mut self, _: &Sweep<'_>, _: &mut [f64]) {
        unreachable!()
    }
    fn split_duals(&mut self, _: usize, _: Summing) -> [DualPoint; 2] {
        unreachable!()
    }
}

fn waiting_rows(working: usize) -> RowCount {
    RowCount(Size { working, stored: 16_000, ..Size::default() })
}

#[test]
fn only_the_practical_sample_grows_between_steps_and_only_once() {
    let problem = Problem { penalty: vec![0.0], ..Problem::default() };
    for (preset, sizes) in [(Preset::Paper, [1600, 1600, 1600]), (Preset::Practical, [2000, 4000, 4000])] {
        let mut solver = Solver::new(Settings::of(preset));
        let mut sample = waiting_rows(0);
        for size in sizes {
            solver.prepare(&problem, &mut sample);
            assert_eq!(sample.size().working, size, "{preset:?}");
        }
    }
}

#[test]
fn only_the_practical_sample_grows_after_a_long_step_once_it_has_no_more_to_gain() {
    for (preset, grows) in [(Preset::Paper, false), (Preset::Practical, true)] {
        let mut solver = Solver::new(Settings::of(preset));
        let mut sample = waiting_rows(1000);
        solver.theta = 5.0;
        solver.best.offer(&[0.0], Rounded::exact(1.0), 1.0);
        assert!(!solver.enlarge(&mut sample), "{preset:?}");
        solver.best.exhaust();
        assert_eq!(solver.enlarge(&mut sample), grows, "{preset:?}");
    }
}

#[test]
fn the_practical_allowance_of_ada_is_a_share_of_the_objective() {
    for (preset, reference) in [(Preset::Paper, 8.5), (Preset::Practical, 12.0)] {
        let mut solver = Solver::new(Settings::of(preset));
        solver.at.k = 1;
        assert_eq!(solver.next_reference(8.0), reference, "{preset:?}");
    }
}
