// The examples that talk to Cyclone DDS, each in a namespace that has only loopback.
import { execFile } from 'node:child_process';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import ava from 'ava';
import { writeFiles } from '../support/files.js';
import { createLab } from '../support/namespaces.js';
import { needingPeers } from './peers/peers.js';

const test = needingPeers(ava.serial);
const run = promisify(execFile);
const inRepo = (file) => fileURLToPath(new URL(`../../${file}`, import.meta.url));

async function compile(t, idl, source, flags = []) {
  const cwd = writeFiles(t, {});
  await run('idlc', [...flags, inRepo(idl)], { cwd });
  const generated = `${path.basename(idl, '.idl')}.c`;
  await run('cc', ['-I.', '-o', 'peer', inRepo(source), generated, '-lddsc'], { cwd });
  return path.join(cwd, 'peer');
}

async function linesOf(t, child) {
  const { code, stdout, stderr } = await child.done;
  t.is(code, 0, stderr);
  return stdout.trimEnd().split('\n');
}

test('a Cyclone DDS program answers the setpoint that was written from its IDL file', async (t) => {
  const thermostat = await compile(t, 'examples/cyclone/heating.idl', 'examples/cyclone/thermostat.c');
  const host = createLab(t).host();
  const children = [host.spawn([thermostat]), host.node(inRepo('dist/examples/cyclone/main.js'))];
  t.deepEqual(await Promise.all(children.map((child) => linesOf(t, child))), [
    ['The kitchen is set to 21.0.'],
    ['{"room":"kitchen","celsius":18.5,"burner":"FIRING"}'],
  ]);
});

// idlc's -t leaves out type information, and then only the names decide.
for (const [title, flags] of [
  ['by name', ['-t']],
  ['by type information', []],
]) {
  test(`the ROS 2 talker and listener match Cyclone DDS ${title}`, async (t) => {
    const node = await compile(
      t,
      'test/interop/examples/chatter.idl',
      'test/interop/examples/chatter.c',
      flags,
    );
    const host = createLab(t).host({ loopbackMulticast: true });

    const listener = host.spawn([node, 'listen']);
    await linesOf(t, host.node(inRepo('dist/examples/ros2/talker.js')));
    t.deepEqual(
      await linesOf(t, listener),
      [1, 2, 3, 4, 5].map((count) => `Hello from Node: ${count}`),
    );

    host.spawn([node, 'talk']);
    const heard = await linesOf(t, host.node(inRepo('dist/examples/ros2/listener.js')));
    t.is(heard.length, 5);
    for (const line of heard) t.regex(line, /^I heard: \[Hello World: \d+\]$/);
  });
}
