import test from 'ava';
import { Notifiers, Notifier, NOTIFIER_BYTES } from '../../dist/src/ring/notifier.js';

test('a notification during a hold is heard at a flush or at the release', (t) => {
  const handle = { name: 'owner', local: new SharedArrayBuffer(NOTIFIER_BYTES) };
  const [notifier, notifiers] = [new Notifier(handle), new Notifiers()];
  notifier.on(1, () => {});
  notifiers.add(handle);
  notifiers.hold();
  for (const end of ['flush', 'release']) {
    notifiers.notify({ name: 'owner', endpointIndex: 1 });
    t.false(notifier.answer());
    notifiers[end]();
    t.true(notifier.answer());
  }
});
