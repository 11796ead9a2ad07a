//! The classes that a learner has seen, and the linear function that each task needs for them.

use foldhash::HashMap;

use crate::learner::options::{ClassWeights, Options};
use crate::model::Task;
use crate::problem::Target;
use crate::rows::{Dictionary, Label, LabelCode};

#[derive(Clone, Default)]
pub struct Classes {
    /// For each label, how many labels came before it and how many rows have it.
    counts: HashMap<LabelCode, (usize, u64)>,
    /// The labels that are trained on, in order. A pinned text label has no code until a row has it.
    sorted: Vec<(Label, Option<LabelCode>)>,
    /// Stored labels outside the chosen classes. Their rows get no weight.
    left_out: Vec<LabelCode>,
}

impl Classes {
    /// Counts rows by label, and says whether the set of classes may have changed.
    pub fn count(
        &mut self,
        labels: impl Iterator<Item = (LabelCode, u64)>,
        texts: &Dictionary,
        options: &Options,
    ) -> bool {
        let before = self.counts.len();
        for (label, rows) in labels {
            let rank = self.counts.len();
            self.counts.entry(label).or_insert((rank, 0)).1 += rows;
        }
        if self.counts.len() == before && !self.sorted.is_empty() {
            return false;
        }
        let seen = self.counts.keys().map(|code| code.decode(texts));
        let mut labels: Vec<Label> = if options.classes.is_empty() { seen.collect() } else { options.classes.clone() };
        labels.sort_by(Label::order);
        labels.dedup();
        self.sorted = labels.into_iter().map(|label| (label.clone(), LabelCode::find(&label, texts))).collect();
        self.left_out = self.counts.keys().copied().filter(|&code| self.index_of(code).is_none()).collect();
        self.left_out.sort_by(|a, b| a.decode(texts).order(&b.decode(texts)));
        true
    }

    pub fn len(&self) -> usize {
        self.sorted.len()
    }

    /// Each class that a row has had, and how many have had it.
    pub fn sizes(&self) -> impl Iterator<Item = (&Label, u64)> {
        self.sorted.iter().filter_map(|(label, code)| Some((label, self.counts.get(code.as_ref()?)?.1)))
    }

    pub fn has_met(&self, label: LabelCode) -> bool {
        self.counts.contains_key(&label)
    }

    pub fn index_of(&self, label: LabelCode) -> Option<usize> {
        self.sorted.iter().position(|(_, code)| *code == Some(label))
    }

    /// A small number for a label that, unlike its index, stays the same when other classes appear.
    pub fn arrival_rank(&self, label: LabelCode) -> usize {
        self.counts.get(&label).map_or(self.counts.len(), |&(rank, _)| rank)
    }

    fn is_positive(&self, index: usize, options: &Options) -> bool {
        match &self.sorted[..] {
            _ if !options.positive.is_empty() => options.positive.contains(&self.sorted[index].0),
            // A guess, which costs only a restart if the second class proves it wrong.
            [(Label::Number(only), _)] => *only > 0.0,
            [(Label::Text(only), _)] => only == "true",
            sorted => index + 1 == sorted.len(),
        }
    }

    /// The classes as a model names them. Where several labels share a side, the sides are -1 and 1.
    pub fn names(&self, task: Task, options: &Options) -> Vec<Label> {
        let labels = self.sorted.iter().map(|(label, _)| label.clone());
        if task != Task::Binary || options.positive.is_empty() {
            return labels.collect();
        }
        let negative: Vec<Label> = labels.filter(|label| !options.positive.contains(label)).collect();
        match (&negative[..], &options.positive[..]) {
            ([negative], [positive]) => vec![negative.clone(), positive.clone()],
            _ => vec![Label::Number(-1.0), Label::Number(1.0)],
        }
    }

    /// One target for each linear function.
    pub fn targets(&self, task: Task, options: &Options) -> Vec<Target> {
        let class_weights = self.class_weights(task, options);
        let target = |is_positive: &dyn Fn(usize) -> bool| Target {
            loss: options.loss,
            positive: (0..self.len())
                .filter(|&index| is_positive(index))
                .filter_map(|index| self.sorted[index].1)
                .collect(),
            class_weights: class_weights.clone(),
            evens_lengths: false,
        };
        match task {
            Task::Multiclass => (0..self.len()).map(|class| target(&|index| index == class)).collect(),
            _ => vec![target(&|index| self.is_positive(index, options))],
        }
    }

    fn class_weights(&self, task: Task, options: &Options) -> Vec<(LabelCode, f64)> {
        let seen = |index: usize| {
            self.sorted[index].1.and_then(|code| self.counts.get(&code)).map_or(0.0, |&(_, count)| count as f64)
        };
        let side =
            |index: usize| if task == Task::Binary { usize::from(self.is_positive(index, options)) } else { index };
        let mut sides = vec![0.0; self.len().max(2)];
        for index in 0..self.len() {
            sides[side(index)] += seen(index);
        }
        let even_share = sides.iter().sum::<f64>() / sides.iter().filter(|&&rows| rows > 0.0).count() as f64;
        let factor = |(index, (label, code)): (usize, &(Label, Option<LabelCode>))| match &options.class_weights {
            ClassWeights::Balanced => Some(((*code)?, even_share / sides[side(index)])).filter(|_| seen(index) > 0.0),
            ClassWeights::Given(given) => Some(((*code)?, given.iter().find(|(other, _)| other == label)?.1)),
        };
        self.sorted.iter().enumerate().filter_map(factor).chain(self.left_out.iter().map(|&code| (code, 0.0))).collect()
    }
}
