/** Levels of modules, types, typedefs, parentheses, macros and includes, each on its own. */
export const MAX_NESTING = 64;

/** Tokens in a file and all that it includes, counted at each inclusion. */
export const MAX_TOKENS = 2_000_000;

/** `#include` directives that are followed. */
export const MAX_INCLUSIONS = 20_000;

/** Tokens that macros produce or take as arguments. Long tokens count as several. */
export const MAX_EXPANSION = 250_000;

/** Annotations on one declaration. */
export const MAX_ANNOTATIONS = 256;

/** Warnings of one code that one load gives in full. The rest are counted. */
export const MAX_WARNINGS = 20;
