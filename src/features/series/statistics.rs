//! Small sums over a series' points.

use crate::processor::Width;

/// The sum of `term` over pairs, with eight sums side by side, which the compiler may not arrange by itself.
#[inline(always)]
fn sum_of_pairs(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let len = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) = (a[..len].as_chunks::<8>(), b[..len].as_chunks::<8>());
    let sums = Width::widest().run(
        #[inline(always)]
        || {
            let mut sums = [0.0; 8];
            for (a, b) in a.iter().zip(b) {
                for lane in 0..8 {
                    sums[lane] += term(a[lane], b[lane]);
                }
            }
            sums
        },
    );
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(&a, &b)| term(a, b)).sum::<f64>()
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum_of_pairs(a, b, |a, b| a * b)
}

pub fn mean(values: &[f64]) -> f64 {
    sum_of_pairs(values, values, |value, _| value) / values.len().max(1) as f64
}

/// The mean size of the change from one value to the next.
pub fn mean_move(values: &[f64]) -> f64 {
    let later = values.get(1..).unwrap_or_default();
    sum_of_pairs(values, later, |earlier, later| (later - earlier).abs()) / later.len().max(1) as f64
}

/// The last `count` values, or all if they are fewer.
pub fn last<T>(values: &[T], count: usize) -> &[T] {
    &values[values.len().saturating_sub(count)..]
}

/// The value at this level, between its two neighbours. It reorders the values, and is 0 if there are none.
pub fn quantile(values: &mut [f64], level: f64) -> f64 {
    if values.is_empty() {
        return 0.0;
    }
    let rank = level * (values.len() - 1) as f64;
    let (_, &mut low, above) = values.select_nth_unstable_by(rank as usize, f64::total_cmp);
    if rank.fract() == 0.0 {
        return low;
    }
    low + rank.fract() * (above.iter().copied().fold(f64::INFINITY, f64::min) - low)
}

pub fn median(values: &mut [f64]) -> f64 {
    quantile(values, 0.5)
}

/// Of the least-squares line.
pub fn slope(values: &[f64]) -> f64 {
    let len = values.len() as f64;
    let centre = (len - 1.0) / 2.0;
    let first = values.first().copied().unwrap_or(0.0);
    let products: f64 = values.iter().enumerate().map(|(at, value)| (at as f64 - centre) * (value - first)).sum();
    if len > 1.0 { 12.0 * products / (len * (len * len - 1.0)) } else { 0.0 }
}

pub fn differences(values: &[f64], lag: usize) -> Vec<f64> {
    values.iter().zip(&values[lag.min(values.len())..]).map(|(earlier, later)| later - earlier).collect()
}

/// Entry `at` is the sum of the values before `at`, each less the first so that no digits are lost.
pub fn running_sums(values: &[f64]) -> Vec<f64> {
    let mut sum = 0.0;
    let sums = values.iter().map(|value| {
        sum += value - values[0];
        sum
    });
    [0.0].into_iter().chain(sums).collect()
}

/// The mean of `width` points about each. An even width takes half of each end. Near the ends it is that of the
/// nearest whole window.
pub fn moving_mean(values: &[f64], width: usize) -> Vec<f64> {
    let half = width / 2;
    if values.len() <= 2 * half {
        return vec![mean(values); values.len()];
    }
    let sums = running_sums(values);
    let share = 0.5 / width as f64;
    let mut means = vec![0.0; values.len()];
    let end = values.len() - half;
    for (start, mean) in means[half..end].iter_mut().enumerate() {
        let later = start + 1 - width % 2;
        *mean = values[0] + share * (sums[start + width] - sums[start] + sums[later + width] - sums[later]);
    }
    let (first, last) = (means[half], means[end - 1]);
    means[..half].fill(first);
    means[end..].fill(last);
    means
}

/// Replaces each value that is not known by the line between its known neighbours, or by the nearest one.
pub fn interpolate(values: &mut [f64], is_known: &[bool]) {
    let mut before = None;
    for at in (0..values.len()).filter(|&at| is_known[at]) {
        let start = before.map_or(0, |before| before + 1);
        let from = values[before.unwrap_or(at)];
        for gap in start..at {
            values[gap] = from + (values[at] - from) * (gap + 1 - start) as f64 / (at + 1 - start) as f64;
        }
        before = Some(at);
    }
    if let Some(last) = before {
        let value = values[last];
        values[last..].fill(value);
    }
}

/// The nearest values that never fall, by pooling adjacent violators.
pub fn rising(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut pools: Vec<(f64, usize)> = Vec::new();
    for value in values {
        let (mut mean, mut count) = (value, 1);
        while let Some((before, more)) = pools.pop_if(|(before, _)| *before > mean) {
            count += more;
            mean += (before - mean) * more as f64 / count as f64;
        }
        pools.push((mean, count));
    }
    pools.into_iter().flat_map(|(mean, count)| std::iter::repeat_n(mean, count)).collect()
}

/// The share of an estimate to keep, given its square and what noise alone would make of that.
pub fn trust(square: f64, noise: f64) -> f64 {
    if square > noise { 1.0 - noise / square } else { 0.0 }
}
