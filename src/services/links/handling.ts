// What the handlers of calls and of jobs have in common: their context, and how their errors travel.
import { ddsError, type DdsError } from '../../core/errors.js';
import { printable, show } from '../../core/text.js';
import { t, type Infer, type SampleHeaders } from '../../index.js';

/** Characters of a thrown error's message, name or code that are sent. */
const MAX_ERROR_TEXT = 2048;

export const NO_HEADERS: SampleHeaders = Object.freeze({});

export class Handling {
  headers: SampleHeaders;
  /** Making a signal takes longer than a whole call, so only a handler that asks gets one. */
  #controller: AbortController | undefined;
  #reason: DdsError | undefined;

  constructor(headers: SampleHeaders) {
    this.headers = headers;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#reason) this.#controller.abort(this.#reason);
    return this.#controller.signal;
  }

  static abort(handling: Handling, reason: DdsError): void {
    handling.#reason ??= reason;
    handling.#controller?.abort(reason);
  }
}

export const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';

export const Thrown = t.struct('weft::Thrown', { name: t.string(), message: t.string(), code: t.string() });
export type Thrown = Infer<typeof Thrown>;

const sendable = (text: string): string =>
  text.slice(0, MAX_ERROR_TEXT).replace(/[\0\p{Surrogate}]/gu, '\ufffd');

/** The stack and all other properties stay in the handler's process. */
export function describeThrown(thrown: unknown): Thrown {
  const { name, message, code } = Object(thrown) as Record<string, unknown>;
  return {
    name: typeof name === 'string' ? sendable(name) : 'Error',
    message: sendable([message, thrown].find((text) => typeof text === 'string') ?? show(thrown)),
    code: typeof code === 'string' || typeof code === 'number' ? sendable(String(code)) : '',
  };
}

export function handlerFailed(whose: string, { name, message, code }: Thrown): DdsError {
  const cause = Object.assign(new Error(message), { name }, code === '' ? {} : { code });
  return ddsError('handler-failed', `The handler of ${whose} failed: ${printable(message)}`, { cause });
}
