//! Which values of a column are ordinary.
//!
//! A value is an outlier only if a wide, empty stretch parts it from the rest. So a heavy tail or a trend is ordinary,
//! and a typing error or a code such as -9999 is not.

use super::codes::without_codes;

/// Fewer values than this say too little about a range.
const LEAST_VALUES: usize = 12;
/// Values that make up more of a column than this are ordinary wherever they lie, as after a change of level.
const OUTLIER_SHARE: f64 = 0.05;
/// A value is an outlier at this many times the distance from the median of the furthest ordinary one. That is about
/// 14 standard deviations of a normal column. Less would blunt more errors, and cut off more real extremes.
const REACH: f64 = 4.0;
/// The same for the heaviest tails, and for a column with no spread to go by.
const GREATEST_REACH: f64 = 100.0;
/// How far the 95th percentile of a normal column lies from its median, over how far the 80th does.
const NORMAL_TAIL: f64 = 2.0;
/// The furthest of only this many values says half as much as it seems to.
const FEW_VALUES: f64 = 30.0;

/// The least and the greatest ordinary value, given a sample in rising order. `None` if it is too small to tell.
pub fn ordinary_range(sorted: &[f64]) -> Option<(f64, f64)> {
    let values = without_codes(sorted);
    if values.len() < LEAST_VALUES {
        return None;
    }
    let median = values[values.len() / 2];
    let above: Vec<f64> = values.iter().map(|value| (value - median).max(0.0)).collect();
    let below: Vec<f64> = values.iter().rev().map(|value| (median - value).max(0.0)).collect();
    let spread = quantile(&above, 0.8).max(quantile(&below, 0.8));
    let least = if spread > 0.0 { spread } else { median.abs() };
    Some((median - limit(&below, least), median + limit(&above, least)))
}

fn quantile(sorted: &[f64], level: f64) -> f64 {
    sorted[(level * (sorted.len() - 1) as f64) as usize]
}

/// How far from the median one side's ordinary values may lie. The side reaches `least` in any case.
fn limit(distances: &[f64], least: f64) -> f64 {
    let tail = quantile(distances, 1.0 - OUTLIER_SHARE);
    let body = quantile(distances, 0.8);
    let heaviness = if body > 0.0 { (tail / body / NORMAL_TAIL).max(1.0) } else { f64::INFINITY };
    let reach = (REACH * heaviness.powi(3) * (1.0 + FEW_VALUES / distances.len() as f64)).min(GREATEST_REACH);
    let mut furthest = tail.max(least);
    for &distance in distances {
        if distance <= reach * furthest {
            furthest = furthest.max(distance);
        }
    }
    reach * furthest
}

#[cfg(test)]
mod tests {
    use super::*;

    fn range_of(mut values: Vec<f64>) -> (f64, f64) {
        values.sort_by(f64::total_cmp);
        ordinary_range(&values).unwrap()
    }

    fn normal(random: &mut fastrand::Rng) -> f64 {
        (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (std::f64::consts::TAU * random.f64()).cos()
    }

    #[test]
    fn heavy_tails_trends_levels_and_rare_codes_are_ordinary() {
        let columns: [fn(usize, &mut fastrand::Rng) -> f64; 7] = [
            |_, random| normal(random),
            |_, random| (2.0 * normal(random)).exp(),
            |_, random| (1.0 - random.f64()).powf(-0.7),
            |row, _| 1.002f64.powi(row as i32),
            |row, random| if row % 10 == 0 { 1e6 } else { 0.0 } + normal(random),
            |row, _| if row % 500 == 0 { 7.0 } else { 1.0 },
            |_, random| (-(1.0 - random.f64()).ln()).floor() + 1.0,
        ];
        for (kind, column) in columns.into_iter().enumerate() {
            for seed in 0..20 {
                let mut random = fastrand::Rng::with_seed(seed);
                let values: Vec<f64> = (0..2000).map(|row| column(row, &mut random)).collect();
                let (low, high) = range_of(values.clone());
                assert!(values.iter().all(|value| (low..=high).contains(value)), "{kind} {seed}: {low} to {high}");
            }
        }
    }

    #[test]
    fn errors_and_codes_are_outlier_however_large_and_up_to_a_third_of_a_column() {
        let mut random = fastrand::Rng::with_seed(1);
        for (outlier, count) in [(0.0, 1), (101_300.0, 60), (-9999.0, 1), (-9999.0, 600), (1e30, 3), (9999.0, 200)] {
            let values = (0..2000).map(|row| if row < count { outlier } else { 1013.0 + 6.0 * normal(&mut random) });
            let (low, high) = range_of(values.collect());
            assert!((800.0..980.0).contains(&low) && (1046.0..1226.0).contains(&high), "{outlier}: {low} to {high}");
        }
    }

    #[test]
    fn codes_are_outlier_beside_each_other_beside_a_slip_and_among_few_values() {
        let mut random = fastrand::Rng::with_seed(2);
        let columns: [fn(&mut fastrand::Rng) -> f64; 3] =
            [normal, |random| random.u8(1..6).into(), |random| random.u8(1..3).into()];
        let mixes: [&[(f64, usize)]; 5] = [
            &[(-9999.0, 150), (-999.0, 150)],
            &[(9999.0, 150), (-999.0, 150)],
            &[(-9999.0, 200), (1e6, 1), (-1e6, 2)],
            &[(-9999.0, 1400)],
            &[(999.9f32 as f64, 200), (-32768.0, 200)],
        ];
        for column in columns {
            for mix in mixes {
                let ordinary: Vec<f64> = (0..1000).map(|_| column(&mut random)).collect();
                let outlier = mix.iter().flat_map(|&(value, count)| std::iter::repeat_n(value, count));
                let (low, high) = range_of(outlier.chain(ordinary.iter().copied()).collect());
                assert!(mix.iter().all(|(value, _)| !(low..=high).contains(value)), "{mix:?}: {low} to {high}");
                assert!(ordinary.iter().all(|value| (low..=high).contains(value)), "{mix:?}: {low} to {high}");
            }
        }
    }

    #[test]
    fn a_far_value_among_few_is_ordinary_unless_it_is_spelled_as_a_code() {
        let (_, high) = range_of([1.0, 2.0, 5.0, 500.0].repeat(100));
        assert!(high > 500.0);
    }
}
