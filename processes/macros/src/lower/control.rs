//! Blocks, branches and loops that have waits inside.

use quote::quote;
use syn::spanned::Spanned;
use syn::visit_mut::VisitMut;
use syn::{
    BinOp, Error, Expr, ExprBinary, ExprIf, ExprMatch, Pat, Result, Stmt, parse_quote,
    parse_quote_spanned,
};

use super::Lowering;
use crate::mentions::{Binding, Target};
use crate::program::{Arm, Block, Form, Label, LocalId, Step};
use crate::syntax::first_wait;

impl Lowering<'_> {
    /// Makes a step of a block, an `if`, a `match` or a `loop`, and gives the local that has its value.
    pub(super) fn compound(&mut self, expression: &mut Expr) -> Result<LocalId> {
        let place = expression.span();
        let form = match expression {
            Expr::Block(block) => {
                let exit = self.label();
                let body = self.target(&block.label, exit, None, &block.block)?;
                Form::Block { exit, body }
            }
            Expr::Loop(endless) => {
                let (exit, repeat) = (self.label(), self.label());
                let body = self.target(&endless.label, exit, Some(repeat), &endless.body)?;
                Form::Loop { exit, repeat, body }
            }
            Expr::If(choice) => self.if_else(choice)?,
            Expr::Match(choice) => self.match_arms(choice)?,
            _ => unreachable!("`lift` passes no other"),
        };
        let result = self.temporary(place);
        self.steps.push(Step::Compound { form, result });
        Ok(result)
    }

    fn if_else(&mut self, choice: &mut ExprIf) -> Result<Form> {
        self.lift(&mut choice.cond)?;
        let (condition, bindings) = self.code(&mut *choice.cond, |mentions, source| {
            mentions.visit_expr_mut(source)
        })?;
        Ok(Form::If {
            condition,
            then: self.block(bindings, choice.then_branch.stmts.clone())?,
            otherwise: match &choice.else_branch {
                Some((_, otherwise)) => self.branch(Vec::new(), otherwise)?,
                None => Block::default(),
            },
        })
    }

    fn match_arms(&mut self, choice: &mut ExprMatch) -> Result<Form> {
        self.lift(&mut choice.expr)?;
        let subject = self.expression(&mut choice.expr)?;
        let arm = |arm: &mut syn::Arm| {
            if let Some(attribute) = arm
                .attrs
                .iter()
                .find(|attribute| attribute.path().is_ident("cfg"))
            {
                let why = "a `match` that waits cannot have `#[cfg]` on an arm: write `if cfg!(…)` as its guard";
                return Err(Error::new_spanned(attribute, why));
            }
            let (pattern, bindings) = self.code(&mut arm.pat, |mentions, source| {
                mentions.visit_pat_mut(source)
            })?;
            let body = self.branch(bindings, &arm.body)?;
            Ok(Arm { pattern, body })
        };
        let arms = choice.arms.iter_mut().map(arm).collect::<Result<_>>()?;
        Ok(Form::Match { subject, arms })
    }

    fn branch(&mut self, bindings: Vec<Binding>, body: &Expr) -> Result<Block> {
        let statements = match body {
            Expr::Block(block) if block.label.is_none() => block.block.stmts.clone(),
            _ => vec![Stmt::Expr(body.clone(), None)],
        };
        self.block(bindings, statements)
    }

    fn target(
        &mut self,
        label: &Option<syn::Label>,
        exit: Label,
        repeat: Option<Label>,
        body: &syn::Block,
    ) -> Result<Block> {
        let name = label.as_ref().map(|label| label.name.clone());
        self.scope.targets.push(Target { name, exit, repeat });
        let body = self.block(Vec::new(), body.stmts.clone());
        self.scope.targets.pop();
        body
    }

    fn label(&mut self) -> Label {
        self.labels += 1;
        Label(self.labels)
    }

    /// A `while` or a `for`, written with `loop`.
    pub(super) fn as_plain_loop(&mut self, expression: &Expr) -> Expr {
        match expression {
            Expr::While(syn::ExprWhile {
                label, cond, body, ..
            }) => {
                parse_quote!(#label loop { if #cond #body else { break } })
            }
            Expr::ForLoop(syn::ExprForLoop {
                label,
                pat,
                expr,
                body,
                ..
            }) => {
                let (rest, place) = (self.temporary_name(expr.span()), expr.span());
                let start: Expr = parse_quote_spanned!(place=> ::peekwarp_process::__private::Sequence::start(#expr));
                parse_quote!({
                    let mut #rest = #start;
                    #label loop {
                        match ::peekwarp_process::__private::Cursor::advance(&mut #rest) {
                            ::core::option::Option::Some(#pat) => #body
                            ::core::option::Option::None => break,
                        }
                    }
                })
            }
            _ => unreachable!("`lift` passes no other"),
        }
    }

    /// For a `let` whose `else` waits.
    pub(super) fn let_else_as_match(&self, local: &syn::Local) -> Result<Stmt> {
        let init = local.init.as_ref().expect("it has an `else`");
        let (value, (_, otherwise)) =
            (&init.expr, init.diverge.as_ref().expect("it has an `else`"));
        let (mut pattern, value) = match local.pat.clone() {
            Pat::Type(syn::PatType { pat, ty, .. }) => {
                (*pat, quote!(::core::convert::identity::<#ty>(#value)))
            }
            pattern => (pattern, quote!((#value))),
        };
        let (_, mut bindings) = self.code(&mut pattern, |mentions, source| {
            mentions.visit_pat_mut(source)
        })?;
        bindings.sort_by_key(|binding| binding.name.clone());
        bindings.dedup_by_key(|binding| binding.name.clone());
        let names: Vec<_> = bindings.iter().map(|binding| &binding.name).collect();
        let modes = bindings
            .iter()
            .map(|binding| binding.is_mutable.then(|| quote!(mut)));
        Ok(parse_quote! {
            let (#(#modes #names,)*) = match #value {
                #pattern => (#(#names,)*),
                _ => #otherwise,
            };
        })
    }
}

/// For a `&&` or a `||` whose right side waits.
pub(super) fn short_circuit_as_if(binary: &ExprBinary) -> Result<Expr> {
    let ExprBinary {
        left, right, op, ..
    } = binary;
    if let Some(wait) = first_wait(right).filter(|_| binds(left) || binds(right)) {
        let why =
            "only the first test in a chain with `let` can wait: write an `if` inside the other";
        return Err(Error::new(wait.span(), why));
    }
    Ok(match op {
        BinOp::And(_) => parse_quote!(if (#left) { #right } else { false }),
        _ => parse_quote!(if (#left) { true } else { #right }),
    })
}

fn binds(condition: &Expr) -> bool {
    match condition {
        Expr::Let(_) => true,
        Expr::Binary(binary) => binds(&binary.left) || binds(&binary.right),
        _ => false,
    }
}
