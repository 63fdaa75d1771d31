//! Lifts waits out of expressions, and keeps the order in which Rust evaluates them.

use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{BinOp, Error, Expr, Ident, Result, parse_quote, parse_quote_spanned};

use super::Lowering;
use crate::syntax::{find_word, first_wait, waits};

impl Lowering<'_> {
    /// Makes steps of all that `expression` does up to its last wait, and leaves the rest in it.
    pub(super) fn lift(&mut self, expression: &mut Expr) -> Result<()> {
        if !waits(expression) {
            return Ok(());
        }
        let result = match expression {
            Expr::Await(wait) => self.wait(wait)?,
            Expr::Block(_) | Expr::If(_) | Expr::Match(_) | Expr::Loop(_) => {
                self.compound(expression)?
            }
            Expr::While(_) | Expr::ForLoop(_) => {
                *expression = self.as_plain_loop(expression);
                return self.lift(expression);
            }
            Expr::Binary(binary) if matches!(binary.op, BinOp::And(_) | BinOp::Or(_)) => {
                if !waits(&binary.right) {
                    return self.lift(&mut binary.left);
                }
                *expression = super::control::short_circuit_as_if(binary)?;
                return self.lift(expression);
            }
            _ => return self.lift_operands(expression),
        };
        let name = &self.program.locals[result].name;
        *expression = parse_quote!(#name);
        Ok(())
    }

    fn lift_operands(&mut self, expression: &mut Expr) -> Result<()> {
        match expression {
            Expr::Assign(assignment) => self.lift_assigned(&assignment.left, &mut assignment.right),
            Expr::Binary(binary) if is_assignment(binary.op) => {
                self.lift_assigned(&binary.left, &mut binary.right)
            }
            Expr::Binary(binary) => self.lift_in_order([&mut *binary.left, &mut binary.right]),
            Expr::Call(call) => {
                self.lift_in_order([&mut *call.func].into_iter().chain(&mut call.args))
            }
            Expr::MethodCall(call) => self.lift_after_place(&mut call.receiver, &mut call.args),
            Expr::Index(index) => self.lift_after_place(&mut index.expr, [&mut *index.index]),
            Expr::Array(array) => self.lift_in_order(&mut array.elems),
            Expr::Tuple(tuple) => self.lift_in_order(&mut tuple.elems),
            Expr::Range(range) => self.lift_in_order(
                range
                    .start
                    .as_deref_mut()
                    .into_iter()
                    .chain(range.end.as_deref_mut()),
            ),
            Expr::Struct(literal) => {
                let fields = literal.fields.iter_mut().map(|field| {
                    field.colon_token.get_or_insert_default();
                    &mut field.expr
                });
                self.lift_in_order(fields.chain(literal.rest.as_deref_mut()))
            }
            Expr::Break(syn::ExprBreak {
                expr: Some(operand),
                ..
            })
            | Expr::Return(syn::ExprReturn {
                expr: Some(operand),
                ..
            })
            | Expr::Cast(syn::ExprCast { expr: operand, .. })
            | Expr::Field(syn::ExprField { base: operand, .. })
            | Expr::Group(syn::ExprGroup { expr: operand, .. })
            | Expr::Let(syn::ExprLet { expr: operand, .. })
            | Expr::Paren(syn::ExprParen { expr: operand, .. })
            | Expr::Reference(syn::ExprReference { expr: operand, .. })
            | Expr::Repeat(syn::ExprRepeat { expr: operand, .. })
            | Expr::Try(syn::ExprTry { expr: operand, .. })
            | Expr::Unary(syn::ExprUnary { expr: operand, .. }) => self.lift(operand),
            // `code` refuses the wait that is left.
            _ => Ok(()),
        }
    }

    /// An operand that comes before a wait is evaluated before it, and saved.
    fn lift_in_order<'e>(
        &mut self,
        operands: impl IntoIterator<Item = &'e mut Expr>,
    ) -> Result<()> {
        let mut operands: Vec<_> = operands.into_iter().collect();
        let mut rest = &mut operands[..];
        while let [operand, later @ ..] = rest {
            self.lift(operand)?;
            if later.iter().any(waits) && !self.is_unaffected(operand, later) {
                let name = self.temporary_name(operand.span());
                self.statement(parse_quote!(let mut #name = #operand;))?;
                **operand = parse_quote_spanned!(name.span()=> #name);
            }
            rest = later;
        }
        Ok(())
    }

    /// A receiver that is a place may be borrowed, so it cannot be moved aside.
    fn lift_after_place<'e>(
        &mut self,
        receiver: &'e mut Expr,
        operands: impl IntoIterator<Item = &'e mut Expr>,
    ) -> Result<()> {
        let operands: Vec<_> = operands.into_iter().collect();
        self.lift(receiver)?;
        if let Some(wait) = operands.iter().find_map(first_wait)
            && is_place(receiver)
            && !self.is_unaffected(receiver, &operands)
        {
            return Err(wait_first(&wait));
        }
        self.lift_in_order([receiver].into_iter().chain(operands))
    }

    /// Rust evaluates the right side first, except in `+=` and its like on types of a user's own. For a
    /// name and its fields, that makes no difference.
    fn lift_assigned(&mut self, left: &Expr, right: &mut Expr) -> Result<()> {
        match first_wait(left).or(first_wait(right)) {
            Some(wait) if root_of(left).is_none() && !matches!(left, Expr::Infer(_)) => {
                Err(wait_first(&wait))
            }
            _ => self.lift(right),
        }
    }

    /// Whether `operand` is the same after the `later` ones as before. Other processes may change what is in `env`.
    fn is_unaffected(&self, operand: &Expr, later: &[&mut Expr]) -> bool {
        match root_of(operand) {
            Some(root) if self.local_named(root).is_some() => {
                let mentions_it =
                    |other| find_word(other, &|word| word.unraw() == root.unraw()).is_some();
                !later.iter().any(mentions_it)
            }
            Some(root) => !self.signature.is_env(root),
            None => matches!(operand, Expr::Lit(_) | Expr::Path(_)),
        }
    }
}

fn wait_first(wait: &Ident) -> Error {
    let why = "what stands before this wait may change during it: wait first, as in `let value = ….await;`";
    Error::new(wait.span(), why)
}

/// The `a` of `a` and of `a.b.c`.
fn root_of(expression: &Expr) -> Option<&Ident> {
    match expression {
        Expr::Path(path) => path.path.get_ident(),
        Expr::Field(field) => root_of(&field.base),
        Expr::Group(group) => root_of(&group.expr),
        Expr::Paren(paren) => root_of(&paren.expr),
        _ => None,
    }
}

/// A macro may stand for one.
fn is_place(expression: &Expr) -> bool {
    match expression {
        Expr::Path(_) | Expr::Field(_) | Expr::Index(_) | Expr::Macro(_) => true,
        Expr::Unary(unary) => matches!(unary.op, syn::UnOp::Deref(_)),
        Expr::Group(group) => is_place(&group.expr),
        Expr::Paren(paren) => is_place(&paren.expr),
        _ => false,
    }
}

fn is_assignment(operator: BinOp) -> bool {
    use BinOp::*;
    matches!(
        operator,
        AddAssign(_)
            | SubAssign(_)
            | MulAssign(_)
            | DivAssign(_)
            | RemAssign(_)
            | BitXorAssign(_)
            | BitAndAssign(_)
            | BitOrAssign(_)
            | ShlAssign(_)
            | ShrAssign(_)
    )
}
