// A participant's type objects: its own, which it serves, and those it has fetched from peers.
//
// Invariants:
// - An object is stored only under an id that was asked for and that its bytes hash to.
// - Everything that peers can grow has a limit, past which the oldest part goes and can be fetched again.
import { DdsError } from '../core/errors.js';
import type { TypeNode } from '../types/model.js';
import { closureOf, describe } from './describe.js';
import { objectOf, rebuild } from './rebuild.js';
import {
  EK_COMPLETE,
  formatId,
  parseId,
  PENDING_HASH,
  TI_COMPONENT,
  type Identifier,
} from './type-identifier.js';
import { sizedIdOf } from './type-information.js';
import {
  blankReply,
  GET_DEPENDENCIES,
  GET_TYPES,
  MAX_LIST,
  MAX_MESSAGE_BYTES,
  readReply,
  readRequest,
  REMOTE_EX_UNKNOWN_OPERATION,
  writeReply,
  writeRequest,
  type Reply,
} from './type-lookup.js';
import { componentHash, entryOf, minimize, referencesOf, type Entry } from './type-object.js';

/** The objects of one type, and their size together. */
const MAX_TYPE_OBJECTS = 4096;
const MAX_TYPE_BYTES = 2 << 20;
/** All that is kept from peers. */
const MAX_FETCHED_OBJECTS = 16384;
const MAX_FETCHED_BYTES = 16 << 20;
const MAX_ASKED = 8192;
const MAX_SUBSTITUTES = 64;
const MAX_RESOLVED = 256;

/** An object is held as bytes, and again as part of a type, which takes about three times as much. */
const MEMORY_PER_BYTE = 4;

const SERVICE_NAME = 'dds.builtin.TOS.';
const PARTICIPANT_ENTITY = '000001c1';
/** The most that an identifier and padding add to an object in a reply. */
const PAIR_OVERHEAD = 36;

function trim(collection: Map<string, unknown> | Set<string>, limit: number): void {
  for (const key of collection.keys()) {
    if (collection.size <= limit) return;
    collection.delete(key);
  }
}

/** What the types of one component have in common; any other id is its own group. They travel together. */
function groupOf(id: Identifier): string {
  return formatId(id.code === TI_COMPONENT ? { ...id, index: 0 } : id);
}

/** The entries of one group from a reply, or none when they are not what the id says. */
function verified(pairs: Reply['types']): Entry[] {
  const { id, object } = pairs[0];
  if (id.code !== TI_COMPONENT) return [entryOf(object)].filter((entry) => entry.id === formatId(id));
  const byIndex = new Map(pairs.map((pair) => [pair.id.index, pair]));
  if (byIndex.size !== id.length) return [];
  const ordered = Array.from({ length: id.length }, (_, index) => byIndex.get(index + 1));
  if (!ordered.every((pair) => pair !== undefined)) return [];
  const entries = ordered.map((pair) => entryOf(pair.object, pair.id));
  const objects = ordered.map((pair) => pair.object);
  for (const reference of objects.flatMap(referencesOf)) {
    // A reference that came with the pending hash would let two different objects pass for one id.
    if (reference.hash === PENDING_HASH) return [];
    if (reference.code === TI_COMPONENT && reference.hash === id.hash) reference.hash = PENDING_HASH;
  }
  const sameKind = objects.every((member) => member.equivalence === id.equivalence);
  return sameKind && componentHash(objects) === id.hash ? entries : [];
}

/** A memory budget. `hold` replaces what a key holds, and is `false` if there is no room. */
interface Memory {
  hold(key: string, bytes: number): boolean;
}

/** Holds type objects, and makes and answers TypeLookup messages. It does no I/O. */
export class TypeLibrary {
  readonly #local = new Map<string, Entry>();
  readonly #fetched = new Map<string, Entry>();
  #fetchedBytes = 0;
  readonly #asked = new Set<string>();
  /** Minimal id to the complete id that a peer offered for it, until the claim can be checked. */
  readonly #substitutes = new Map<string, string>();
  /** A type, or why its objects do not make one. */
  readonly #resolved = new Map<string, TypeNode | string>();

  readonly #memory: Memory | undefined;
  /** Objects that came, and that the memory budget had no room for. */
  readonly #refused = new Set<string>();

  constructor(memory?: Memory) {
    this.#memory = memory;
  }

  /** Serves a local type to peers. */
  add(type: TypeNode): void {
    const { portable, exact } = describe(type);
    for (const description of [portable, exact]) {
      if (!description) continue;
      for (const entry of [...description.minimal, ...description.complete]) this.#local.set(entry.id, entry);
    }
  }

  /** The type, when all its objects are here and valid. From a minimal id, names are `#` and a hash. */
  resolve(id: string): TypeNode | undefined {
    const result = this.#resolve(id);
    return typeof result === 'string' ? undefined : result;
  }

  /** Why `resolve` gives nothing, as a sentence. */
  whyUnresolved(id: string): string | undefined {
    const result = this.#resolve(id) ?? 'The peer has not sent the whole description of the type.';
    return typeof result === 'string' ? result : undefined;
  }

  /** The ids still to fetch for a type. Fetching them may reveal more. */
  missing(id: string): string[] {
    if (this.#resolved.has(id)) return [];
    const { missing, tooLarge } = this.#closure([id]);
    if (tooLarge || this.#lacksRoom(missing)) return [];
    const offered = missing.flatMap((minimal) => this.#substitutes.get(minimal) ?? []);
    return [...missing, ...this.#closure(offered).missing];
  }

  /** A getTypes request, with its encapsulation header. */
  request(ids: string[], requester: { writerGuid: string; seq: number }, remotePrefix: string): Uint8Array {
    const identifiers = ids.slice(0, MAX_LIST).map(parseId);
    for (const group of identifiers.map(groupOf)) {
      this.#asked.delete(group);
      this.#asked.add(group);
    }
    trim(this.#asked, MAX_ASKED);
    const { writerGuid, seq } = requester;
    return writeRequest({
      identity: { writerGuid, seqHigh: Math.floor(seq / 2 ** 32), seqLow: seq >>> 0 },
      instanceName: SERVICE_NAME + remotePrefix + PARTICIPANT_ENTITY,
      operation: GET_TYPES,
      ids: identifiers,
    });
  }

  /** The reply to a request, or `undefined` when that is unreadable or addressed to another participant. */
  serve(payload: Uint8Array, localPrefix: string): Uint8Array | undefined {
    const request = readRequest(payload);
    if (!request) return undefined;
    // Cyclone DDS addresses a request to everyone with a prefix of zeros.
    const addressee = /^dds\.builtin\.tos\.([0-9a-f]{24})/.exec(request.instanceName.toLowerCase())?.[1];
    if (addressee !== undefined && addressee !== localPrefix && /[^0]/.test(addressee)) return undefined;

    const reply = blankReply(request.identity);
    const entries = this.#localEntries(request.ids);
    if (request.operation === GET_TYPES) {
      let room = MAX_MESSAGE_BYTES - 1024;
      const fitting = entries.filter((entry) => (room -= entry.bytes.length + PAIR_OVERHEAD) >= 0);
      reply.types = fitting
        .slice(0, MAX_LIST)
        .map((entry) => ({ id: parseId(entry.id), object: objectOf(entry) }));
      reply.operation = GET_TYPES;
    } else if (request.operation === GET_DEPENDENCIES) {
      const references = entries.flatMap((entry) => entry.references);
      reply.dependencies = closureOf(references, (id) => this.#local.get(id), MAX_LIST).entries.map(
        sizedIdOf,
      );
      reply.operation = GET_DEPENDENCIES;
    } else {
      reply.exception = REMOTE_EX_UNKNOWN_OPERATION;
    }
    return writeReply(reply);
  }

  /** Stores the objects of a reply that were asked for and have the right hash. Ignores all else. */
  accept(payload: Uint8Array): void {
    const reply = this.#asked.size > 0 ? readReply(payload) : undefined;
    if (!reply) return;
    // Fast DDS answers a request for a minimal object with the complete one.
    const offered = new Set<string>();
    for (const { minimal, complete } of reply.substitutes) {
      if (complete.code !== EK_COMPLETE || !this.#asked.has(formatId(minimal))) continue;
      this.#substitutes.set(formatId(minimal), formatId(complete));
      offered.add(formatId(complete));
    }
    trim(this.#substitutes, MAX_SUBSTITUTES);

    const groups = new Map<string, Reply['types']>();
    for (const pair of reply.types) {
      const group = groupOf(pair.id);
      if (!this.#asked.has(group) && !offered.has(group)) continue;
      if (!groups.get(group)?.push(pair)) groups.set(group, [pair]);
    }
    let stored = false;
    for (const [group, pairs] of groups) {
      for (const entry of verified(pairs)) {
        this.#store(entry);
        this.#asked.delete(group);
        stored = true;
      }
    }
    if (stored) for (const [minimal, complete] of this.#substitutes) this.#derive(minimal, complete);
  }

  #lacksRoom(missing: readonly string[]): boolean {
    return missing.some((id) => this.#refused.has(id));
  }

  #find(id: string): Entry | undefined {
    return this.#local.get(id) ?? this.#fetched.get(id);
  }

  #closure(ids: readonly string[]): ReturnType<typeof closureOf> & { tooLarge: boolean } {
    let bytes = 0;
    const find = (id: string): Entry | undefined => {
      const entry = bytes > MAX_TYPE_BYTES ? undefined : this.#find(id);
      bytes += entry?.bytes.length ?? 0;
      return entry;
    };
    const { entries, missing } = closureOf(ids, find, MAX_TYPE_OBJECTS + 1);
    return {
      entries,
      missing,
      tooLarge: bytes > MAX_TYPE_BYTES || entries.length + missing.length > MAX_TYPE_OBJECTS,
    };
  }

  #resolve(id: string): TypeNode | string | undefined {
    let result = this.#resolved.get(id);
    if (result !== undefined) return result;
    const { entries, missing, tooLarge } = this.#closure([id]);
    if (tooLarge)
      return `The type is over the limit of ${MAX_TYPE_OBJECTS} parts or ${MAX_TYPE_BYTES} bytes.`;
    if (this.#lacksRoom(missing)) return "The participant's memoryBudget has no room for the type.";
    if (missing.length > 0) return undefined;
    try {
      result = rebuild(entries);
    } catch (error) {
      if (!(error instanceof DdsError)) throw error;
      result = error.message;
    }
    this.#resolved.set(id, result);
    trim(this.#resolved, MAX_RESOLVED);
    return result;
  }

  /** The local objects for some ids, each once, with the whole of any component. */
  #localEntries(ids: readonly Identifier[]): Entry[] {
    const entries: Entry[] = [];
    for (const id of new Map(ids.map((each) => [groupOf(each), each])).values()) {
      const isComponent = id.code === TI_COMPONENT;
      for (let index = 1; index === 1 || isComponent; index++) {
        const entry = this.#local.get(formatId({ ...id, index }));
        if (!entry) break;
        entries.push(entry);
      }
    }
    return entries;
  }

  #store(entry: Entry): void {
    if (this.#find(entry.id)) return;
    if (this.#memory?.hold(entry.id, entry.bytes.length * MEMORY_PER_BYTE) === false) {
      this.#refused.add(entry.id);
      return trim(this.#refused, MAX_RESOLVED);
    }
    this.#fetched.set(entry.id, entry);
    this.#fetchedBytes += entry.bytes.length;
    for (const oldest of this.#fetched.values()) {
      if (this.#fetched.size <= MAX_FETCHED_OBJECTS && this.#fetchedBytes <= MAX_FETCHED_BYTES) return;
      this.#fetched.delete(oldest.id);
      this.#memory?.hold(oldest.id, 0);
      this.#fetchedBytes -= oldest.bytes.length;
    }
  }

  /** Once a substitute is whole, computes its minimal objects, and keeps them if they have the promised id. */
  #derive(minimalId: string, completeId: string): void {
    const { entries, missing, tooLarge } = this.#closure([completeId]);
    if (missing.length > 0 && !tooLarge) return;
    this.#substitutes.delete(minimalId);
    // Without components, hashes form no cycle, and the check of the type has bounded their depth.
    if (entries.some((entry) => parseId(entry.id).code !== EK_COMPLETE) || !this.resolve(completeId)) return;
    const derived = new Map<string, Entry>();
    const minimalOf = (id: string): Entry => {
      if (!derived.has(id)) {
        const object = objectOf(this.#find(id)!);
        minimize(object, (reference) => parseId(minimalOf(reference).id).hash!);
        derived.set(id, entryOf(object));
      }
      return derived.get(id)!;
    };
    if (tooLarge || minimalOf(completeId).id !== minimalId) return;
    this.#asked.delete(minimalId);
    for (const entry of derived.values()) this.#store(entry);
  }
}
