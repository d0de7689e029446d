// The packed package in other runtimes, in other releases and modes of Node, and on other platforms. Each exchanges
// samples with a plain Node on this host.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs/promises';
import path from 'node:path';
import ava from 'ava';
import { createLab, needingNamespaces } from '../support/namespaces.js';
import { install, newFolder, removeProjects, run, tarball } from './project.js';
import { fellBack, npmTool, only, project, succeed, tool, tour, WELL } from './tools.js';

const test = needingNamespaces(ava.serial);
const everything = Object.keys(WELL);
const node22 = tool('node22/bin/node');

ava.after.always(removeProjects);

for (const [name, ...command] of [
  ['Bun', npmTool('@oven/bun-linux-x64/bin/bun')],
  ['Deno', npmTool('@deno/linux-x64-glibc/deno'), 'run', '--allow-all'],
]) {
  test(`${name} falls back to UDP, and says why`, async (t) => {
    const env = { DENO_DIR: await newFolder(), DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };
    const results = await tour(t, [...command, 'tour.mjs'], everything, { env });
    fellBack(t, results, new RegExp(`needs Node, and this is ${name}`));
    t.deepEqual({ ...results, ping: WELL.ping }, WELL);
  });
}

test('the oldest Node 22 that `engines` admits can require it, and has one copy', async (t) => {
  const { engines } = JSON.parse(await fs.readFile(path.join(project, 'node_modules/weft-dds/package.json')));
  t.true(engines.node.endsWith(`>=${(await run(project, node22, '-p', 'process.versions.node')).trim()}`));
  t.deepEqual(await tour(t, [node22, 'required.cjs'], everything), WELL);
  t.is(await succeed(t, [node22, 'both.cjs', ...WELL.subpaths]), 'one copy\n');
});

test('a Node that cannot require an ES module gets the CommonJS build', async (t) => {
  const command = [process.execPath, '--no-experimental-require-module', 'required.cjs'];
  t.deepEqual(await tour(t, command, everything), WELL);
});

test("in FIPS mode, its key hashes and type ids are a plain Node's", async (t) => {
  const OPENSSL_MODULES = tool('fips/usr/lib/x86_64-linux-gnu/ossl-modules');
  const folder = await newFolder();
  const [checks, OPENSSL_CONF] = ['checks.cnf', 'openssl.cnf'].map((name) => path.join(folder, name));
  const module = path.join(OPENSSL_MODULES, 'fips.so');
  await run(folder, tool('node22/bin/openssl'), 'fipsinstall', '-module', module, '-out', checks);
  const config = `nodejs_conf = start\n.include ${checks}\n[start]\nproviders = providers\n[providers]\nfips = fips_sect`;
  await fs.writeFile(OPENSSL_CONF, config);
  const [fips, env] = [[node22, '--force-fips'], { OPENSSL_MODULES, OPENSSL_CONF }];
  const md5 = `try { crypto.createHash('md5'); } catch { crypto.getFips(); }`;
  t.is(await succeed(t, [...fips, '-p', md5], { env }), '1\n');

  t.deepEqual(await tour(t, [...fips, 'tour.mjs'], everything, { env }), WELL);
  // A peer drops what has a wrong checksum.
  const checksum = { compute: 'md5', require: true };
  env.TOUR_OPTIONS = JSON.stringify({ sharedMemory: false, wireProtocol: { checksum } });
  fellBack(t, await tour(t, [...fips, 'tour.mjs'], ['ping'], { env }), /turned off/);
});

for (const [release, node] of [
  ['this Node', process.execPath],
  ['Node 26', tool('node26/bin/node')],
]) {
  const known = execFileSync(node, ['--help'], { encoding: 'utf8' });
  const confined = [
    node,
    known.includes('--experimental-permission') ? '--experimental-permission' : '--permission',
    `--allow-fs-read=${project}`,
    ...(known.includes('--allow-net') ? ['--allow-net'] : []),
  ];

  test(`the permission model of ${release} holds in every thread, and what it refuses is named`, async (t) => {
    const steps = ['ping', 'plugin', 'processor', 'persistent'];
    const results = await tour(t, [...confined, '--allow-worker', '--allow-addons', 'tour.mjs'], steps);
    fellBack(t, results, /permission model refuses shared memory/);
    t.regex(results.plugin, /did not start.*restricted/);
    t.is(results.processor, 'sample 1, confined');
    t.regex(results.persistent, /^not-permitted: .*--allow-child-process/);

    const { ping } = await tour(t, [...confined, 'tour.mjs'], ['ping']);
    t.regex(ping, /^not-permitted: .*--allow-worker, or .* workers: false/);
    const env = { TOUR_OPTIONS: '{ "workers": false }' };
    fellBack(t, await tour(t, [...confined, 'tour.mjs'], ['ping'], { env }), /permission model/);
  });

  test(`the permission model of ${release} allows shared memory with the flags that Weft names`, async (t) => {
    const allowed = [...confined, '--allow-worker', '--allow-child-process', `--allow-fs-write=${project}`];
    const { ping } = await tour(t, [...allowed, 'tour.mjs'], ['ping']);
    const results = await tour(t, [...allowed, ...ping.why.match(/--\S+[^\s.]/g), 'tour.mjs'], everything);
    // The storage process is confined too.
    t.regex(results.persistent, /^not-permitted: .*fsync/);
    t.deepEqual(results, { ...WELL, processor: 'sample 1, confined', persistent: results.persistent });
  });
}

test('Node for arm64, under qemu, shares memory with Node for x64', async (t) => {
  const cwd = await install(tarball, '--ignore-scripts', '--cpu=arm64');
  const node = ['qemu-aarch64', '-L', tool('arm64'), tool('arm64/usr/bin/node'), 'tour.mjs'];
  t.deepEqual(await tour(t, node, ['ping'], { cwd }), only('ping'));
});

test('Node for Windows, under wine, uses UDP', async (t) => {
  const lab = createLab(t);
  const [host, peer] = [lab.host(), lab.host()];
  const folder = await newFolder();
  const env = {
    WINEPREFIX: folder,
    WINEDEBUG: '-all',
    WINEDLLOVERRIDES: 'mscoree,mshtml=',
    NODE_SKIP_PLATFORM_CHECK: '1',
  };
  // Node cannot use wine's pipes. The prefix's server is ended, so that it holds neither them nor the namespace.
  const script = `wine "$@" </dev/null >${folder}/out 2>${folder}/err; code=$?; wineserver -k; cat ${folder}/out; cat ${folder}/err >&2; exit $code`;
  const wine = ['sh', '-c', script, 'sh', tool('windows/node.exe'), 'tour.mjs'];

  const results = await tour(t, wine, ['ping', 'wildcard', 'idl', 'plugin', 'processor'], { host, env });
  fellBack(t, results, /this is win32/);
  t.deepEqual(
    { ...results, ping: WELL.ping },
    { ...only('ping', 'idl', 'plugin', 'processor'), wildcard: 2 },
  );

  // Only its multicast over IPv6 can make them meet, on an interface that is not the first.
  lab.bridge([[host, 'fd02::1/64']]);
  lab.link([host, 'fd01::1/64'], [peer, 'fd01::2/64']);
  host.drop({ match: 'ip6 daddr ff00::/8 meta l4proto udp' });
  env.TOUR_OPTIONS = JSON.stringify({ scope: 'lan', ipv6: true });
  fellBack(t, await tour(t, wine, ['ping'], { host, peer, env }), /this is win32/);
});

test('a worker can be terminated at any instant of its first participant', async (t) => {
  t.is(await succeed(t, [process.execPath, 'terminate.mjs']), 'survived\n');
});
