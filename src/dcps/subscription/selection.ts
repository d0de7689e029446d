// Which samples an access wants, in the form that the cache searches by.
import { checkChoice, checkObject } from '../../core/checks.js';
import type { InstanceState, SampleState, ViewState } from './sample.js';
import type { Entry } from './cache/entries.js';

/** Picks samples by state. Each field takes one state or a list; left out, it allows any. */
export interface StateSelector {
  sampleState?: SampleState | readonly SampleState[];
  viewState?: ViewState | readonly ViewState[];
  instanceState?: InstanceState | readonly InstanceState[];
}

/** @internal A checked selector. */
export interface Selection {
  test?: (entry: Entry) => boolean;
  compare?: (a: unknown, b: unknown) => number;
  max: number;
  /** Whether `test` passes only samples that have not been read. */
  unread?: boolean;
  instance?: number;
  after?: number;
}

/** @internal */
export const EVERYTHING: Selection = { max: Infinity };

const STATES = {
  sampleState: ['read', 'notRead'],
  viewState: ['new', 'notNew'],
  instanceState: ['alive', 'notAliveDisposed', 'notAliveNoWriters'],
};
/** @internal */
export const STATE_NAMES = Object.keys(STATES) as (keyof StateSelector)[];

/** @internal */
export function stateTest(selector: StateSelector): Selection['test'] {
  if (STATE_NAMES.every((name) => selector[name] === undefined)) return undefined;
  const [samples, views, instances] = STATE_NAMES.map((name) =>
    [selector[name] ?? STATES[name]].flat().map((state) => checkChoice(name, state, STATES[name])),
  );
  return ({ read, instance }) =>
    samples.includes(read ? 'read' : 'notRead') &&
    views.includes(instance.isNew ? 'new' : 'notNew') &&
    instances.includes(instance.state);
}

/** @internal */
export const wantsUnread = ({ sampleState = 'read' }: StateSelector): boolean =>
  ![sampleState].flat().includes('read');

/** @internal */
export function both(a: Selection['test'], b: Selection['test']): Selection['test'] {
  return a && b ? (entry) => a(entry) && b(entry) : (a ?? b);
}

/** @internal */
export function compileStates(selector: StateSelector): Selection {
  checkObject('The selector', selector, STATE_NAMES);
  return { max: Infinity, test: stateTest(selector), unread: wantsUnread(selector) };
}
