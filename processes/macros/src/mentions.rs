//! Finds which locals a piece of code reads and binds, and redirects the jumps that leave it.

use proc_macro2::{TokenStream, TokenTree};
use syn::ext::IdentExt;
use syn::punctuated::Punctuated;
use syn::visit_mut::{self, VisitMut};
use syn::{
    Arm, Block, Error, Expr, Ident, Item, Lifetime, LitStr, Macro, Pat, Token, Type,
    parse_quote_spanned,
};

use crate::program::{Code, Label, Local, LocalId};
use crate::syntax::{captures, find_word};

/// What lies around the code.
#[derive(Default)]
pub struct Scope {
    /// The innermost last, with those that are shadowed.
    pub locals: Vec<LocalId>,
    pub targets: Vec<Target>,
}

/// A loop or a labelled block that has waits inside.
pub struct Target {
    pub name: Option<Lifetime>,
    pub exit: Label,
    /// `None` for a block.
    pub repeat: Option<Label>,
}

#[derive(Clone)]
pub struct Binding {
    pub name: Ident,
    pub is_mutable: bool,
}

/// A loop or a labelled block within the code itself.
struct OwnTarget {
    name: Option<Lifetime>,
    is_loop: bool,
}

pub struct Mentions<'a> {
    locals: &'a [Local],
    scope: &'a Scope,
    output: &'a Type,
    own_targets: Vec<OwnTarget>,
    is_in_closure: bool,
    /// The names that the code has bound, and that are still in scope.
    pub bindings: Vec<Binding>,
    pub code: Code,
    pub refusal: Option<Error>,
}

impl Scope {
    pub fn resolve(&self, name: &str, locals: &[Local]) -> Option<LocalId> {
        let mut ids = self.locals.iter().copied();
        ids.rfind(|id| locals[*id].name.unraw() == name)
    }
}

impl<'a> Mentions<'a> {
    pub fn new(locals: &'a [Local], scope: &'a Scope, output: &'a Type) -> Self {
        Self {
            locals,
            scope,
            output,
            own_targets: Vec::new(),
            is_in_closure: false,
            bindings: Vec::new(),
            code: Code::default(),
            refusal: None,
        }
    }

    fn read(&mut self, name: &str) {
        if !self
            .bindings
            .iter()
            .any(|binding| binding.name.unraw() == name)
        {
            self.code
                .reads
                .extend(self.scope.resolve(name, self.locals));
        }
    }

    /// Every word that is not a field, a method or part of a path may be a local.
    fn read_tokens(&mut self, tokens: TokenStream) {
        let mut marks = String::new();
        for token in tokens {
            match &token {
                TokenTree::Punct(mark) => {
                    marks.push(mark.as_char());
                    continue;
                }
                TokenTree::Ident(_) if marks.ends_with('.') && !marks.ends_with("..") => {}
                TokenTree::Ident(_) if marks.ends_with("::") => {}
                TokenTree::Ident(word) => self.read(&word.unraw().to_string()),
                TokenTree::Group(group) => self.read_tokens(group.stream()),
                TokenTree::Literal(_) => self.read_captures(token.into()),
            }
            marks.clear();
        }
    }

    fn read_captures(&mut self, tokens: TokenStream) {
        if let Ok(format) = syn::parse2::<LitStr>(tokens) {
            captures(&format.value())
                .iter()
                .for_each(|name| self.read(name));
        }
    }

    fn scoped(&mut self, visit: impl FnOnce(&mut Self)) {
        let outer = self.bindings.len();
        visit(self);
        self.bindings.truncate(outer);
    }

    fn within(&mut self, label: Option<syn::Label>, is_loop: bool, visit: impl FnOnce(&mut Self)) {
        let name = label.map(|label| label.name);
        self.own_targets.push(OwnTarget { name, is_loop });
        self.scoped(visit);
        self.own_targets.pop();
    }

    /// Where a `break` or a `continue` goes, if it leaves the code.
    fn target(&self, name: &Option<Lifetime>) -> Option<&'a Target> {
        let is_meant = |label: &Option<Lifetime>, is_loop| match name {
            Some(_) => label == name,
            None => is_loop,
        };
        if self.is_in_closure
            || self
                .own_targets
                .iter()
                .any(|own| is_meant(&own.name, own.is_loop))
        {
            return None;
        }
        let mut targets = self.scope.targets.iter();
        targets.rfind(|target| is_meant(&target.name, target.repeat.is_some()))
    }

    fn exit(&mut self, label: Label) -> Lifetime {
        self.code.exits.insert(label);
        label.lifetime()
    }

    fn refuse(&mut self, error: Error) {
        self.refusal.get_or_insert(error);
    }
}

impl VisitMut for Mentions<'_> {
    fn visit_expr_mut(&mut self, expression: &mut Expr) {
        match expression {
            Expr::Path(path) => {
                if let (None, Some(name)) = (&path.qself, path.path.get_ident()) {
                    self.read(&name.unraw().to_string());
                }
            }
            Expr::Let(test) => {
                self.visit_expr_mut(&mut test.expr);
                self.visit_pat_mut(&mut test.pat);
            }
            Expr::If(choice) => {
                self.scoped(|this| {
                    this.visit_expr_mut(&mut choice.cond);
                    this.visit_block_mut(&mut choice.then_branch);
                });
                if let Some((_, otherwise)) = &mut choice.else_branch {
                    self.visit_expr_mut(otherwise);
                }
            }
            Expr::ForLoop(each) => {
                self.visit_expr_mut(&mut each.expr);
                self.within(each.label.clone(), true, |this| {
                    this.visit_pat_mut(&mut each.pat);
                    this.visit_block_mut(&mut each.body);
                });
            }
            Expr::Loop(syn::ExprLoop { label, .. }) | Expr::While(syn::ExprWhile { label, .. }) => {
                self.within(label.clone(), true, |this| {
                    visit_mut::visit_expr_mut(this, expression)
                });
            }
            Expr::Block(block) => {
                self.within(block.label.clone(), false, |this| {
                    this.visit_block_mut(&mut block.block)
                });
            }
            Expr::Closure(_) | Expr::Async(_) => {
                let was_in_closure = std::mem::replace(&mut self.is_in_closure, true);
                self.scoped(|this| visit_mut::visit_expr_mut(this, expression));
                self.is_in_closure = was_in_closure;
            }
            Expr::Break(jump) => {
                visit_mut::visit_expr_break_mut(self, jump);
                if let Some(target) = self.target(&jump.label) {
                    jump.label = Some(self.exit(target.exit));
                }
            }
            Expr::Continue(jump) => {
                if let Some(repeat) = self.target(&jump.label).and_then(|target| target.repeat) {
                    let label = self.exit(repeat);
                    *expression = parse_quote_spanned!(jump.continue_token.span=> break #label);
                }
            }
            Expr::Return(jump) if !self.is_in_closure => {
                visit_mut::visit_expr_return_mut(self, jump);
                let (output, place) = (self.output, jump.return_token.span);
                let value = jump
                    .expr
                    .take()
                    .unwrap_or_else(|| parse_quote_spanned!(place=> ()));
                jump.expr = Some(
                    parse_quote_spanned!(place=> ::peekwarp_process::__private::finish::<#output>(#value)),
                );
            }
            _ => visit_mut::visit_expr_mut(self, expression),
        }
    }

    fn visit_block_mut(&mut self, block: &mut Block) {
        self.scoped(|this| visit_mut::visit_block_mut(this, block));
    }

    fn visit_arm_mut(&mut self, arm: &mut Arm) {
        self.scoped(|this| visit_mut::visit_arm_mut(this, arm));
    }

    fn visit_local_mut(&mut self, local: &mut syn::Local) {
        if let Some(init) = &mut local.init {
            self.visit_local_init_mut(init);
        }
        self.visit_pat_mut(&mut local.pat);
    }

    fn visit_pat_mut(&mut self, pattern: &mut Pat) {
        match pattern {
            // A capital is taken for a constant or a variant, unless a local has that name. If it is a new local, the
            // compiler misses it after a wait.
            Pat::Ident(binding)
                if !binding.ident.to_string().starts_with(char::is_uppercase)
                    || self
                        .scope
                        .resolve(&binding.ident.to_string(), self.locals)
                        .is_some() =>
            {
                self.bindings.push(Binding {
                    name: binding.ident.clone(),
                    is_mutable: binding.mutability.is_some() && binding.by_ref.is_none(),
                });
            }
            Pat::Macro(call) => {
                let why =
                    "a process cannot tell what a macro in a pattern binds: write the pattern out";
                self.refuse(Error::new_spanned(call, why));
            }
            _ => {}
        }
        visit_mut::visit_pat_mut(self, pattern);
    }

    fn visit_macro_mut(&mut self, call: &mut Macro) {
        let is_jump = |word: &Ident| word == "break" || word == "continue" || word == "return";
        if let Some(jump) = find_word(&call.tokens, &is_jump).filter(|_| !self.is_in_closure) {
            let why = format!(
                "a process cannot follow a `{jump}` in a macro's arguments: move it out of them"
            );
            self.refuse(Error::new(jump.span(), why));
        }
        match call.parse_body_with(Punctuated::<Expr, Token![,]>::parse_terminated) {
            Ok(arguments) => arguments.into_iter().for_each(|mut argument| {
                self.read_captures(quote::ToTokens::to_token_stream(&argument));
                self.scoped(|this| this.visit_expr_mut(&mut argument));
            }),
            Err(_) => self.read_tokens(call.tokens.clone()),
        }
    }

    /// Only a macro can see the locals around it.
    fn visit_item_mut(&mut self, item: &mut Item) {
        if let Item::Macro(definition) = item {
            let why =
                "a process cannot tell which locals this macro uses: define it outside the process";
            self.refuse(Error::new_spanned(&definition.mac.path, why));
        }
    }
}
