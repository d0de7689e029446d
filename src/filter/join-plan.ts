// Parses and type-checks a MultiTopic's expression, and decides which indexes its join needs.
import { ddsError } from '../core/errors.js';
import { didYouMean, quote } from '../core/text.js';
import { allMembers, resolve, type StructNode, type TypeNode } from '../types/model.js';
import { checkCondition } from './check.js';
import { descend, describe, domainOf, memberField, type Field, type Scope } from './fields.js';
import { generateTest } from './generate.js';
import { SelectList } from './join-select.js';
import { holds } from './join-types.js';
import { parseSelection } from './parser.js';
import { Program } from './program.js';
import { errorAt, type Name, type Scalar } from './syntax.js';

/** One sample per topic, in the order of FROM. */
type Parts = readonly unknown[];

/** A Map key for the values of some join fields. Undefined when one is absent, which joins nothing. */
type KeyOf = (parts: Parts) => unknown;

/** One step of a search: the instances in `index` that agree with the parts found so far. */
export interface Probe {
  readonly topic: number;
  readonly index: number;
  readonly keyOf: KeyOf;
}

/** The checked form of a MultiTopic. It holds no samples, so all readers of the MultiTopic share it. */
export interface JoinPlan {
  readonly resultType: TypeNode;
  /** The topic names in the order of FROM. A topic index is a position here. */
  readonly topics: readonly string[];
  /** Each index holds the instances of one topic, by some of its join fields. */
  readonly indexes: readonly { readonly topic: number; readonly keyOf: KeyOf }[];
  /** For each topic, the search from one of its instances through all the other topics. */
  readonly searches: readonly (readonly Probe[])[];
  project(parts: Parts): unknown;
  /** Compiles WHERE. Throws when the parameters do not suit it. */
  where(parameters: readonly Scalar[]): (parts: Parts) => boolean;
}

interface JoinedTopic {
  readonly fields: ReadonlyMap<string, Field>;
  readonly keys: readonly string[];
}

function sourceOf(struct: StructNode, topic: number): JoinedTopic {
  const root: Field = { type: struct, optional: false, read: (_, parts) => `${parts}[${topic}]` };
  const members = allMembers(struct);
  return {
    fields: new Map(members.map((member) => [member.name, memberField(root, struct, member)])),
    keys: members.filter(({ key }) => key).map(({ name }) => name),
  };
}

/** The fields of all the topics together. Those that share a name are the join fields. */
function mergedScope(expression: string, topics: readonly Name[], sources: readonly JoinedTopic[]): Scope {
  const merged = new Map<string, Field>();
  sources.forEach(({ fields }, topic) => {
    for (const [name, field] of fields) {
      const earlier = merged.get(name);
      const loosely = { ignoreBounds: true };
      if (
        earlier &&
        !(holds(earlier.type, field.type, loosely) && holds(field.type, earlier.type, loosely))
      ) {
        throw errorAt(
          expression,
          topics[topic],
          `Join field ${quote(name)} is ${describe(field.type)} here, but ${describe(earlier.type)} in an earlier topic. Give them the same type, or different names.`,
        );
      }
      // In a row a join field is present, and within the tightest of its bounds.
      const tightest = earlier && holds(field.type, earlier.type) ? earlier : field;
      merged.set(name, earlier ? { ...tightest, optional: false } : field);
    }
  });
  const names = [...merged.keys()];
  return {
    names,
    field({ steps: [head, ...rest] }) {
      if (!('name' in head)) throw errorAt(expression, head, 'In a join, a field starts with a name.');
      const field = merged.get(head.name);
      if (field) return descend(expression, field, rest);
      throw errorAt(
        expression,
        head,
        `No topic has a field ${quote(head.name)}.${didYouMean(head.name, names)}`,
      );
    },
  };
}

/** Text that two values of one type share exactly when they are equal. */
export function fingerprint(value: unknown): string {
  if (value instanceof Date) return `@${value.getTime()}`;
  if (typeof value === 'string') return `${value.length}"${value}`;
  if (typeof value !== 'object' || value === null) return String(value);
  if (Array.isArray(value) || ArrayBuffer.isView(value))
    return `[${Array.from(value as unknown[], fingerprint).join()}]`;
  const entries =
    value instanceof Map ? [...value] : Object.entries(value).filter(([, member]) => member !== undefined);
  return `{${entries.map(fingerprint).sort().join()}}`;
}

function compositeKey(...values: unknown[]): string | undefined {
  return values.includes(undefined) ? undefined : fingerprint(values);
}

function compileKey(fields: readonly Field[]): KeyOf {
  const program = new Program();
  const values = fields.map((field) => field.read(program, 's'));
  const isScalar = fields.length === 1 && domainOf(fields[0].type) !== undefined;
  return program.build(`(s) => ${isScalar ? values[0] : program.call(compositeKey, ...values)}`);
}

function planSearches(sources: readonly JoinedTopic[]): Pick<JoinPlan, 'indexes' | 'searches'> {
  const indexes: { topic: number; keyOf: KeyOf; signature: string }[] = [];
  const indexOn = (topic: number, names: readonly string[]): number => {
    const signature = JSON.stringify([topic, names]);
    const existing = indexes.findIndex((index) => index.signature === signature);
    if (existing >= 0) return existing;
    return (
      indexes.push({
        topic,
        signature,
        keyOf: compileKey(names.map((name) => sources[topic].fields.get(name)!)),
      }) - 1
    );
  };

  const searches = sources.map((first, start) => {
    const known = new Map(first.fields);
    const shared = (topic: number): string[] =>
      [...sources[topic].fields.keys()].filter((name) => known.has(name));
    // A topic whose whole key is known gives at most one instance, so it goes first and prunes the search.
    const rank = (topic: number): number =>
      sources[topic].keys.every((name) => known.has(name)) ? Number.MAX_SAFE_INTEGER : shared(topic).length;
    const remaining = [...sources.keys()].filter((topic) => topic !== start);
    const probes: Probe[] = [];
    while (remaining.length > 0) {
      const topic = remaining.sort((a, b) => rank(b) - rank(a)).shift()!;
      const names = shared(topic);
      probes.push({
        topic,
        index: indexOn(topic, names),
        keyOf: compileKey(names.map((name) => known.get(name)!)),
      });
      for (const [name, field] of sources[topic].fields) known.set(name, field);
    }
    return probes;
  });
  return { indexes, searches };
}

/**
 * Checks `SELECT ... FROM ... WHERE ...` against the result type and the types of the topics, by name.
 * WHERE is checked by `where`, because that needs the parameters.
 */
export function planJoin(
  resultType: TypeNode,
  expression: string,
  topicTypes: ReadonlyMap<string, TypeNode>,
): JoinPlan {
  const selection = parseSelection(expression);
  const result = resolve(resultType);
  if (result.kind !== 'struct') {
    throw ddsError('invalid-type', `The result of a join must be a struct, not ${describe(result)}.`);
  }
  const topics = selection.topics.map(({ name }) => name);
  const sources = selection.topics.map((topic, position) => {
    const refuse = (problem: string): Error =>
      errorAt(expression, topic, `Topic ${quote(topic.name)} ${problem}`);
    const type = topicTypes.get(topic.name);
    if (!type)
      throw refuse(`does not exist.${didYouMean(topic.name, topicTypes.keys()) || ' Create it first.'}`);
    if (topics.indexOf(topic.name) < position) throw refuse('is named twice. Name each topic once.');
    const struct = resolve(type);
    if (struct.kind !== 'struct') throw refuse(`is of ${describe(struct)}, but only structs can be joined.`);
    return sourceOf(struct, position);
  });
  const select = new SelectList(
    expression,
    selection,
    result,
    mergedScope(expression, selection.topics, sources),
  );
  return {
    resultType,
    topics,
    ...planSearches(sources),
    project: select.compile(),
    where: (parameters) =>
      generateTest(selection.where, checkCondition(expression, selection.where, select, parameters)),
  };
}
