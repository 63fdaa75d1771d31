//! Writes the function that takes the place of the user's.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::ItemFn;
use syn::ext::IdentExt;
use syn::spanned::Spanned;

use crate::program::{Local, LocalId, Locals, Program};
use crate::resume::{Writer, dispatch, field, own, variant, witness};
use crate::signature::Signature;
use crate::syntax::checksum;

/// It starts every checksum. Change it if the same source gets another frame, so that old snapshots are refused.
const LAYOUT: u32 = 0x811c_9dc5;

pub fn expand(function: &ItemFn, signature: &Signature, program: &Program) -> TokenStream {
    let mut writer = Writer::new(program);
    let (start, arms) = (
        start(signature, program, &mut writer),
        arms(signature, program, &mut writer),
    );
    let witnesses = writer.witnesses.iter().map(|id| witness(*id));
    let variants = writer.reached.iter().map(|wait| variant(*wait));
    let declarations = declarations(program, &writer);

    let (head, items, Signature { model, output, .. }) =
        (signature.head(function), &program.items, signature);
    let names = signature.parameters.iter().map(|parameter| &parameter.name);
    let types = signature
        .parameters
        .iter()
        .map(|parameter| &parameter.written.ty);
    let (ItemFn { sig, block, .. }, name) = (function, function.sig.ident.unraw().to_string());
    let checksum = checksum(quote!(#sig #block), LAYOUT);
    let (frame, env, origin, dispatch) = (own("frame"), own("env"), own("origin"), dispatch());
    let value = quote_spanned!(output.span()=> <#output as __private::Returned>::Value);
    quote! {
        #head {
            use ::peekwarp_process::__private;

            #(#items)*

            static __DEFINITION: __private::Definition<#model> = __private::Definition {
                module: ::core::module_path!(),
                name: #name,
                checksum: #checksum,
                decode: |bytes| __frame(__private::Origin::Saved(bytes)),
            };
            __private::inventory::submit!(__private::Registration(&__DEFINITION));

            // What is unused in one copy of the source is used in another.
            #[allow(unused_assignments, unused_braces, unused_labels, unused_mut, unused_parens, unused_variables)]
            #[allow(path_statements, unreachable_code, clippy::all, clippy::pedantic, clippy::nursery)]
            #[deny(unused_must_use)]
            #[inline]
            fn __frame(#origin: __private::Origin<(#(#types,)*)>) -> ::core::option::Option<__private::Saved<#model>> {
                #declarations
                __DEFINITION.frame::<_, _, #value>(
                    #origin,
                    #start,
                    |#frame, #env| {
                        #(let #witnesses = ::core::marker::PhantomData;)*
                        #dispatch: loop {
                            match *#frame {
                                #arms
                                __Frame::Ended => ::core::unreachable!(),
                            }
                        }
                    },
                    |#frame, #env| match #frame {
                        #(__Frame::#variants { wait, .. } => __private::Await::cancel(wait, #env),)*
                        _ => ::core::result::Result::Ok(()),
                    },
                )
            }

            __private::call(__frame(__private::Origin::Called((#(#names,)*))))
        }
    }
}

/// The closure that makes the first frame from the arguments.
fn start(signature: &Signature, program: &Program, writer: &mut Writer) -> TokenStream {
    let names = signature.parameters.iter().map(|parameter| &parameter.name);
    let fields = writer.save(&program.at_start.saved);
    quote!(|(#(#names,)*)| __Frame::Start { #fields })
}

/// One for the start and one for each wait, in the order of the source, so that each type is known before its use.
fn arms(signature: &Signature, program: &Program, writer: &mut Writer) -> TokenStream {
    let (frame, env, output) = (own("frame"), own("env"), own("output"));
    let run = |variant, saved: &Locals, body| {
        let (fields, user_env, returned) = (
            saved.iter().map(|id| field(*id)),
            &signature.env,
            &signature.output,
        );
        quote! {
            let __Frame::#variant { #(#fields,)* .. } = ::core::mem::replace(#frame, __Frame::Ended) else {
                ::core::unreachable!()
            };
            let #user_env = &mut *#env;
            return __private::finish::<#returned>({ #body });
        }
    };
    // An argument that is assigned before it is read is not saved, so nothing else gives its type.
    let types = program.body.binds.iter().zip(&signature.parameters);
    let types = types
        .filter(|(id, _)| program.at_start.assigned.contains(id))
        .map(|(id, parameter)| {
            let (witness, written) = (witness(*id), &parameter.written.ty);
            quote!(let _: ::core::marker::PhantomData<#written> = #witness;)
        });
    let start = run(
        format_ident!("Start"),
        &program.at_start.saved,
        writer.start(),
    );
    let mut arms = quote!(__Frame::Start { .. } => { #(#types)* #start });
    for (number, wait) in program.waits.iter().enumerate() {
        if !writer.reached.contains(&number) {
            continue;
        }
        let place =
            quote_spanned!(wait.place=> &::core::concat!(::core::file!(), ":", ::core::line!()));
        let (variant, poll) = (variant(number), poll(program, number));
        let rest = run(variant.clone(), &wait.needed.saved, writer.resume(number));
        arms.extend(quote! {
            __Frame::#variant { .. } => {
                __private::waits_at(#env, #place);
                let ::core::task::Poll::Ready(#output) = #poll? else {
                    return ::core::result::Result::Ok(::core::task::Poll::Pending);
                };
                #rest
            }
        });
    }
    arms
}

fn poll(program: &Program, number: usize) -> TokenStream {
    let (frame, env, name, polled) = (own("frame"), own("env"), own("wait"), own("polled"));
    let (wait, variant) = (&program.waits[number], variant(number));
    let filters = wait.filters.iter().map(|filter| &filter.tokens);
    let poll = quote_spanned!(wait.place=> __private::Await::poll);
    if wait.filters.is_empty() {
        return quote!((match #frame {
            __Frame::#variant { wait: #name, .. } => #poll(#name, #env, &[]),
            _ => ::core::unreachable!(),
        }));
    }
    // The closures see the locals by their own names and types.
    let locals = wait.needed.saved.iter().map(|id| {
        let (field, name) = (field(*id), &program.locals[*id].name);
        quote!(#field: #name)
    });
    let locals = quote!(#(#locals),*);
    quote!(({
        let __Frame::#variant { wait: mut #name, #locals } = ::core::mem::replace(#frame, __Frame::Ended) else {
            ::core::unreachable!()
        };
        let #polled = #poll(&mut #name, #env, &[#(#filters),*]);
        *#frame = __Frame::#variant { wait: #name, #locals };
        #polled
    }))
}

/// The frame's enum, and a check for each local in it.
fn declarations(program: &Program, writer: &Writer) -> TokenStream {
    let type_of = |id: &LocalId| format_ident!("__Local{id}");
    let fields = |saved: &Locals| -> TokenStream {
        let declare = |id: &LocalId| {
            let (name, field, type_of) = (
                program.locals[*id].name.unraw().to_string(),
                field(*id),
                type_of(id),
            );
            quote!(#[serde(rename = #name)] #field: #type_of,)
        };
        saved.iter().map(declare).collect()
    };
    let (mut locals, at_start) = (
        program.at_start.saved.clone(),
        fields(&program.at_start.saved),
    );
    let (mut waits, mut variants) = (Vec::new(), Vec::new());
    for &number in &writer.reached {
        let (saved, wait) = (
            &program.waits[number].needed.saved,
            format_ident!("__Wait{number}"),
        );
        let (variant, fields) = (variant(number), fields(saved));
        variants.push(quote!(#variant { #[serde(rename = "await")] wait: #wait, #fields }));
        locals.extend(saved);
        waits.push(wait);
    }
    let (types, checks) = (
        locals.iter().map(type_of),
        locals.iter().map(|id| check(program, *id)),
    );
    quote! {
        #[derive(::core::clone::Clone, __private::serde::Serialize, __private::serde::Deserialize)]
        #[serde(crate = "::peekwarp_process::__private::serde")]
        enum __Frame<#(#types,)* #(#waits,)*> {
            Ended,
            Start { #at_start },
            #(#variants,)*
        }
        #(#checks)*
    }
}

/// A function that passes a value on if it can be saved, and otherwise has the compiler name the local.
fn check(program: &Program, id: LocalId) -> TokenStream {
    let (check, bound) = (
        format_ident!("__save_local{id}"),
        format_ident!("__SavedLocal{id}"),
    );
    let message = match program.locals[id].name.unraw().to_string() {
        name if name.starts_with(Local::TEMPORARY) => {
            "this value is needed after a wait, and cannot be saved".to_owned()
        }
        name => format!("the local `{name}` is needed after a wait, and cannot be saved"),
    };
    quote! {
        #[diagnostic::on_unimplemented(
            message = #message,
            label = "`{Self}` is not `Clone + Send + Sync + Serialize + DeserializeOwned`",
            note = "keep an owned value that derives those, or make this one again after the wait",
        )]
        trait #bound {}
        #[diagnostic::do_not_recommend]
        impl<T: ::peekwarp_process::Data> #bound for T {}
        #[inline(always)]
        fn #check<T: #bound>(value: T) -> T {
            value
        }
    }
}
