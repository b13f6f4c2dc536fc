//! The form in which each solver lists its options.

/// Declares a struct of options and its one value, so that each option's type, value and reason stand together.
macro_rules! options {
    ($(#[$about:meta])* $vis:vis const $value:ident: $name:ident = {
        $($(#[$reason:meta])* $field:ident: $kind:ty = $default:expr,)*
    }) => {
        $(#[$about])*
        $vis struct $name {
            $($(#[$reason])* pub $field: $kind,)*
        }

        $vis const $value: $name = $name { $($field: $default,)* };
    };
}

pub(crate) use options;
