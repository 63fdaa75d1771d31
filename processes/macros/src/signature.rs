//! What a process takes and returns.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::spanned::Spanned;
use syn::{
    Error, FnArg, GenericArgument, Ident, ItemFn, Pat, PatType, PathArguments, Result, ReturnType,
    Safety, Type, parse_quote,
};

use crate::syntax::hidden;

const FIRST: &str = "the first parameter of a process is `env: &mut Env<YourModel>`";

pub struct Signature {
    pub env: PatType,
    pub model: Type,
    pub parameters: Vec<Parameter>,
    pub output: Type,
}

pub struct Parameter {
    /// The user's own, unless the pattern is more than a name.
    pub name: Ident,
    pub written: PatType,
}

impl Signature {
    pub fn of(function: &ItemFn) -> Result<Self> {
        let signature = &function.sig;
        if signature.asyncness.is_none() || !matches!(signature.safety, Safety::Default) {
            return Err(Error::new_spanned(
                signature.fn_token,
                "write `async fn` for a process",
            ));
        }
        if let Some(generic) = signature.generics.params.first() {
            let why = "a process cannot be generic, since a snapshot finds it by its name: give it concrete types";
            return Err(Error::new_spanned(generic, why));
        }
        let mut inputs = signature.inputs.iter().map(|input| match input {
            FnArg::Typed(typed) => Ok(typed.clone()),
            FnArg::Receiver(receiver) => Err(Error::new_spanned(
                receiver,
                "a process is a free function: reach the model by `env.model`",
            )),
        });
        let env = inputs
            .next()
            .ok_or_else(|| Error::new_spanned(&signature.ident, FIRST))??;
        let parameter = |(index, written): (usize, Result<PatType>)| {
            let written = written?;
            let name = match &*written.pat {
                Pat::Ident(pattern) if pattern.subpat.is_none() && pattern.by_ref.is_none() => {
                    pattern.ident.clone()
                }
                pattern => format_ident!("argument{index}", span = hidden(pattern.span())),
            };
            Ok(Parameter { name, written })
        };
        Ok(Self {
            model: model_of(&env.ty).ok_or_else(|| Error::new_spanned(&env, FIRST))?,
            env,
            parameters: inputs.enumerate().map(parameter).collect::<Result<_>>()?,
            output: match &signature.output {
                ReturnType::Default => parse_quote!(()),
                ReturnType::Type(_, output) => (**output).clone(),
            },
        })
    }

    /// That of the function which takes the place of the user's.
    pub fn head(&self, function: &ItemFn) -> TokenStream {
        let ItemFn {
            attrs, vis, sig, ..
        } = function;
        let (name, fn_token, Self { model, output, .. }) = (&sig.ident, sig.fn_token, self);
        let parameters = self.parameters.iter().map(|Parameter { name, written }| {
            let written = &written.ty;
            quote!(#name: #written)
        });
        quote!(#(#attrs)* #vis #fn_token #name(#(#parameters),*) -> ::peekwarp_process::Call<#model, #output>)
    }

    /// Whether `name` is that of the first parameter.
    pub fn is_env(&self, name: &Ident) -> bool {
        matches!(&*self.env.pat, Pat::Ident(env) if env.ident == *name)
    }
}

fn model_of(env: &Type) -> Option<Type> {
    match env {
        Type::Group(group) => model_of(&group.elem),
        Type::Reference(reference) if reference.mutability.is_some() => {
            let Type::Path(env) = &*reference.elem else {
                return None;
            };
            let PathArguments::AngleBracketed(arguments) = &env.path.segments.last()?.arguments
            else {
                return None;
            };
            arguments.args.iter().find_map(|argument| match argument {
                GenericArgument::Type(model) => Some(model.clone()),
                _ => None,
            })
        }
        _ => None,
    }
}
