//! Turns a function's body into a [`Program`].

mod control;
mod operands;

use proc_macro2::Span;
use quote::{ToTokens, format_ident};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::visit_mut::VisitMut;
use syn::{
    Error, Expr, ExprAwait, ExprMethodCall, Ident, Item, Pat, Result, Stmt, parse_quote,
    parse_quote_spanned,
};

use crate::mentions::{Binding, Mentions, Scope};
use crate::program::{Block, Code, Local, LocalId, Needed, Program, Step, Wait};
use crate::signature::{Parameter, Signature};
use crate::syntax::{diverges, find_word, first_wait, hidden, waits};

pub fn lower(signature: &Signature, body: &syn::Block) -> Result<Program> {
    let mut lowering = Lowering {
        signature,
        program: Program::default(),
        scope: Scope::default(),
        steps: Vec::new(),
        labels: 0,
    };
    let (mut arguments, mut statements) = (Vec::new(), Vec::new());
    for Parameter { name, written } in &signature.parameters {
        let pattern = &written.pat;
        let is_mutable = match &**pattern {
            Pat::Ident(binding) if binding.ident == *name => binding.mutability.is_some(),
            _ => {
                statements.push(parse_quote!(let #pattern = #name;));
                false
            }
        };
        let name = name.clone();
        arguments.push(Binding { name, is_mutable });
    }
    for statement in &body.stmts {
        match statement {
            Stmt::Item(item) if !matches!(item, Item::Macro(_)) => {
                lowering.program.items.push(item.clone())
            }
            _ => statements.push(statement.clone()),
        }
    }
    lowering.program.body = lowering.block(arguments, statements)?;
    Ok(lowering.program)
}

struct Lowering<'a> {
    signature: &'a Signature,
    program: Program,
    scope: Scope,
    /// Those of the innermost block, so far.
    steps: Vec<Step>,
    labels: usize,
}

impl Lowering<'_> {
    fn block(&mut self, bindings: Vec<Binding>, statements: Vec<Stmt>) -> Result<Block> {
        if statements.iter().any(waits)
            && let Some(item) = statements.iter().find(|statement| {
                matches!(statement, Stmt::Item(item) if !matches!(item, Item::Macro(_)))
            })
        {
            let why = "an item cannot stand in an inner block that waits: move it to the top of the process";
            return Err(Error::new_spanned(item, why));
        }
        let (outer_steps, outer_locals) =
            (std::mem::take(&mut self.steps), self.scope.locals.len());
        let binds = self.bind(bindings);
        let mut statements = statements.into_iter().peekable();
        while let Some(mut statement) = statements.next() {
            // An `if` or a loop needs none, but the name that takes its place does.
            if let (Stmt::Expr(_, semicolon), Some(_)) = (&mut statement, statements.peek()) {
                semicolon.get_or_insert_default();
            }
            self.statement(statement)?;
        }
        self.scope.locals.truncate(outer_locals);
        let steps = std::mem::replace(&mut self.steps, outer_steps);
        Ok(Block { binds, steps })
    }

    fn statement(&mut self, mut statement: Stmt) -> Result<()> {
        let is_conditional = is_conditional(&statement);
        if is_conditional && (waits(&statement) || matches!(statement, Stmt::Local(_))) {
            let why = "a process cannot have `#[cfg]` on a wait or a `let`: write `if cfg!(…)`";
            return Err(Error::new_spanned(
                statement.into_token_stream().into_iter().nth(1),
                why,
            ));
        }
        match &mut statement {
            Stmt::Local(local) => {
                if let Some(init) = &mut local.init {
                    if init
                        .diverge
                        .as_ref()
                        .is_some_and(|(_, otherwise)| waits(otherwise))
                    {
                        let rewritten = self.let_else_as_match(local)?;
                        return self.statement(rewritten);
                    }
                    self.lift(&mut init.expr)?;
                }
            }
            Stmt::Expr(expression, _) => self.lift(expression)?,
            Stmt::Macro(_) | Stmt::Item(_) => {}
        }
        let assigns = self.assigned_by(&statement).filter(|_| !is_conditional);
        let (code, bindings) =
            self.code(&mut statement, |mentions, statement| match statement {
                Stmt::Expr(Expr::Assign(assignment), _) if assigns.is_some() => {
                    mentions.visit_expr_mut(&mut assignment.right);
                }
                _ => mentions.visit_stmt_mut(statement),
            })?;
        let binds = self.bind(bindings);
        self.steps.push(Step::Plain {
            code,
            binds,
            assigns,
            diverges: diverges(&statement) && !is_conditional,
        });
        Ok(())
    }

    fn assigned_by(&self, statement: &Stmt) -> Option<LocalId> {
        let Stmt::Expr(Expr::Assign(assignment), _) = statement else {
            return None;
        };
        let Expr::Path(path) = &*assignment.left else {
            return None;
        };
        self.local_named(path.path.get_ident()?)
    }

    fn local_named(&self, name: &Ident) -> Option<LocalId> {
        self.scope
            .resolve(&name.unraw().to_string(), &self.program.locals)
    }

    /// Makes a step of the wait, and gives the local that has its value.
    fn wait(&mut self, wait: &mut ExprAwait) -> Result<LocalId> {
        self.lift(&mut wait.base)?;
        let mut found = Filters::default();
        found.visit_expr_mut(&mut wait.base);
        let mut filters = Vec::new();
        for (index, (name, closure)) in found.0.into_iter().enumerate() {
            self.statement(
                parse_quote!(let #name = ::peekwarp_process::__private::Filter::new(#index);),
            )?;
            filters.push(self.expression(&mut parse_quote!(&#name.bind(#closure)))?);
        }
        let subject = self.expression(&mut wait.base)?;
        let is_shadowed =
            |id: &LocalId| self.local_named(&self.program.locals[*id].name) != Some(*id);
        let shadowed = self
            .scope
            .locals
            .iter()
            .copied()
            .filter(is_shadowed)
            .collect();
        let place = wait.await_token.span;
        self.program.waits.push(Wait {
            subject,
            filters,
            shadowed,
            needed: Needed::default(),
            place,
        });
        let (number, result) = (self.program.waits.len() - 1, self.temporary(place));
        self.steps.push(Step::Wait { number, result });
        Ok(result)
    }

    /// For source whose waits have been lifted out. It also gives the names that the source binds.
    fn code<T: ToTokens>(
        &self,
        source: &mut T,
        visit: impl FnOnce(&mut Mentions, &mut T),
    ) -> Result<(Code, Vec<Binding>)> {
        if let Some(wait) = first_wait(source) {
            let why = "a process cannot wait in a closure, an `async` block, a macro's arguments or a guard: \
                       wait before it, as in `let value = ….await;`";
            return Err(Error::new(wait.span(), why));
        }
        let mut mentions = Mentions::new(&self.program.locals, &self.scope, &self.signature.output);
        visit(&mut mentions, source);
        mentions.code.tokens = source.to_token_stream();
        mentions
            .refusal
            .map_or(Ok((mentions.code, mentions.bindings)), Err)
    }

    fn expression(&self, expression: &mut Expr) -> Result<Code> {
        Ok(self
            .code(expression, |mentions, source| {
                mentions.visit_expr_mut(source)
            })?
            .0)
    }

    fn bind(&mut self, bindings: Vec<Binding>) -> Vec<LocalId> {
        let first = self.program.locals.len();
        for Binding { name, is_mutable } in bindings {
            // The cases of an or-pattern bind the same names.
            if !self.program.locals[first..]
                .iter()
                .any(|local| local.name == name)
            {
                self.scope.locals.push(self.program.locals.len());
                self.program.locals.push(Local { name, is_mutable });
            }
        }
        (first..self.program.locals.len()).collect()
    }

    /// A new local for the value of the expression at `place`.
    fn temporary(&mut self, place: Span) -> LocalId {
        let name = self.temporary_name(place);
        let is_mutable = true;
        self.bind(vec![Binding { name, is_mutable }])[0]
    }

    /// It has the user's own span, since the compiler would not warn of an unused `Result` in a macro's.
    fn temporary_name(&mut self, place: Span) -> Ident {
        self.labels += 1;
        format_ident!("{}{}", Local::TEMPORARY, self.labels, span = place)
    }
}

/// Takes the closures out of calls of `get_where`, and leaves a name in the place of each.
#[derive(Default)]
struct Filters(Vec<(Ident, Expr)>);

impl VisitMut for Filters {
    /// A closure that may use names which are bound here stays in its place, where the compiler refuses it.
    fn visit_expr_mut(&mut self, expression: &mut Expr) {
        let binds = match expression {
            Expr::Match(_) | Expr::Closure(_) => true,
            Expr::If(branch) => find_word(&branch.cond, &|word| word == "let").is_some(),
            _ => false,
        };
        if !binds {
            syn::visit_mut::visit_expr_mut(self, expression);
        }
    }

    fn visit_block_mut(&mut self, block: &mut syn::Block) {
        if let [Stmt::Expr(value, None)] = &mut block.stmts[..] {
            self.visit_expr_mut(value);
        }
    }

    fn visit_expr_method_call_mut(&mut self, call: &mut ExprMethodCall) {
        if call.method == "get_where"
            && let Some(closure @ Expr::Closure(_)) = call.args.first_mut()
        {
            let place = closure.span();
            let name = format_ident!(
                "{}_filter{}",
                Local::TEMPORARY,
                self.0.len(),
                span = hidden(place)
            );
            let closure = std::mem::replace(closure, parse_quote_spanned!(place=> #name));
            self.0.push((name, closure));
        }
        syn::visit_mut::visit_expr_method_call_mut(self, call);
    }
}

/// Whether it has a `#[cfg]`.
fn is_conditional(statement: &Stmt) -> bool {
    let attributes = |input: syn::parse::ParseStream| {
        let attributes = syn::Attribute::parse_outer(input)?;
        input.parse::<proc_macro2::TokenStream>()?;
        Ok(attributes)
    };
    let attributes = syn::parse::Parser::parse2(attributes, statement.to_token_stream());
    attributes
        .iter()
        .flatten()
        .any(|attribute| attribute.path().is_ident("cfg"))
}
