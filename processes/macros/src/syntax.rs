//! Questions about a piece of source that need no knowledge of its names.

use proc_macro2::{Span, TokenStream, TokenTree};
use quote::ToTokens;
use syn::{Expr, Ident, Macro, Stmt};

/// For a name that the user's code cannot see, and whose errors still point at `place`.
pub fn hidden(place: Span) -> Span {
    Span::mixed_site().located_at(place)
}

/// The first word at any depth that is `wanted`.
pub fn find_word(code: &impl ToTokens, wanted: &impl Fn(&Ident) -> bool) -> Option<Ident> {
    code.to_token_stream()
        .into_iter()
        .find_map(|token| match token {
            TokenTree::Ident(word) => wanted(&word).then_some(word),
            TokenTree::Group(group) => find_word(&group.stream(), wanted),
            _ => None,
        })
}

/// Its first `await`.
pub fn first_wait(code: &impl ToTokens) -> Option<Ident> {
    find_word(code, &|word| word == "await")
}

pub fn waits(code: &impl ToTokens) -> bool {
    first_wait(code).is_some()
}

/// Whether it is sure that the next statement is not reached.
pub fn diverges(statement: &Stmt) -> bool {
    match statement {
        Stmt::Expr(expression, _) => expression_diverges(expression),
        Stmt::Macro(statement) => panics(&statement.mac),
        _ => false,
    }
}

fn expression_diverges(expression: &Expr) -> bool {
    match expression {
        Expr::Break(_) | Expr::Continue(_) | Expr::Return(_) => true,
        Expr::Macro(expression) => panics(&expression.mac),
        Expr::Block(block) => block.label.is_none() && block.block.stmts.iter().any(diverges),
        Expr::Match(choice) => choice.arms.iter().all(|arm| expression_diverges(&arm.body)),
        Expr::If(choice) => {
            choice.then_branch.stmts.iter().any(diverges)
                && matches!(&choice.else_branch, Some((_, otherwise)) if expression_diverges(otherwise))
        }
        _ => false,
    }
}

fn panics(call: &Macro) -> bool {
    let names = ["panic", "todo", "unimplemented", "unreachable"];
    names.iter().any(|name| call.path.is_ident(name))
}

/// The names that a format string may capture, as in `{name}` and `{:width$}`.
pub fn captures(format: &str) -> Vec<String> {
    let format = format.replace("{{", "");
    let mut names = Vec::new();
    for placeholder in format
        .split('{')
        .skip(1)
        .filter_map(|rest| rest.split_once('}'))
    {
        let (name, specification) = placeholder.0.split_once(':').unwrap_or((placeholder.0, ""));
        names.push(name.trim().to_owned());
        for (end, _) in specification.match_indices('$') {
            let mut words = specification[..end].rsplit(|c: char| !c.is_alphanumeric() && c != '_');
            names.extend(
                words
                    .next()
                    .map(|word| word.trim_start_matches('0').to_owned()),
            );
        }
    }
    names
}

/// FNV-1a of the tokens, so that neither layout, comments nor the compiler's version change it.
pub fn checksum(code: TokenStream, mut sum: u32) -> u32 {
    let add = |sum: u32, text: &str| {
        let bytes = text.bytes().chain([0]);
        bytes.fold(sum, |sum, byte| {
            (sum ^ u32::from(byte)).wrapping_mul(0x0100_0193)
        })
    };
    let mut tokens = code.into_iter().peekable();
    while let Some(token) = tokens.next() {
        sum = match token {
            TokenTree::Group(group) => add(checksum(group.stream(), add(sum, "(")), ")"),
            // A formatter adds and removes these.
            TokenTree::Punct(mark) if mark.as_char() == ',' && tokens.peek().is_none() => sum,
            token => add(sum, &token.to_string()),
        };
    }
    sum
}
