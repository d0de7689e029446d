import {
  type StateSelector,
  STATE_NAMES,
  type Selection,
  EVERYTHING,
  both,
  stateTest,
  wantsUnread,
} from './selection.js';
import type { InstanceHandle } from '../infrastructure/statuses.js';
import type { ReadCondition } from './read-condition.js';
import { checkObject, checkInteger, checkChoice } from '../../core/checks.js';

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

const SELECTOR_NAMES = [...STATE_NAMES, 'maxSamples', 'instance', 'nextInstance', 'condition'];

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
