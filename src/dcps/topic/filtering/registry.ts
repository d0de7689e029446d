// A participant's custom filters, by name.
import { ddsError, messageOf } from '../../../core/errors.js';
import { didYouMean, quote } from '../../../core/text.js';
import { checkText, refuse } from '../../../core/checks.js';
import { BUILTIN_FILTERS } from '../../../filter/compile.js';
import type { Session } from '../../infrastructure/session.js';
import type { ContentFilter } from './content-filter.js';

/** RTPS 2.5, 9.6.4.1. */
const MAX_NAME_BYTES = 255;

function checkMethods(path: string, value: unknown, required: string[], optional: string[]): void {
  if (typeof value !== 'object' || value === null)
    refuse(path, value, `an object with ${required.join(', ')}`);
  for (const name of [...required, ...optional]) {
    const method = (value as Record<string, unknown>)[name];
    if (typeof method !== 'function' && (method !== undefined || required.includes(name)))
      refuse(`${path}.${name}`, method, 'a function');
  }
}

export class RegisteredFilter {
  /** The filtered topics that use it. */
  readonly users = new Set<{ readonly name: string }>();

  constructor(
    readonly name: string,
    readonly filter: ContentFilter,
    readonly session: Session,
  ) {}

  /** Logs what the filter throws for one topic or writer: once for each method, so that it cannot fill the log. */
  reporter(label: string): Report {
    const reported = new Set<string>();
    return (method, error, effect = '') => {
      if (reported.has(method)) return;
      reported.add(method);
      const text = `${label}: the filter ${quote(this.name)} threw in ${method}() (${messageOf(error)}). ${effect}`;
      this.session.log('error', text.trimEnd(), error);
    };
  }
}

export type Report = (method: string, error: unknown, effect?: string) => void;

/** A promise or a forgotten `return` would otherwise pass or drop everything in silence. */
export function checkVerdict(verdict: unknown): boolean {
  return typeof verdict === 'boolean' ? verdict : refuse('Its result', verdict, 'true or false');
}

export class FilterRegistry {
  /** Told when a filter comes or goes. */
  readonly watchers = new Set<() => void>();
  readonly #filters = new Map<string, RegisteredFilter>();
  readonly #session: Session;

  constructor(session: Session) {
    this.#session = session;
  }

  get names(): string[] {
    return [...this.#filters.keys()];
  }

  lookup(name: string): RegisteredFilter | undefined {
    return this.#filters.get(name);
  }

  /** Nothing for a built-in filter. Throws for an unknown one. */
  resolve(name: string): RegisteredFilter | undefined {
    return BUILTIN_FILTERS.includes(name) ? undefined : this.#get(name, BUILTIN_FILTERS);
  }

  #get(name: string, alternatives: readonly string[] = []): RegisteredFilter {
    const known = this.#filters.get(checkText("A filter's name", name, 1, MAX_NAME_BYTES));
    if (known) return known;
    const hint = didYouMean(name, [...this.names, ...alternatives]) || ' Call registerContentFilter() first.';
    throw ddsError('unknown-name', `No filter is registered as ${quote(name)}.${hint}`);
  }

  register(name: string, filter: ContentFilter): void {
    checkText("A filter's name", name, 1, MAX_NAME_BYTES);
    checkMethods('filter', filter, ['compile', 'evaluate'], ['finalize']);
    if (filter.writer !== undefined)
      checkMethods('filter.writer', filter.writer, ['attach', 'compile', 'evaluate'], ['finalize', 'detach']);
    if (this.#filters.has(name) || BUILTIN_FILTERS.includes(name)) {
      throw ddsError(
        'already-exists',
        `The participant already has a filter named ${quote(name)}. Use another name.`,
      );
    }
    this.#filters.set(name, new RegisteredFilter(name, filter, this.#session));
    for (const watch of this.watchers) watch();
  }

  unregister(name: string): void {
    const [user] = this.#get(name).users;
    if (user) {
      throw ddsError(
        'in-use',
        `The filter ${quote(name)} is in use by topic ${quote(user.name)}. Close that first.`,
      );
    }
    this.#filters.delete(name);
    for (const watch of this.watchers) watch();
  }
}
