//! Arrow's casts, with loops of our own for those that ordinary tables need.
//!
//! The `arrow-cast` crate has a loop for every pair of types, and optimising them all would take a quarter of a
//! first build. So it is built unoptimised, and serves only the rare pairs.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{
    ArrowPrimitiveType, Date32Type, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type, Int64Type,
    TimestampMicrosecondType, TimestampMillisecondType, TimestampNanosecondType, TimestampSecondType, UInt8Type,
    UInt16Type, UInt32Type, UInt64Type,
};
use arrow_array::{Array, ArrayRef, Float64Array, StringViewArray};
use arrow_schema::{ArrowError, DataType, TimeUnit};

const DAY_MILLIS: i64 = 86_400_000;

/// As [`arrow_cast::cast`]: a value that does not fit becomes a null.
pub fn cast(array: &ArrayRef, to: &DataType) -> Result<ArrayRef, ArrowError> {
    quick_cast(array, to).map_or_else(|| arrow_cast::cast(array, to), Ok)
}

fn map<F: ArrowPrimitiveType, T: ArrowPrimitiveType>(
    array: &ArrayRef,
    each: impl Fn(F::Native) -> T::Native,
) -> ArrayRef {
    Arc::new(array.as_primitive::<F>().unary::<_, T>(each))
}

fn try_map<F: ArrowPrimitiveType, T: ArrowPrimitiveType>(
    array: &ArrayRef,
    each: impl Fn(F::Native) -> Option<T::Native>,
) -> ArrayRef {
    Arc::new(array.as_primitive::<F>().unary_opt::<_, T>(each))
}

fn quick_cast(array: &ArrayRef, to: &DataType) -> Option<ArrayRef> {
    use DataType::*;
    type Millis = TimestampMillisecondType;
    Some(match (array.data_type(), to) {
        (Int8, Float64) => map::<Int8Type, Float64Type>(array, f64::from),
        (Int16, Float64) => map::<Int16Type, Float64Type>(array, f64::from),
        (Int32, Float64) => map::<Int32Type, Float64Type>(array, f64::from),
        (Int64, Float64) => map::<Int64Type, Float64Type>(array, |number| number as f64),
        (UInt8, Float64) => map::<UInt8Type, Float64Type>(array, f64::from),
        (UInt16, Float64) => map::<UInt16Type, Float64Type>(array, f64::from),
        (UInt32, Float64) => map::<UInt32Type, Float64Type>(array, f64::from),
        (UInt64, Float64) => map::<UInt64Type, Float64Type>(array, |number| number as f64),
        (Float32, Float64) => map::<Float32Type, Float64Type>(array, f64::from),
        (Float64, Float32) => map::<Float64Type, Float32Type>(array, |number| number as f32),
        (Boolean, Float64) => {
            Arc::new(array.as_boolean().iter().map(|flag| flag.map(f64::from)).collect::<Float64Array>())
        }
        (Int16, Int32) => map::<Int16Type, Int32Type>(array, i32::from),
        (UInt16, Int32) => map::<UInt16Type, Int32Type>(array, i32::from),
        (Int32, Int64) => map::<Int32Type, Int64Type>(array, i64::from),
        (Int64, Int32) => try_map::<Int64Type, Int32Type>(array, |id| id.try_into().ok()),
        (UInt32, Int32) => try_map::<UInt32Type, Int32Type>(array, |id| id.try_into().ok()),
        (UInt64, Int32) => try_map::<UInt64Type, Int32Type>(array, |id| id.try_into().ok()),
        (from, Timestamp(TimeUnit::Millisecond, None)) => match from {
            Date32 => map::<Date32Type, Millis>(array, |day| i64::from(day) * DAY_MILLIS),
            Timestamp(TimeUnit::Second, _) => {
                try_map::<TimestampSecondType, Millis>(array, |time| time.checked_mul(1000))
            }
            Timestamp(TimeUnit::Microsecond, _) => map::<TimestampMicrosecondType, Millis>(array, |time| time / 1000),
            Timestamp(TimeUnit::Nanosecond, _) => {
                map::<TimestampNanosecondType, Millis>(array, |time| time / 1_000_000)
            }
            _ => return None,
        },
        (Utf8, Utf8View) => Arc::new(StringViewArray::from(array.as_string::<i32>())),
        (LargeUtf8, Utf8View) => Arc::new(StringViewArray::from(array.as_string::<i64>())),
        (Boolean, Utf8View) => {
            let words = array.as_boolean().iter().map(|flag| flag.map(|flag| if flag { "true" } else { "false" }));
            Arc::new(words.collect::<StringViewArray>())
        }
        (Dictionary(_, values), Utf8View) if matches!(**values, Utf8 | LargeUtf8 | Utf8View) => look_up(array)?,
        _ => return None,
    })
}

/// A dictionary's text for each of its keys.
fn look_up(array: &ArrayRef) -> Option<ArrayRef> {
    let dictionary = array.as_any_dictionary();
    let texts = cast(dictionary.values(), &DataType::Utf8View).ok().filter(|texts| !texts.is_empty())?;
    let texts = texts.as_string_view();
    let keys = dictionary.normalized_keys().into_iter().enumerate();
    let text = |(row, key)| (dictionary.keys().is_valid(row) && texts.is_valid(key)).then(|| texts.value(key));
    Some(Arc::new(keys.map(text).collect::<StringViewArray>()))
}

#[cfg(test)]
mod tests {
    use DataType::*;
    use arrow_array::Int64Array;

    use super::*;

    #[test]
    fn each_quick_cast_is_arrows_own() {
        let numbers: ArrayRef =
            Arc::new(Int64Array::from(vec![Some(7), None, Some(0), Some(-1500), Some(i64::MAX), Some(1)]));
        let times = [TimeUnit::Second, TimeUnit::Microsecond, TimeUnit::Nanosecond].map(|unit| Timestamp(unit, None));
        let others = [Boolean, Date32, Utf8, LargeUtf8, Dictionary(Box::new(Int8), Box::new(Utf8))];
        let mut checked = 0;
        for from in [Int8, Int16, Int32, Int64, UInt8, UInt16, UInt32, UInt64, Float32, Float64]
            .iter()
            .chain(&times)
            .chain(&others)
        {
            let array = arrow_cast::cast(&numbers, from).unwrap().slice(1, 5);
            for to in [Float64, Float32, Int32, Int64, Utf8View, Timestamp(TimeUnit::Millisecond, None)] {
                if let Some(quick) = quick_cast(&array, &to) {
                    assert_eq!(&quick, &arrow_cast::cast(&array, &to).unwrap(), "{from} to {to}");
                    checked += 1;
                }
            }
        }
        assert_eq!(checked, 25);
    }
}
