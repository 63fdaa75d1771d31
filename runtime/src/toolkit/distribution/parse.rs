//! From a distribution's text to its family, or to what is wrong with it.

use super::family::{Beta, Family};
use super::truncated_normal::{FARTHEST, TruncatedNormal};
use crate::error::{Number, shortened};

/// Beyond this, sums and products of arguments may overflow.
const LARGEST: f64 = 1e100;

pub const OF_LOGARITHM: &str = "its arguments are those of the logarithm. For the mean and the \
                                deviation of the values, write lognormal(mean=M, sd=D)";

#[derive(Clone, Copy)]
enum Range {
    Any,
    Positive,
    NotNegative,
    Count,
    /// Not below the argument before.
    Rising,
    /// The methods for gamma and Poisson lose their digits beyond 10¹².
    Moderate,
    /// Both moderate and positive.
    Shape,
}

/// One way to write a family. Arguments with no names are those of its first.
struct Form(
    &'static str,
    &'static [(&'static str, Range)],
    fn(&[f64]) -> Family,
);

#[rustfmt::skip]
const FORMS: [Form; 21] = {
    use Range::{Any, Count, Moderate, NotNegative, Positive, Rising, Shape};
    [
        Form("constant", &[("value", Any)], |x| Family::Constant(x[0])),
        Form("uniform", &[("low", Any), ("high", Rising)], |x| Family::Uniform { low: x[0], high: x[1] }),
        Form("exponential", &[("mean", Positive)], |x| Family::Exponential { mean: x[0] }),
        Form("exponential", &[("rate", Positive)], |x| Family::Exponential { mean: 1.0 / x[0] }),
        Form("normal", &[("mean", Any), ("sd", NotNegative)], |x| Family::Normal { mean: x[0], sd: x[1] }),
        Form("truncated_normal", &[("mean", Any), ("sd", Positive)], |x| truncated_normal(x[0], x[1], 0.0, f64::INFINITY)),
        Form("truncated_normal", &[("mean", Any), ("sd", Positive), ("low", Any)], |x| truncated_normal(x[0], x[1], x[2], f64::INFINITY)),
        Form("truncated_normal", &[("mean", Any), ("sd", Positive), ("high", Positive)], |x| truncated_normal(x[0], x[1], 0.0, x[2])),
        Form("truncated_normal", &[("mean", Any), ("sd", Positive), ("low", Any), ("high", Rising)], |x| truncated_normal(x[0], x[1], x[2], x[3])),
        Form("beta", &[("alpha", Shape), ("beta", Shape)], |x| beta(x[0], x[1], 0.0, 1.0)),
        Form("beta", &[("alpha", Shape), ("beta", Shape), ("low", Any), ("high", Rising)], |x| beta(x[0], x[1], x[2], x[3])),
        Form("pert", &[("low", Any), ("mode", Rising), ("high", Rising)], |x| pert(x[0], x[1], x[2])),
        Form("lognormal", &[("mu", Any), ("sigma", NotNegative)], |x| Family::Lognormal { mu: x[0], sigma: x[1] }),
        Form("lognormal", &[("mean", Positive), ("sigma", NotNegative)], |x| lognormal(x[0], x[1])),
        Form("lognormal", &[("mean", Positive), ("sd", NotNegative)], |x| lognormal(x[0], libm::log1p(x[1] / x[0] * (x[1] / x[0])).sqrt())),
        Form("gamma", &[("shape", Moderate), ("scale", Positive)], |x| Family::Gamma { shape: x[0], scale: x[1] }),
        Form("erlang", &[("k", Count), ("mean", Positive)], |x| Family::Gamma { shape: x[0], scale: x[1] / x[0] }),
        Form("weibull", &[("shape", Positive), ("scale", Positive)], |x| Family::Weibull { shape: x[0], scale: x[1] }),
        Form("triangular", &[("low", Any), ("mode", Rising), ("high", Rising)], |x| Family::Triangular { low: x[0], mode: x[1], high: x[2] }),
        Form("pareto", &[("shape", Positive), ("scale", Positive)], |x| Family::Pareto { shape: x[0], scale: x[1] }),
        Form("poisson", &[("mean", Moderate)], |x| Family::Poisson { mean: x[0] }),
    ]
};

fn lognormal(mean: f64, sigma: f64) -> Family {
    Family::Lognormal {
        mu: libm::log(mean) - sigma * sigma / 2.0,
        sigma,
    }
}

fn truncated_normal(mean: f64, sd: f64, low: f64, high: f64) -> Family {
    Family::TruncatedNormal(Box::new(TruncatedNormal {
        mean,
        sd,
        low,
        high,
    }))
}

fn beta(alpha: f64, beta: f64, low: f64, high: f64) -> Family {
    Family::Beta(Box::new(Beta {
        alpha,
        beta,
        low,
        high,
    }))
}

fn pert(low: f64, mode: f64, high: f64) -> Family {
    if low == high {
        return Family::Constant(mode);
    }
    let share = (mode - low) / (high - low);
    beta(1.0 + 4.0 * share, 5.0 - 4.0 * share, low, high)
}

pub fn names() -> impl Iterator<Item = &'static str> {
    FORMS.iter().map(|form| form.0).chain(["choice", "samples"])
}

pub fn parse(text: &str) -> Result<Family, String> {
    if text.parse::<f64>().is_ok() {
        return FORMS[0].build(&[text]);
    }
    let (name, rest) = text.split_once('(').unwrap_or((text, ")"));
    let name = name.trim().to_lowercase();
    let inside = rest
        .strip_suffix(')')
        .ok_or_else(|| format!("`{}` must end with `)`", shortened(text.to_owned())))?
        .trim();
    let arguments =
        inside
            .trim_end_matches(';')
            .split(if inside.contains(';') { ';' } else { ',' });
    let arguments: Vec<_> = arguments
        .map(str::trim)
        .filter(|_| !inside.is_empty())
        .collect();
    match name.as_str() {
        "choice" => choice(&arguments),
        "samples" if inside.is_empty() => Err("expected samples(FILE)".to_owned()),
        "samples" => Ok(Family::Samples {
            file: inside.trim_matches(['"', '\'']).into(),
            values: Default::default(),
        }),
        _ => standard(&name, &arguments),
    }
}

fn standard(name: &str, arguments: &[&str]) -> Result<Family, String> {
    let forms: Vec<_> = FORMS.iter().filter(|form| form.0 == name).collect();
    if let Some((form, values)) = forms
        .iter()
        .find_map(|form| Some((form, form.arrange(arguments)?)))
    {
        return form.build(&values);
    }
    if forms.is_empty() {
        let mut names: Vec<_> = names().collect();
        names.dedup();
        return Err(format!(
            "`{}` is no number and no distribution: choose from {}",
            shortened(name.to_owned()),
            names.join(", ")
        ));
    }
    let written = |form: &&Form| {
        format!(
            "{name}({})",
            form.1
                .iter()
                .map(|(name, _)| *name)
                .collect::<Vec<_>>()
                .join(", ")
        )
    };
    Err(format!(
        "expected {}, with decimal points",
        forms.iter().map(written).collect::<Vec<_>>().join(" or ")
    ))
}

impl Form {
    /// The arguments in this form's order, if they fit it.
    fn arrange<'a>(&self, arguments: &[&'a str]) -> Option<Vec<&'a str>> {
        let mut values = vec![None; self.1.len()];
        for (position, argument) in arguments.iter().enumerate() {
            let (position, value) = match argument.split_once('=') {
                Some((name, value)) => (
                    self.1
                        .iter()
                        .position(|known| known.0.eq_ignore_ascii_case(name.trim()))?,
                    value,
                ),
                // Its meaning would depend on the form that the names before it have chosen.
                None if arguments[..position]
                    .iter()
                    .any(|earlier| earlier.contains('=')) =>
                {
                    return None;
                }
                None => (position, *argument),
            };
            values
                .get_mut(position)?
                .replace(value)
                .is_none()
                .then_some(())?;
        }
        values.into_iter().collect()
    }

    fn build(&self, texts: &[&str]) -> Result<Family, String> {
        let mut values = Vec::new();
        for (position, (text, (name, range))) in texts.iter().zip(self.1).enumerate() {
            let what = format!("`{name}` of `{}`", self.0);
            let value = number(text, &what)?;
            let must_be = match range {
                Range::Positive | Range::Moderate | Range::Shape if value <= 0.0 => {
                    "above 0".to_owned()
                }
                Range::Positive | Range::Shape if value < 1.0 / LARGEST => {
                    format!("at least {:e}", 1.0 / LARGEST)
                }
                Range::NotNegative if value < 0.0 => "0 or more".to_owned(),
                Range::Count if value < 1.0 || value.fract() != 0.0 => {
                    "a whole number above 0".to_owned()
                }
                Range::Moderate | Range::Count | Range::Shape if value > 1e12 => {
                    "at most 1e12".to_owned()
                }
                Range::Rising if value < values[position - 1] => {
                    format!("at least `{}`", self.1[position - 1].0)
                }
                _ => {
                    values.push(value);
                    continue;
                }
            };
            return Err(format!(
                "{what} is {}, and must be {must_be}",
                Number(value)
            ));
        }
        match self.2(&values) {
            // Once in a billion draws, a normal number is six deviations above its mean.
            Family::Lognormal { mu, sigma } if libm::exp(mu + 6.0 * sigma).is_infinite() => Err(
                format!("this `lognormal` would draw infinite numbers: {OF_LOGARITHM}"),
            ),
            Family::TruncatedNormal(normal) if normal.is_too_far() => Err(format!(
                "the bounds of `truncated_normal` are over {FARTHEST} deviations from its `mean`"
            )),
            family => Ok(family),
        }
    }
}

fn number(text: &str, what: &str) -> Result<f64, String> {
    let number = text
        .trim()
        .replace(',', ".")
        .parse::<f64>()
        .ok()
        .filter(|number| number.abs() <= LARGEST);
    number.ok_or_else(|| {
        format!(
            "{what} is `{}`, and must be a number within ±{LARGEST:e}",
            shortened(text.trim().to_owned())
        )
    })
}

fn choice(arguments: &[&str]) -> Result<Family, String> {
    let (mut options, mut sum) = (Vec::new(), 0.0);
    if arguments
        .iter()
        .any(|option| option.contains(':') != arguments[0].contains(':'))
    {
        return Err("give every value of `choice` a weight, or none".to_owned());
    }
    let per_cents = arguments.iter().filter(|option| option.ends_with('%'));
    if ![0, arguments.len()].contains(&per_cents.count()) {
        return Err("give every weight of `choice` a per cent sign, or none".to_owned());
    }
    for option in arguments {
        let (value, weight) = option.split_once(':').unwrap_or((option, "1"));
        let weight = weight.strip_suffix('%').unwrap_or(weight);
        let (value, weight) = (
            number(value, "a value of `choice`")?,
            number(weight, "a weight of `choice`")?,
        );
        if weight < 0.0 {
            return Err(format!(
                "a weight of `choice` is {}, and must be 0 or more",
                Number(weight)
            ));
        }
        sum += weight;
        options.extend((weight > 0.0).then_some((value, sum)));
    }
    // Three times 33% is meant as a whole.
    if arguments.first().is_some_and(|first| first.ends_with('%'))
        && (sum - 100.0_f64).abs() > 0.5 * arguments.len() as f64
    {
        return Err(format!(
            "the weights of `choice` come to {}%, and not to 100%",
            Number(sum)
        ));
    }
    match options.is_empty() {
        true => Err("expected choice(value: weight, …), with some weight above 0".to_owned()),
        false => Ok(Family::Choice(options.into())),
    }
}
