//! `--set` for the workloads, whose parameters are all at the top level.

use peekwarp::cli::Error;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

/// The default model, with each `KEY=VALUE` applied.
pub fn apply<M: Default + Serialize + DeserializeOwned>(settings: &[String]) -> Result<M, Error> {
    let mut model = M::default();
    let mut parameters = serde_json::to_value(&model).map_err(Error::failed)?;
    for setting in settings {
        let refuse = |why: String| Error::input(format!("--set {setting}: {why}"));
        set(&mut parameters, setting).map_err(refuse)?;
        // Each time, so that a value of the wrong type is blamed on its own setting.
        model = M::deserialize(&parameters).map_err(|error| refuse(error.to_string()))?;
    }
    Ok(model)
}

fn set(parameters: &mut Value, setting: &str) -> Result<(), String> {
    let (key, text) = setting.split_once('=').ok_or("expected KEY=VALUE")?;
    let value = match text {
        "none" => Value::Null,
        _ => serde_json::from_str(text).unwrap_or_else(|_| text.into()),
    };
    let Some(parameter) = parameters.get_mut(key) else {
        return Err(format!("no such parameter in {parameters}"));
    };
    *parameter = value;
    Ok(())
}
