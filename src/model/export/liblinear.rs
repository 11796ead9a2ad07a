//! LIBLINEAR's model file: a header, then a line of weights for each id from 1 up, then the intercept.

use std::fmt::Write;

use crate::model::{Model, Task};
use crate::problem::Loss;
use crate::rows::{Feature, Label, quoted};

/// The file has a line for every id up to the largest.
const LARGEST_ID: u64 = 1 << 26;

pub fn encode(model: &Model) -> Result<Vec<u8>, String> {
    let mut indices = Vec::new();
    for (feature, index) in model.sorted_features() {
        match feature {
            Feature::Id(id @ 1..=LARGEST_ID) => indices.push((id, index)),
            Feature::Id(id) => {
                return Err(format!(
                    "its ids run from 1 to {LARGEST_ID}, and the model has id {id}; use json, parquet or onnx"
                ));
            }
            Feature::Name(name) => {
                return Err(format!("it has no feature names, such as {}; use json, parquet or onnx", quoted(name)));
            }
        }
    }
    let solver = match model.info.loss {
        Loss::Hinge => "L2R_L1LOSS_SVC_DUAL",
        Loss::SquaredHinge => "L2R_L2LOSS_SVC",
        Loss::Logistic => "L2R_LR",
        Loss::Squared | Loss::Huber(_) => "L2R_L2LOSS_SVR",
        Loss::Absolute | Loss::Quantile(_) => "L2R_L1LOSS_SVR_DUAL",
    };
    let mut labels = model.info.classes.iter().map(whole_number).collect::<Result<Vec<_>, _>>()?;
    let classes = match (model.info.task, labels.len()) {
        (Task::Regression, _) => "nr_class 2".to_owned(),
        (_, 0 | 1) => return Err("it needs two classes, and the model has seen fewer".into()),
        (_, count) => {
            // Of two labels, a positive score means the first.
            if count == 2 {
                labels.reverse();
            }
            format!("nr_class {count}\nlabel {}", labels.join(" "))
        }
    };
    let line = |index: usize| match &model.heads[..] {
        // Two classes always share one column.
        [negative, positive] => format!("{:e} ", positive[index] - negative[index]),
        heads => heads.iter().map(|head| format!("{:e} ", head[index])).collect(),
    };
    let width = indices.last().map_or(0, |&(id, _)| id);
    let mut out = format!("solver_type {solver}\n{classes}\nnr_feature {width}\nbias 1\nw\n");
    let unseen = "0 ".repeat(if model.heads.len() == 2 { 1 } else { model.heads.len() }) + "\n";
    let mut written = 0;
    for (id, index) in indices.into_iter().chain([(width + 1, 0)]) {
        out.push_str(&unseen.repeat((id - written - 1) as usize));
        writeln!(out, "{}", line(index)).expect("a String takes any text");
        written = id;
    }
    Ok(out.into_bytes())
}

fn whole_number(label: &Label) -> Result<String, String> {
    match label {
        Label::Number(number) if f64::from(*number as i32) == *number => Ok(number.to_string()),
        _ => Err(format!(
            "its labels are whole numbers, and the model has {}; use json, parquet or onnx",
            quoted(label.to_string())
        )),
    }
}
