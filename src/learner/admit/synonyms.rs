//! Labels that are one class, spelled in two ways.

use crate::rows::Label;

/// Pairs of words for no and yes.
const ANSWERS: [[&str; 2]; 4] = [["false", "true"], ["no", "yes"], ["No", "Yes"], ["NO", "YES"]];

/// Whether a label says yes or no, if it says either.
fn answer(label: &Label) -> Option<bool> {
    match label {
        Label::Number(number) => [0.0, -1.0, 1.0].contains(number).then_some(*number > 0.0),
        Label::Text(text) => ANSWERS
            .iter()
            .find_map(|pair| pair.iter().position(|word| word.eq_ignore_ascii_case(text)))
            .map(|at| at == 1),
    }
}

/// `label` in the spelling of `classes`, if all say yes or no. Two numbers are never taken for each other here.
pub fn same_answer(label: &Label, classes: &[Label]) -> Option<Label> {
    let is_yes = answer(label)?;
    let answers: Vec<bool> = classes.iter().map(answer).collect::<Option<_>>()?;
    let same = match (&answers[..], classes) {
        ([first, second], _) if first != second => classes[usize::from(*second == is_yes)].clone(),
        ([only], [class]) if *only == is_yes => class.clone(),
        (_, [Label::Number(_)]) => Label::Number(f64::from(is_yes)),
        (_, [Label::Text(word)]) => {
            Label::Text(ANSWERS.iter().find(|pair| pair.contains(&word.as_str()))?[usize::from(is_yes)].to_owned())
        }
        _ => return None,
    };
    (!matches!((label, &same), (Label::Number(_), Label::Number(_)))).then_some(same)
}

/// The class that differs from `label` only in the case of its letters.
pub fn same_letters<'a>(label: &Label, classes: &'a [Label]) -> Option<&'a Label> {
    let Label::Text(text) = label else { return None };
    classes.iter().find(|class| matches!(class, Label::Text(other) if other != text && lower(other).eq(lower(text))))
}

fn lower(text: &str) -> impl Iterator<Item = char> {
    text.chars().flat_map(char::to_lowercase)
}

/// 0 for -1 beside 1, or -1 for 0.
pub fn same_negative<'a>(label: &Label, classes: &'a [Label]) -> Option<&'a Label> {
    match (label, classes) {
        (Label::Number(new), [old @ Label::Number(low), Label::Number(1.0)]) => {
            [(0.0, -1.0), (-1.0, 0.0)].contains(&(*new, *low)).then_some(old)
        }
        _ => None,
    }
}
