//! Writes the code that runs from the start, or from one wait, as far as the next waits.
//!
//! The same source may so be written several times, and the compiler infers each copy apart. Where a copy
//! lacks what decides a type, a *witness* carries it: a `PhantomData` that all copies share. Without one, a `1`
//! could be a `u64` in the source and an `i32` in the copy.

use std::collections::BTreeSet;

use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Ident, Lifetime};

use crate::program::{Block, Code, Form, Label, LocalId, Locals, Needed, Program, Step};
use crate::syntax::hidden;

/// A name that the user's code cannot see.
pub fn own(name: &str) -> Ident {
    Ident::new(name, Span::mixed_site())
}

/// That of a local in the frame, and of its value on the way out of there.
pub fn field(local: LocalId) -> Ident {
    own(&format!("local{local}"))
}

pub fn witness(local: LocalId) -> Ident {
    own(&format!("type_of_local{local}"))
}

pub fn variant(wait: usize) -> Ident {
    format_ident!("Wait{}", wait + 1)
}

/// That of the loop which goes from one wait to the next.
pub fn dispatch() -> Lifetime {
    Lifetime::new("'dispatch", Span::mixed_site())
}

pub struct Writer<'a> {
    program: &'a Program,
    /// The waits that the code so far leads to.
    pub reached: BTreeSet<usize>,
    pub witnesses: Locals,
    /// The blocks that the code so far breaks out of.
    exits: BTreeSet<Label>,
}

/// Code, and whether it can reach its end. What cannot be reached is left out, since its types may be unknown.
struct Written {
    tokens: TokenStream,
    goes_on: bool,
}

impl<'a> Writer<'a> {
    pub fn new(program: &'a Program) -> Self {
        Self {
            program,
            reached: BTreeSet::new(),
            witnesses: Locals::new(),
            exits: BTreeSet::new(),
        }
    }

    /// The body, from the start.
    pub fn start(&mut self) -> TokenStream {
        let Program { body, at_start, .. } = self.program;
        let restored = self.restore(&body.binds, at_start);
        let steps = self.block(body, None).tokens;
        quote!(#restored #steps)
    }

    /// The rest of the body, after this wait.
    pub fn resume(&mut self, wait: usize) -> TokenStream {
        self.block(&self.program.body, Some(wait)).tokens
    }

    /// The fields of a variant, with a check of each that names its local.
    pub fn save(&self, saved: &Locals) -> TokenStream {
        let fields = saved.iter().map(|&id| {
            let (name, field) = (&self.program.locals[id].name, field(id));
            let check = format_ident!("__save_local{id}", span = name.span());
            quote!(#field: #check(#name),)
        });
        quote!(#(#fields)*)
    }

    /// Gives the locals that have no value at a wait their types.
    pub fn declare_types(&mut self, locals: impl IntoIterator<Item = LocalId>) -> TokenStream {
        let mut tokens = TokenStream::new();
        for id in locals {
            self.witnesses.insert(id);
            let (name, witness) = (&self.program.locals[id].name, witness(id));
            tokens.extend(quote! {
                if false {
                    #name = ::peekwarp_process::__private::value_of(#witness);
                    ::core::unreachable!();
                }
            });
        }
        tokens
    }

    /// Declares those of `locals` that are needed. It is done in their own block, so that their scopes are as written.
    fn restore(&mut self, locals: &[LocalId], needed: &Needed) -> TokenStream {
        let mut tokens = TokenStream::new();
        for &id in locals {
            let (local, field) = (&self.program.locals[id], field(id));
            let (name, mode) = (&local.name, local.is_mutable.then(|| quote!(mut)));
            if needed.saved.contains(&id) {
                tokens.extend(quote!(let #mode #name = #field;));
            } else if needed.assigned.contains(&id) {
                let typed = self.declare_types([id]);
                tokens.extend(quote!(let #mode #name; #typed));
            }
        }
        tokens
    }

    /// The block's statements, or with `from` those after that wait.
    fn block(&mut self, block: &Block, mut from: Option<usize>) -> Written {
        let (mut tokens, mut steps) = (TokenStream::new(), &block.steps[..]);
        if let Some(wait) = from {
            let done;
            (done, steps) =
                steps.split_at(steps.iter().take_while(|step| !step.contains(wait)).count());
            let locals: Vec<_> = block
                .binds
                .iter()
                .chain(done.iter().flat_map(Step::binds))
                .copied()
                .collect();
            tokens = self.restore(&locals, &self.program.waits[wait].needed);
        }
        let goes_on = steps.iter().all(|step| {
            let written = self.step(step, from.take());
            tokens.extend(written.tokens);
            written.goes_on
        });
        Written { tokens, goes_on }
    }

    fn step(&mut self, step: &Step, from: Option<usize>) -> Written {
        let name = |result: &LocalId| &self.program.locals[*result].name;
        let (tokens, goes_on) = match step {
            Step::Plain { code, diverges, .. } => (self.code(code), !diverges),
            Step::Wait { result, .. } if from.is_some() => {
                let (name, output) = (name(result), own("output"));
                (quote!(let mut #name = #output;), true)
            }
            Step::Wait { number, .. } => (self.suspend(*number), false),
            Step::Compound { form, result } => {
                let (name, witness) = (name(result), witness(*result));
                let Written { tokens, goes_on } = self.compound(form, from);
                if !goes_on {
                    let tokens = quote!(#tokens;);
                    return Written { tokens, goes_on };
                }
                self.witnesses.insert(*result);
                (
                    quote!(let mut #name = ::peekwarp_process::__private::same_type(#witness, #tokens);),
                    true,
                )
            }
        };
        Written { tokens, goes_on }
    }

    fn suspend(&mut self, number: usize) -> TokenStream {
        self.reached.insert(number);
        let wait = &self.program.waits[number];
        let (subject, place) = (self.code(&wait.subject), hidden(wait.subject.tokens.span()));
        let (frame, name) = (own("frame"), own("wait"));
        let checked = quote_spanned!(place=> ::peekwarp_process::__private::checked(#subject));
        let typed = self.declare_types(wait.needed.assigned.iter().copied());
        let (variant, fields, dispatch) =
            (variant(number), self.save(&wait.needed.saved), dispatch());
        quote! {
            let #name = #checked;
            #typed
            *#frame = __Frame::#variant { wait: #name, #fields };
            continue #dispatch;
        }
    }

    fn compound(&mut self, form: &Form, from: Option<usize>) -> Written {
        let (tokens, goes_on) = match (form, from) {
            (Form::Block { exit, body }, _) => return self.labelled(*exit, body, from),
            (Form::Loop { exit, repeat, body }, _) => {
                let rest_of_round = from.map(|_| self.labelled(*repeat, body, from));
                let repeats = rest_of_round.as_ref().is_none_or(|rest| rest.goes_on);
                let rest_of_round =
                    rest_of_round.map(|Written { tokens, .. }| quote!(let () = #tokens;));
                let rounds = match repeats.then(|| self.labelled(*repeat, body, None).tokens) {
                    Some(round) => quote!(loop { let () = #round; }),
                    None => quote!(::core::unreachable!()),
                };
                let label = exit.lifetime();
                (
                    quote!(#label: { #rest_of_round #rounds }),
                    self.exits.remove(exit),
                )
            }
            (_, Some(wait)) => {
                let taken = form.blocks().into_iter().find(|block| block.contains(wait));
                let Written { tokens, goes_on } =
                    self.block(taken.expect("one has the wait"), from);
                (quote!({ #tokens }), goes_on)
            }
            (
                Form::If {
                    condition,
                    then,
                    otherwise,
                },
                None,
            ) => {
                let (condition, then, otherwise) = (
                    self.code(condition),
                    self.block(then, None),
                    self.block(otherwise, None),
                );
                let goes_on = then.goes_on || otherwise.goes_on;
                let (then, otherwise) = (then.tokens, otherwise.tokens);
                (quote!(if #condition { #then } else { #otherwise }), goes_on)
            }
            (Form::Match { subject, arms }, None) => {
                let (subject, mut written, mut goes_on) =
                    (self.code(subject), TokenStream::new(), false);
                for arm in arms {
                    let (pattern, body) = (self.code(&arm.pattern), self.block(&arm.body, None));
                    let tokens = body.tokens;
                    written.extend(quote!(#pattern => { #tokens }));
                    goes_on |= body.goes_on;
                }
                (quote!(match #subject { #written }), goes_on)
            }
        };
        Written { tokens, goes_on }
    }

    fn labelled(&mut self, label: Label, body: &Block, from: Option<usize>) -> Written {
        let (Written { tokens, goes_on }, name) = (self.block(body, from), label.lifetime());
        Written {
            tokens: quote!(#name: { #tokens }),
            goes_on: self.exits.remove(&label) || goes_on,
        }
    }

    fn code(&mut self, code: &Code) -> TokenStream {
        self.exits.extend(&code.exits);
        code.tokens.clone()
    }
}
