/** Characters in the name of a type, member, literal or flag (DDS-XTypes 1.3, 7.3.4.5). */
export const MAX_NAME_LENGTH = 256;

/** Member ids have 28 bits. */
export const MAX_MEMBER_ID = 0x0fffffff;

/** Members of one struct, inherited ones included, or cases of one union. */
export const MAX_MEMBERS = 4096;

/** Types, members, literals and labels in one type graph. */
export const MAX_TYPE_PARTS = 100_000;

/** Levels of types within types. */
export const MAX_TYPE_DEPTH = 100;

export const MAX_DIMENSIONS = 16;

/** The bound of a string or collection is a 32-bit number. */
export const MAX_BOUND = 0xffffffff;

/** The memory, roughly in bytes, that the default sample of a type may take. */
export const MAX_DEFAULT_WEIGHT = 2 ** 30;

/** Levels of structs, unions and collections in a sample. Only a recursive type can reach it. */
export const MAX_VALUE_DEPTH = 512;
