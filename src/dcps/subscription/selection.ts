// Which samples an access wants, in the form that the cache searches by.
import { checkChoice, checkObject, refuse } from '../../core/checks.js';
import type { InstanceState, SampleState, ViewState } from './sample.js';
import type { TopicQuery } from './topic-query.js';
import type { Entry } from './cache/entries.js';

/** Picks samples by state. Each field takes one state or a list; left out, it allows any. */
export interface StateSelector {
  sampleState?: SampleState | readonly SampleState[];
  viewState?: ViewState | readonly ViewState[];
  instanceState?: InstanceState | readonly InstanceState[];
  /** Only the answers to this topic query, or with `true` to any. With `false`, only live samples. */
  topicQuery?: TopicQuery | boolean;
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
const STATE_KINDS = Object.keys(STATES) as (keyof typeof STATES)[];
/** @internal */
export const STATE_NAMES = [...STATE_KINDS, 'topicQuery'];

/** @internal */
export function stateTest(selector: StateSelector): Selection['test'] {
  return both(kindsTest(selector), queryTest(selector));
}

function queryTest({ topicQuery: query }: StateSelector): Selection['test'] {
  if (query === undefined) return undefined;
  if (typeof query === 'boolean') return ({ extras }) => (extras?.query !== undefined) === query;
  if (typeof query?.waitForCompletion !== 'function')
    refuse('topicQuery', query, 'a topic query, true or false');
  return ({ extras }) => extras?.query?.guid === query.guid;
}

function kindsTest(selector: StateSelector): Selection['test'] {
  if (STATE_KINDS.every((name) => selector[name] === undefined)) return undefined;
  const [samples, views, instances] = STATE_KINDS.map((name) =>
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
