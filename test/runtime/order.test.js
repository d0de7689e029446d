import { MessageChannel } from 'node:worker_threads';
import test from 'ava';
import { transfer, wrap } from 'comlink';
import { ActorSystem } from '../../dist/src/runtime/actor-system.js';
import { serve } from '../../dist/src/runtime/serve.js';

test('a call is handled after the messages that its thread sent before it', async (t) => {
  const [calls, messages] = [new MessageChannel(), new MessageChannel()];
  const heard = [];
  const host = serve('worker', calls.port2, () => ({ note: (text) => void heard.push(text) }));
  const api = wrap(calls.port1);
  const system = new ActorSystem('app');
  t.teardown(() => [host, system, calls.port1].forEach((each) => each.close()));
  system.connect('worker', messages.port1);
  await api.connect('app', transfer({ messages: messages.port2 }, [messages.port2]));

  // Both ports are ready in one turn of the event loop, as they are for a worker that was busy.
  system.send('worker/root', 'note', 'message');
  await api.request('worker/root', 'note', ['call']);
  t.deepEqual(heard, ['message', 'call']);
});
