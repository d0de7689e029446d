import { checkChoice, checkInteger, checkObject } from '../../core/checks.js';
import type { InstanceHandle } from '../infrastructure/statuses.js';
import type { ReadCondition } from './read-condition.js';
import type { Entry } from './cache/sample-store.js';
import type { InstanceState, SampleState, ViewState } from './sample.js';

/** Picks samples by state. Each field takes one state or a list; left out, it allows any. */
export interface StateSelector {
  sampleState?: SampleState | readonly SampleState[];
  viewState?: ViewState | readonly ViewState[];
  instanceState?: InstanceState | readonly InstanceState[];
}

/** Picks the samples for `take` or `read`. All that is given must hold. */
export interface Selector extends StateSelector {
  maxSamples?: number;
  /** Only this instance. */
  instance?: InstanceHandle;
  /** Only the first instance with a greater handle that has such samples. Start with 0. */
  nextInstance?: InstanceHandle;
  /** A read or query condition of the same reader. */
  condition?: ReadCondition;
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
const STATE_NAMES = Object.keys(STATES) as (keyof StateSelector)[];
const SELECTOR_NAMES = [...STATE_NAMES, 'maxSamples', 'instance', 'nextInstance', 'condition'];

function stateTest(selector: StateSelector): Selection['test'] {
  if (STATE_NAMES.every((name) => selector[name] === undefined)) return undefined;
  const [samples, views, instances] = STATE_NAMES.map((name) =>
    [selector[name] ?? STATES[name]].flat().map((state) => checkChoice(name, state, STATES[name])),
  );
  return ({ read, instance }) =>
    samples.includes(read ? 'read' : 'notRead') &&
    views.includes(instance.isNew ? 'new' : 'notNew') &&
    instances.includes(instance.state);
}

const wantsUnread = ({ sampleState = 'read' }: StateSelector): boolean =>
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

/** @internal `selectionOf` checks that a condition is the reader's own. */
export function compileSelector(
  selector: Selector,
  selectionOf: (condition: ReadCondition) => Selection,
): Selection {
  checkObject('The selector', selector, SELECTOR_NAMES);
  const { maxSamples = Infinity, instance, nextInstance, condition } = selector;
  const base = condition === undefined ? EVERYTHING : selectionOf(condition);
  const handle = (name: string, value: unknown, least: number): number | undefined =>
    value === undefined ? undefined : checkInteger(name, value, least, Number.MAX_SAFE_INTEGER);
  if (instance !== undefined) checkChoice('nextInstance, beside instance,', nextInstance, [undefined]);
  return {
    test: both(stateTest(selector), base.test),
    compare: base.compare,
    unread: wantsUnread(selector) || base.unread,
    max: maxSamples === Infinity ? Infinity : (handle('maxSamples', maxSamples, 0) as number),
    instance: handle('instance', instance, 1),
    after: handle('nextInstance', nextInstance, 0),
  };
}
