// Participants of Debian's Cyclone DDS ('cyclone'), of its Fast DDS 2 and 3 ('fastdds', 'fastdds3') and of Weft
// ('weft'), each a process in a namespace that takes the same commands on standard input and prints events as JSON lines.
//
//   const peer = await startPeer(lab.host({ loopbackMulticast: true }), 'fastdds');
//   const reader = await peer.reader({ topic: 'a', filter: 'seq > %0', parameters: [5] });
//   await reader.matched();
//   const samples = await reader.samples(10);
//
// Options of `writer` and `reader`: topic; type ('final', the default, or 'appendable'); reliable (default true);
// depth (default: keep all); durable; strength (makes ownership exclusive); deadline; lease and liveliness (a
// kind); partition; filter and parameters and representation (not Cyclone DDS); and for Weft the type 'learned'.
//
// Events: matched { count }, sample { name, seq, size, intact }, state { name, state }, lost { count },
// incompatible { policy }, deadlineMissed, liveliness { alive, notAlive }, type { name, keys }.
import { execFile, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { eventually } from '../../support/domain.js';
import { needingNamespaces } from '../../support/namespaces.js';

const here = (file) => fileURLToPath(new URL(file, import.meta.url));
const CACHE = here('../../../dist/peers');

/** Where `scripts/unpack-fastdds3` puts it. */
const FASTDDS3 = path.resolve(
  process.env.WEFT_FASTDDS3 ?? here('../../../node_modules/.cache/fastdds3'),
  'usr',
);
const IDL_FILES = ['peer.idl', 'echo.idl', 'flexible.idl'];
/** Where a Cyclone DDS of release 11 or later is installed, if one is. Debian has none. */
export const LATER_CYCLONE = process.env.WEFT_CYCLONE && path.resolve(process.env.WEFT_CYCLONE);
const [PEER_IDL, ECHO_IDL] = IDL_FILES.map(here);

/** That release needs a newer C library than the system's, so the program runs on the one that came with it. */
function fastDds3Options() {
  const machine = spawnSync('c++', ['-print-multiarch'], { encoding: 'utf8' }).stdout.trim();
  const lib = path.join(FASTDDS3, 'lib', machine);
  const loader = fs.readdirSync(lib).find((name) => name.startsWith('ld-linux'));
  return [
    ...[`-I${FASTDDS3}/include`, `-I${FASTDDS3}/include/${machine}`],
    ...['libfastdds.so', 'libfastcdr.so'].map((name) => path.join(lib, name)),
    `-Wl,-rpath=${lib},--disable-new-dtags,--allow-shlib-undefined,--dynamic-linker=${lib}/${loader}`,
  ];
}

const recipes = {
  cyclone: () => ({
    source: 'cyclone.c',
    generate: IDL_FILES.map((file) => ['idlc', here(file)]),
    compile: ['cc', 'peer.c', 'echo.c', 'flexible.c', '-lddsc'],
  }),
  fastdds: () => ({
    source: 'fastdds.cpp',
    generate: [
      ['fastddsgen', '-typeobject', '-cs', '-d', '.', PEER_IDL],
      ['fastddsgen', '-cs', '-d', '.', ECHO_IDL],
    ],
    compile: ['c++', '-DRELEASE=2', '-pthread', '-lfastrtps', '-lfastcdr'],
  }),
  fastdds3: () => {
    const jars = ['java/eprosima-idl-parser.jar', 'fastddsgen/fastddsgen.jar'];
    const classPath = jars.map((jar) => path.join(FASTDDS3, 'share', jar)).join(':');
    const generator = ['java', '-cp', classPath, 'com.eprosima.fastdds.fastddsgen'];
    return {
      source: 'fastdds.cpp',
      generate: [[...generator, '-cs', '-flat-output-dir', '-d', '.', ...IDL_FILES.map(here)]],
      compile: ['c++', '-DRELEASE=3', ...fastDds3Options()],
    };
  },
};

const laterCyclone = () => ({
  source: 'cyclone.c',
  generate: IDL_FILES.map((file) => [path.join(LATER_CYCLONE, 'bin/idlc'), here(file)]),
  compile: [
    ...recipes.cyclone().compile,
    `-I${LATER_CYCLONE}/include`,
    `-L${LATER_CYCLONE}/lib`,
    `-Wl,-rpath=${LATER_CYCLONE}/lib`,
  ],
});

/** Programs beside the vendors' peers. */
const programs = {
  laterCyclone,
  'fastdds-rpc': () => rpcRecipe('fastdds', ['fastddsgen', '-cs', '-d', '.']),
  'fastdds3-rpc': () => rpcRecipe('fastdds3', recipes.fastdds3().generate[0].slice(0, -IDL_FILES.length)),
};

const rpcRecipe = (vendor, generator) => ({
  ...recipes[vendor](),
  source: 'fastdds-rpc.cpp',
  inputs: ['rpc.idl'],
  generate: [[...generator, here('rpc.idl')]],
});

/** The other implementations. */
export const vendors = Object.keys(recipes);

/** Pass `test`; gives `test.skip` where the peers cannot run, and never when `CI` is set. */
export function needingPeers(test) {
  const installed =
    spawnSync('sh', ['-ec', 'for c in idlc fastddsgen c++; do command -v $c; done']).status === 0 &&
    fs.existsSync(FASTDDS3);
  return installed || process.env.CI ? needingNamespaces(test) : test.skip;
}

const builds = {};

/** Resolves to the path of the program, which is compiled once for each version of its sources. */
export const buildPeer = (vendor) => (builds[vendor] ??= build(vendor));

async function build(vendor) {
  const {
    source,
    inputs = ['commands.h', ...IDL_FILES],
    generate,
    compile,
  } = (recipes[vendor] ?? programs[vendor])();
  const hash = createHash('sha256').update(vendor === 'laterCyclone' ? LATER_CYCLONE : '');
  for (const file of [source, ...inputs]) hash.update(fs.readFileSync(here(file)));
  const program = path.join(CACHE, `${vendor}-${hash.digest('hex').slice(0, 12)}`);
  if (fs.existsSync(program)) return program;

  // The lock lets one of several test files compile, while the others wait for its result.
  const cwd = `${program}.build`;
  const line = (words) => words.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(' ');
  const steps = [
    ...generate,
    [compile[0], '-I.', '-o', 'out', here(source), ...compile.slice(1)],
    ['mv', 'out', program],
  ];
  const script = `${line(['test', '-e', program])} || { ${steps.map(line).join(' && ')}; }`;
  fs.mkdirSync(cwd, { recursive: true });
  await promisify(execFile)('flock', ['.', 'sh', '-c', script], { cwd });
  return program;
}

class PeerEndpoint {
  /** All that it has reported so far. */
  events = [];

  constructor(send) {
    this.send = send;
  }

  all(event) {
    return this.events.filter((entry) => entry.event === event);
  }

  /** Resolves to the first such event, past or future, that has these fields. */
  seen(event, fields = {}) {
    const fits = (entry) => Object.entries(fields).every(([key, value]) => entry[key] === value);
    return this.#until(() => this.all(event).find(fits), `${event} ${JSON.stringify(fields)}`);
  }

  matched(count = 1) {
    return this.seen('matched', { count });
  }

  /** Resolves to all samples so far, once there are `count`. */
  samples(count) {
    return this.#until(() => this.all('sample').length >= count && this.all('sample'), `${count} samples`);
  }

  #until(check, wanted) {
    return eventually(check).catch(() => {
      throw new Error(
        `The peer did not report ${wanted}. Its last events: ${JSON.stringify(this.events.slice(-5))}`,
      );
    });
  }

  /** Writes `count` samples of `size` bytes to the instance `name`, numbered from `seq`. */
  write = ({ name, seq, count, size } = {}) => this.send('write', { name, seq, count, size });
  dispose = (name) => this.send('dispose', { name });
  unregister = (name) => this.send('unregister', { name });
  assertLiveliness = () => this.send('assert');
  /** Weft only. Commands run in order, so one that is given meanwhile follows at once. */
  waitForReaders = () => this.send('readers');
  /** Weft only: the reasons of the endpoint's near misses. */
  nearMisses = () => this.send('diagnose').then(() => this.all('diagnosis').at(-1).reasons);
  /** Weft only: how many samples it has once discovery has settled and the history is in. */
  history = () => this.send('history').then(() => this.all('history').at(-1).received);
  /** Weft only: the numbers that answer a continuous topic query, which stays open, and who does not answer. */
  query = (filter) => this.send('query', { filter }).then(() => this.all('query').at(-1));
  acknowledged = () => this.send('acknowledged');
  setParameters = (parameters) => this.send('parameters', { parameters });
  close = () => this.send('delete');
}

const cycloneLease = (lease) =>
  `<Discovery><LeaseDuration>${lease}ms</LeaseDuration><SPDPInterval>${lease / 4}ms</SPDPInterval></Discovery>`;

/** `host` is one of a lab's, or anything else whose `spawn` gives a child in a namespace. */
export async function startPeer(host, vendor, { domainId = 0, timeout = 120_000, env, lease } = {}) {
  const program = vendor === 'weft' ? [process.execPath, here('weft.js')] : [await buildPeer(vendor)];
  if (lease) env = { CYCLONEDDS_URI: cycloneLease(lease), ...env };
  const child = host.spawn([...program, ...[domainId, lease ?? []].flat().map(String)], { timeout, env });
  const endpoints = [];
  const answers = [];
  child.stdin.on('error', () => {});
  createInterface({ input: child.stdout }).on('line', (line) => {
    // Fast DDS logs to standard output.
    const start = line.indexOf('{"event"');
    if (start < 0) return;
    const { id, ...entry } = JSON.parse(line.slice(start));
    if (entry.event === 'done') answers.shift()(entry.error);
    else endpoints[id].events.push(entry);
  });

  async function command(verb, fields) {
    const given = Object.entries(fields).filter(([, value]) => value !== undefined);
    const words = given.map(([key, value]) => `${key}=${typeof value === 'boolean' ? Number(value) : value}`);
    child.stdin.write(`${[verb, ...words].join('\t')}\n`);
    const ended = child.done.then(({ code, signal, stderr }) => `It ended with ${code ?? signal}. ${stderr}`);
    const error = await Promise.race([new Promise((resolve) => answers.push(resolve)), ended]);
    if (error) throw new Error(`The ${vendor} peer could not do "${verb}": ${error}`);
  }

  async function create(verb, options) {
    const id = endpoints.length;
    endpoints.push(new PeerEndpoint((action, fields) => command(action, { id, ...fields })));
    await command(verb, { id, ...options });
    return endpoints[id];
  }

  return {
    child,
    writer: (options) => create('writer', options),
    reader: (options) => create('reader', options),
    /** Not Weft: writes each sample and dispose on the topic `from` to the topic `to`. `type` is of echo.idl or flexible.idl. */
    echo: (options) => command('echo', options),
    /** Cyclone DDS only: the type that it learns from a remote writer on the topic. */
    resolve: async (topic) => (await create('resolve', { topic })).seen('type'),
    close() {
      child.stdin.end();
      return child.done;
    },
  };
}
