// The folder that `weft security` keeps: the authorities and the governance, and in it a folder for each identity.
// That has all that its participant needs, under the names that a ROS 2 enclave has, and no other's key.
import { X509Certificate } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { issue, revoke, signDocument, type KeyHolder } from './authority.js';
import { UsageError } from './output.js';
import { GOVERNANCE, permissionsOf, type GrantTerms } from './security-documents.js';

const DAY = 24 * 3600 * 1000;
const AUTHORITIES = ['identity', 'permissions'] as const;
/** What each identity has a copy of. */
const SHARED = ['identity_ca.cert.pem', 'permissions_ca.cert.pem', 'governance.p7s', 'crl.pem'];

export interface KeyFlags {
  days: number;
  rsa?: boolean;
}

const read = (...parts: string[]): string => fs.readFileSync(path.join(...parts), 'utf8');
const has = (...parts: string[]): boolean => fs.existsSync(path.join(...parts));

/** It starts a day early, for hosts whose clocks are behind. */
const validFor = (days: number): { from: Date; until: Date } => ({
  from: new Date(Date.now() - DAY),
  until: new Date(Date.now() + days * DAY),
});

function create(folder: string, files: Record<string, string>): void {
  fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
  for (const [name, text] of Object.entries(files))
    fs.writeFileSync(path.join(folder, name), text, {
      flag: 'wx',
      mode: name.endsWith('key.pem') ? 0o600 : 0o644,
    });
}

/** A participant that starts meanwhile reads the old file or the new one. */
function replace(file: string, text: string): void {
  fs.writeFileSync(`${file}.new`, text);
  fs.renameSync(`${file}.new`, file);
}

function authorityIn(folder: string, kind: (typeof AUTHORITIES)[number]): KeyHolder {
  if (!has(folder, `${kind}_ca.key.pem`))
    throw new UsageError(
      `${folder} has no ${kind}_ca.key.pem. Make the authorities with: weft security init ${folder}`,
    );
  return { certificate: read(folder, `${kind}_ca.cert.pem`), key: read(folder, `${kind}_ca.key.pem`) };
}

const identitiesIn = (folder: string): string[] =>
  fs.readdirSync(folder).filter((name) => has(folder, name, 'cert.pem'));

function share(folder: string, names: readonly string[]): void {
  for (const file of SHARED.filter((each) => has(folder, each)))
    for (const name of names) replace(path.join(folder, name, file), read(folder, file));
}

export async function init(folder: string, { days, rsa }: KeyFlags): Promise<void> {
  if (has(folder) && fs.readdirSync(folder).length > 0)
    throw new UsageError(`${folder} is not empty. Name a new folder, so that no key is overwritten.`);
  const files: Record<string, string> = { 'governance.xml': GOVERNANCE };
  for (const kind of AUTHORITIES) {
    const authority = await issue({ name: `Weft ${kind} authority`, rsa, ...validFor(days) });
    files[`${kind}_ca.cert.pem`] = authority.certificate;
    files[`${kind}_ca.key.pem`] = authority.key;
    if (kind === 'permissions') files['governance.p7s'] = await signDocument(authority, GOVERNANCE);
  }
  create(folder, files);
}

/** Resolves to when the identity expires, which is no later than its authorities do. */
export async function add(
  folder: string,
  grant: Omit<GrantTerms, 'from' | 'until'>,
  flags: KeyFlags,
): Promise<Date> {
  const { name } = grant;
  const authorities = AUTHORITIES.map((kind) => authorityIn(folder, kind));
  if (has(folder, name))
    throw new UsageError(`${path.join(folder, name)} exists. Choose another name, or remove it.`);
  const { from, until: wanted } = validFor(flags.days);
  const ends = authorities.map(({ certificate }) => Date.parse(new X509Certificate(certificate).validTo));
  const until = new Date(Math.min(wanted.getTime(), ...ends));
  if (until.getTime() <= Date.now())
    throw new Error(`The authorities in ${folder} have expired. Make new ones.`);
  const { certificate, key } = await issue({ name, from, until, rsa: flags.rsa }, authorities[0]);
  const permissions = permissionsOf({ ...grant, from, until });
  create(path.join(folder, name), {
    'key.pem': key,
    'cert.pem': certificate,
    'permissions.xml': permissions,
    'permissions.p7s': await signDocument(authorities[1], permissions),
  });
  share(folder, [name]);
  return until;
}

/** Resolves to the identities whose files have changed. */
export async function signAgain(folder: string): Promise<string[]> {
  const authority = authorityIn(folder, 'permissions');
  const names = identitiesIn(folder);
  for (const stem of ['governance', ...names.map((name) => path.join(name, 'permissions'))])
    replace(path.join(folder, `${stem}.p7s`), await signDocument(authority, read(folder, `${stem}.xml`)));
  share(folder, names);
  return names;
}

export async function revokeIdentity(folder: string, name: string): Promise<string[]> {
  const authority = authorityIn(folder, 'identity');
  const names = identitiesIn(folder);
  if (!names.includes(name)) throw new UsageError(`${folder} has no identity named ${name}.`);
  const earlier = has(folder, 'crl.pem') ? read(folder, 'crl.pem') : undefined;
  replace(path.join(folder, 'crl.pem'), await revoke(authority, read(folder, name, 'cert.pem'), earlier));
  const others = names.filter((other) => other !== name);
  share(folder, others);
  return others;
}
