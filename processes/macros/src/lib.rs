//! The attribute `#[process]`. Use it through the crate `peekwarp-process`, which documents it.
//!
//! A future can be neither cloned nor serialized, so the function becomes an enum with a variant for each wait,
//! and a closure that runs from one wait to the next:
//!
//! 1. `lower` makes each `.await` a step of its own, and leaves all other code as it is.
//! 2. `liveness` finds the locals that are needed after each wait.
//! 3. `resume` writes the code that follows each wait, in the blocks and loops that the user wrote. So the
//!    compiler still checks scopes, moves and borrows, at the user's own lines.
//! 4. `expand` puts that together. The enum is generic over the locals, so the compiler infers their types.

mod expand;
mod liveness;
mod lower;
mod mentions;
mod program;
mod resume;
mod signature;
mod syntax;

use proc_macro::TokenStream;
use quote::quote;
use syn::ItemFn;

use crate::signature::Signature;

/// Turns an `async fn` into a function that makes a process.
#[proc_macro_attribute]
pub fn process(arguments: TokenStream, item: TokenStream) -> TokenStream {
    let function = syn::parse_macro_input!(item as ItemFn);
    let expanded = match syn::parse::<syn::parse::Nothing>(arguments) {
        Ok(_) => translate(&function),
        Err(error) => Err(syn::Error::new(
            error.span(),
            "`#[process]` takes no arguments",
        )),
    };
    expanded
        .unwrap_or_else(syn::Error::into_compile_error)
        .into()
}

fn translate(function: &ItemFn) -> syn::Result<proc_macro2::TokenStream> {
    let signature = Signature::of(function)?;
    let expanded = lower::lower(&signature, &function.block).and_then(|mut program| {
        liveness::analyse(&mut program)?;
        Ok(expand::expand(function, &signature, &program))
    });
    // The function stays, so that its callers add no errors of their own.
    Ok(expanded.unwrap_or_else(|error| {
        let (error, head) = (error.into_compile_error(), signature.head(function));
        quote!(#error #[allow(unused_variables)] #head { ::core::unreachable!() })
    }))
}
