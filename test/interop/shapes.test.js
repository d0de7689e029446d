// The shapes program prints what the OMG interoperability tests look for. The suite itself is run by hand.
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { eventually } from '../support/domain.js';
import { createLab, needingNamespaces } from '../support/namespaces.js';

const run = needingNamespaces(test);
const program = fileURLToPath(new URL('../../examples/shapes/shape_main', import.meta.url));

for (const [transport, flags] of [
  ['shared memory', []],
  ['UDP', ['--no-shared-memory']],
]) {
  run(`shapes are filtered, printed and disposed over ${transport}`, async (t) => {
    const host = createLab(t).host();
    const start = (line) => host.spawn([program, '-t', 'Square', ...line.split(' '), ...flags]);
    const publisher = start(
      '-P -c RED --num-instances 2 --additional-payload-size 9 --final-instance-state d',
    );
    const subscriber = start('-S -c RED1');
    const printed = (pattern) => eventually(() => pattern.test(subscriber.output.stdout));
    await printed(/RED1 +\d{3} \d{3} \[20\] \{255\}/);
    publisher.kill('SIGINT');
    await printed(/RED1 +NOT_ALIVE_DISPOSED_INSTANCE_STATE/);
    subscriber.kill('SIGINT');
    for (const { done } of [publisher, subscriber]) t.like(await done, { code: 0, stderr: '' });
    t.regex(
      publisher.output.stdout,
      /Create topic: .*Create writer for topic: .*on_publication_matched\(\)/s,
    );
    t.notRegex(subscriber.output.stdout, /RED +\d/);
  });
}
