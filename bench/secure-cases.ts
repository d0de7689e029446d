// UDP with everything encrypted, under the governance that `weft security init` writes.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Case, Trial } from './harness/cases.js';
import { KiB } from './harness/model.js';
import { ddsperfStream } from './trials/cyclone.js';
import { udpStream } from './trials/weft.js';

const CLI = fileURLToPath(new URL('../lib/entries/cli.js', import.meta.url));
const LIBRARY = 'libdds_security_auth.so';

function cyclonePlugins(): string | undefined {
  const below = (folder: string): string[] =>
    fs.existsSync(folder) && fs.statSync(folder).isDirectory()
      ? fs.readdirSync(folder).map((name) => path.join(folder, name))
      : [];
  const near = ['/usr/lib', '/usr/local/lib'].flatMap((root) => [root, ...below(root)]);
  const debian = near.filter((folder) => folder.includes('-linux-')).flatMap(below);
  return [...near, ...debian].find((folder) => fs.existsSync(path.join(folder, LIBRARY)));
}

function cycloneSecurity(identity: string): string {
  const library = (name: string, stem: string): string =>
    `<Library path="${cyclonePlugins()}/libdds_security_${name}.so" initFunction="init_${stem}" finalizeFunction="finalize_${stem}"/>`;
  const file = (element: string, name: string): string => `<${element}>file:${identity}/${name}</${element}>`;
  return `<Security>
    <Authentication>
      ${library('auth', 'authentication')}${file('IdentityCA', 'identity_ca.cert.pem')}
      ${file('IdentityCertificate', 'cert.pem')}${file('PrivateKey', 'key.pem')}
    </Authentication>
    <AccessControl>
      ${library('ac', 'access_control')}${file('PermissionsCA', 'permissions_ca.cert.pem')}
      ${file('Governance', 'governance.p7s')}${file('Permissions', 'permissions.p7s')}
    </AccessControl>
    <Cryptographic>${library('crypto', 'crypto')}</Cryptographic>
  </Security>`;
}

/** The same trial, with one new identity in the environment of all its processes. */
function secured(trial: Trial): Trial {
  const variable = trial.peer ? 'BENCH_CYCLONEDDS_URI' : 'WEFT_SECURITY';
  return {
    ...trial,
    id: `${trial.id}-secured`,
    label: `${trial.label}, secured`,
    prepare: async (settings) =>
      (await trial.prepare?.(settings)) ??
      (trial.peer && !cyclonePlugins() ? `${LIBRARY} is not installed` : undefined),
    async run(stage) {
      const keys = path.join(stage.scratch, 'keys');
      for (const args of [
        ['init', keys],
        ['add', keys, 'bench'],
      ])
        execFileSync(process.execPath, [CLI, 'security', ...args], { stdio: 'pipe' });
      const identity = path.join(keys, 'bench');
      const before = process.env[variable] ?? '';
      process.env[variable] = trial.peer
        ? [cycloneSecurity(identity), before].filter(Boolean).join()
        : identity;
      try {
        return await trial.run(stage);
      } finally {
        process.env[variable] = before;
      }
    },
  };
}

function stream(name: string, title: string, size: number): Case {
  const [weft, ddsperf] = [udpStream(size), ddsperfStream(size)].map(secured);
  return {
    name,
    title: `UDP with DDS Security, ${title}, reliable`,
    metric: 'rate',
    trials: [weft, ddsperf],
    targets: [{ relation: '>=', bound: 1, against: { name: 'secured ddsperf', trials: [ddsperf] } }],
  };
}

export const secureCases: Case[] = [
  stream('secure-32b', '32 B', 32),
  stream('secure-64k', '64 KiB', 64 * KiB),
];
