//! What makes two runs the same run.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::hex;

/// All that decides a run's answer, but for its end.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Identity {
    pub model: String,
    pub parameters: Value,
    pub seed: u64,
    /// That of `prepare`, in a branch with another seed: the states were made for what it drew.
    #[serde(default)]
    pub setup_seed: Option<u64>,
    /// If the run was given one.
    #[serde(default)]
    pub warm_up: Option<f64>,
    pub objects: u32,
    /// A checksum of the files that the model read.
    #[serde(with = "hex")]
    pub inputs: u64,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub revisions: BTreeMap<String, u32>,
}

impl Identity {
    /// Says what keeps the run `ours` from going on from a snapshot of this one.
    pub fn admit(&self, ours: &Self) -> Result<(), String> {
        self.admit_model(&ours.model)?;
        if let Some(why) = difference("", &self.parameters, &ours.parameters) {
            return Err(why);
        }
        if self.seed != ours.seed {
            return Err(format!(
                "its seed is {}, and this run's is {}",
                self.seed, ours.seed
            ));
        }
        if self.inputs != ours.inputs {
            return Err("the files that the model reads have changed since".to_owned());
        }
        self.admit_revisions(&ours.revisions)?;
        self.admit_branch(ours.objects, ours.warm_up)
    }

    pub fn admit_model(&self, model: &str) -> Result<(), String> {
        match self.model == model {
            true => Ok(()),
            false => Err(format!(
                "it is of the model `{}`, and this is `{model}`",
                self.model
            )),
        }
    }

    /// The model may have gained parts, since no saved state can depend on those.
    pub fn admit_revisions(&self, ours: &BTreeMap<String, u32>) -> Result<(), String> {
        self.revisions
            .iter()
            .try_for_each(|(part, theirs)| match ours.get(part) {
                Some(ours) if ours == theirs => Ok(()),
                Some(_) => Err(format!("{part} has changed since")),
                None => Err(format!("{part} is no longer in the model")),
            })
    }

    /// What even a branch may not change.
    pub fn admit_branch(&self, objects: u32, warm_up: Option<f64>) -> Result<(), String> {
        if self.objects != objects {
            return Err(format!(
                "it has {} objects, and the model now has {objects}",
                self.objects
            ));
        }
        if self.warm_up != warm_up {
            return Err("its warm-up is not this run's".to_owned());
        }
        Ok(())
    }
}

/// Names the first parameter under `path` that differs.
pub fn difference(path: &str, theirs: &Value, ours: &Value) -> Option<String> {
    let (Value::Object(theirs), Value::Object(ours)) = (theirs, ours) else {
        return (theirs != ours).then(|| {
            let (theirs, ours) = (theirs.to_string(), ours.to_string());
            format!("its parameter `{path}` is {theirs:.60}, and this run's is {ours:.60}")
        });
    };
    theirs.keys().chain(ours.keys()).find_map(|name| {
        let path = match path {
            "" => name.clone(),
            _ => format!("{path}.{name}"),
        };
        match (theirs.get(name), ours.get(name)) {
            (Some(theirs), Some(ours)) => difference(&path, theirs, ours),
            (None, _) => Some(format!("it lacks this model's parameter `{path}`")),
            (_, None) => Some(format!("this model lacks its parameter `{path}`")),
        }
    })
}
