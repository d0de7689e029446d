/**
 * The type of each kind of entity. In DDS, entities name each other both ways: a publisher makes writers, and a writer
 * has its publisher. Imports go one way, from the owner to what it makes. So each class adds its own type to this
 * interface, and the public members that point back, such as `writer.publisher`, take their type from here.
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface Family {}
