//! Adding nodes and constants to a graph.

use super::proto::{self, Attribute, DOUBLE, FLOAT, Graph, INT64, Tensor};

/// A tensor's declaration. Each dimension is a number, or a name if it may vary.
pub fn value(name: &str, elem_type: i32, dimensions: &[&str]) -> proto::ValueInfo {
    let dimension = |text: &&str| proto::Dimension {
        dim_value: text.parse().ok(),
        dim_param: text.parse::<i64>().is_err().then(|| text.to_string()),
    };
    let shape = Some(proto::Shape { dim: dimensions.iter().map(dimension).collect() });
    proto::ValueInfo {
        name: name.into(),
        kind: Some(proto::Type { tensor_type: Some(proto::TensorType { elem_type, shape }) }),
    }
}

impl Graph {
    pub fn node(&mut self, operator: &str, inputs: &[&str], output: &str, attributes: &[(&str, i64)]) {
        self.node.push(proto::Node {
            input: inputs.iter().map(ToString::to_string).collect(),
            output: vec![output.into()],
            op_type: operator.into(),
            attribute: attributes.iter().map(|&(name, int)| Attribute::of_int(name, int)).collect(),
            domain: None,
        });
    }

    pub fn constant(&mut self, name: &str, dims: &[usize], tensor: Tensor) {
        self.initializer.push(Tensor {
            name: name.into(),
            dims: dims.iter().map(|&size| size as i64).collect(),
            ..tensor
        });
    }

    pub fn doubles(&mut self, name: &str, dims: &[usize], double_data: Vec<f64>) {
        self.constant(name, dims, Tensor { data_type: DOUBLE, double_data, ..Tensor::default() });
    }

    pub fn integer(&mut self, name: &str, number: usize) {
        self.constant(name, &[1], Tensor { data_type: INT64, int64_data: vec![number as i64], ..Tensor::default() });
    }

    /// A name that no other tensor has, once a node or a constant has been added under it.
    pub fn new_name(&self) -> String {
        format!("t{}", self.node.len() + self.initializer.len())
    }

    /// Adds a node, and returns the name of its output.
    pub fn apply(&mut self, operator: &str, inputs: &[&str], attributes: &[(&str, i64)]) -> String {
        let output = self.new_name();
        self.node(operator, inputs, &output, attributes);
        output
    }

    pub fn cast(&mut self, input: &str, to: i32) -> String {
        self.apply("Cast", &[input], &[("to", to.into())])
    }

    /// Adds a constant, and returns its name.
    pub fn float(&mut self, number: f32) -> String {
        let name = self.new_name();
        self.constant(&name, &[], Tensor { data_type: FLOAT, float_data: vec![number], ..Tensor::default() });
        name
    }

    /// Adds a constant with this many columns, and returns its name.
    pub fn matrix(&mut self, columns: usize, numbers: Vec<f64>) -> String {
        let name = self.new_name();
        self.doubles(&name, &[numbers.len() / columns.max(1), columns], numbers);
        name
    }
}
