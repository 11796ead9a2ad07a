//! Codes for "missing", such as -9999: a few values that are repeated, far from all the others.

/// A code lies this many times as far from the middle as any value that is near the rest.
const DISTANCE: f64 = 8.0;
/// Rarer values are left to the range, which finds them anyway.
const LEAST_SHARE: f64 = 0.005;
/// More repeated values than this are a level of their own.
const MOST_CODES: usize = 4;
/// Any value can be a code beside this many distinct ones, while codes make up no more than this share.
const LEAST_DISTINCT: usize = 10;
const GREATEST_SHARE: f64 = 0.35;
/// A customary code needs no such evidence. But where it is nearly all of a column, it says more than the rest does.
const GREATEST_CUSTOMARY_SHARE: f64 = 0.8;

/// The values, in rising order, that are not codes.
pub fn without_codes(sorted: &[f64]) -> Vec<f64> {
    let codes = codes(sorted);
    sorted.iter().copied().filter(|value| !codes.contains(value)).collect()
}

fn codes(sorted: &[f64]) -> Vec<f64> {
    let groups = || sorted.chunk_by(|a, b| a == b);
    // Each value counts once here, so that a common code does not draw the middle to itself.
    let distinct: Vec<f64> = groups().map(|group| group[0]).filter(|&value| !is_customary(value)).collect();
    let Some(&middle) = distinct.get(distinct.len() / 2) else { return Vec::new() };
    let limit = DISTANCE * extent(&distinct, middle);
    let is_far = |value: f64| (value - middle).abs() > limit;
    let share = |count: usize| count as f64 / sorted.len() as f64;
    let mut far: Vec<&[f64]> =
        groups().filter(|group| is_far(group[0]) && group.len() > 1 && share(group.len()) >= LEAST_SHARE).collect();
    let share_of = |groups: &[&[f64]]| share(groups.iter().map(|group| group.len()).sum());
    let has_many_values = distinct.iter().filter(|&&value| !is_far(value)).count() >= LEAST_DISTINCT;
    if !has_many_values || far.len() > MOST_CODES || share_of(&far) > GREATEST_SHARE {
        far.retain(|group| is_customary(group[0]));
    }
    if share_of(&far) > GREATEST_CUSTOMARY_SHARE {
        far.clear();
    }
    far.iter().map(|group| group[0]).collect()
}

/// How far from `middle` the values reach before a wide, empty stretch.
fn extent(distinct: &[f64], middle: f64) -> f64 {
    let mut distances: Vec<f64> = distinct.iter().map(|value| (value - middle).abs()).collect();
    distances.sort_unstable_by(f64::total_cmp);
    // From the nearest quarter, since among few values the slips may be half.
    let mut furthest = distances.get(distances.len().div_ceil(4)).copied().unwrap_or(middle.abs());
    for distance in distances {
        if distance <= DISTANCE * furthest {
            furthest = furthest.max(distance);
        }
    }
    furthest
}

/// Nines, or the end of an integer type. 99 is too often a real value.
fn is_customary(value: f64) -> bool {
    const SIZES: [f32; 14] = [
        999.0,
        999.9,
        999.99,
        9999.0,
        9999.9,
        9999.99,
        99_999.0,
        99_999.9,
        999_999.0,
        9_999_999.0,
        32_767.0,
        32_768.0,
        65_535.0,
        i32::MAX as f32,
    ];
    let value = value as f32;
    SIZES.contains(&value.abs()) || [-99.0, -99.9, -99.99].contains(&value)
}
