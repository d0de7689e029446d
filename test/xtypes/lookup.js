// Type lookup between two libraries, with no network.
import { TypeLibrary } from '../../dist/src/xtypes/type-library.js';

export const SERVER = '0a'.repeat(12);
export const REQUESTER = { writerGuid: `${'0b'.repeat(12)}000300c3`, seq: 2 ** 32 + 7 };

export function serving(...types) {
  const library = new TypeLibrary();
  for (const type of types) library.add(type);
  return library;
}

/** Asks until nothing is missing or nothing changes. `answer` turns a request into a reply. */
export function fetchType(id, answer, client = new TypeLibrary()) {
  for (let before, ids; (ids = client.missing(id)).length > 0 && `${ids}` !== before; before = `${ids}`) {
    client.accept(answer(client.request(ids, REQUESTER, SERVER)));
  }
  return client;
}

/** The type that a peer learns from one of the ids of `type`. */
export function learn(type, id) {
  const server = serving(type);
  return fetchType(id, (request) => server.serve(request, SERVER)).resolve(id);
}
