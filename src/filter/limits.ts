// Expressions also come from peers, so everything that compiling or evaluating one costs is bounded here.

/** Characters in an expression. */
export const MAX_EXPRESSION_LENGTH = 16_384;
/** Parentheses and NOTs inside one another. */
export const MAX_NESTING = 64;
/** Comparisons in an expression. */
export const MAX_PREDICATES = 1024;
/** Names and indices in one field. */
export const MAX_FIELD_STEPS = 32;
/** `%0` to `%99` (DDS 1.4, B.2). */
export const MAX_PARAMETERS = 100;
/** Characters in one parameter, with its quotes. */
export const MAX_PARAMETER_LENGTH = 32_768;
/** Characters in one pattern that has wildcards. */
export const MAX_PATTERN_LENGTH = 256;
/** Characters in all the wildcard patterns of an expression, each use counted. */
export const MAX_TOTAL_PATTERN_LENGTH = 16_384;
/** Character comparisons that a writer spends on one sample for one reader's filter. */
export const MAX_REMOTE_STEPS = 2 ** 18;
/** Topics in one join. */
export const MAX_JOIN_TOPICS = 16;
/** Matching combinations of instances that one join holds. */
export const MAX_JOIN_ROWS = 1_000_000;
/** Joined instances without writers that are remembered, so that a later dispose reaches them. */
export const MAX_LAPSED_INSTANCES = 16_384;
