import test from 'ava';
import { Bells, Doorbell, DOORBELL_BYTES } from '../../dist/src/ring/notifier.js';

test('what is rung during a hold is heard at a flush or at the release', (t) => {
  const handle = { name: 'owner', local: new SharedArrayBuffer(DOORBELL_BYTES) };
  const [bell, bells] = [new Doorbell(handle), new Bells()];
  bell.on(1, () => {});
  bells.add(handle);
  bells.hold();
  for (const end of ['flush', 'release']) {
    bells.ring({ name: 'owner', token: 1 });
    t.false(bell.answer());
    bells[end]();
    t.true(bell.answer());
  }
});
