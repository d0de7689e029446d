// Reads what the option `security` names.
import { createPrivateKey, type KeyObject } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { checkChoice, checkObject } from '../core/checks.js';
import { ddsError, messageOf } from '../core/errors.js';
import { quote } from '../core/text.js';
import type { CredentialFile, Credentials } from './credentials.js';
import type { SecurityOptions } from './options.js';

const MAX_FILE = 16 * 2 ** 20;
/** A handshake carries both whole, and a peer puts together 256 KiB at most. */
const MAX_SHOWN = { certificate: 32 * 1024, permissions: 192 * 1024 };

/** The names in the folder of one identity, which are those of a ROS 2 enclave. */
const FILES = {
  identityCa: 'identity_ca.cert.pem',
  certificate: 'cert.pem',
  privateKey: 'key.pem',
  permissionsCa: 'permissions_ca.cert.pem',
  governance: 'governance.p7s',
  permissions: 'permissions.p7s',
  crl: 'crl.pem',
};

function pathOf(location: string): string {
  if (location.startsWith('file://')) return fileURLToPath(location);
  return location.replace(/^file:/, '');
}

/** A value is never shown, for it may be a key. */
function textOf(label: string, value: unknown): string {
  if (value instanceof URL) return value.href;
  if (typeof value === 'string' && value !== '' && !/^(?!data:).*-----BEGIN/s.test(value)) return value;
  throw ddsError('invalid-argument', `${label} must be a path, a file: URI or a data: URI.`);
}

async function readFile(label: string, location: string): Promise<CredentialFile> {
  const data = /^data:([^,]*),/.exec(location);
  if (data) {
    const content = location.slice(data[0].length);
    // DDS Security puts the text itself after "data:,", with no escapes.
    return {
      label,
      bytes: new Uint8Array(Buffer.from(content, data[1].endsWith(';base64') ? 'base64' : 'utf8')),
    };
  }
  if (location.startsWith('data:'))
    throw ddsError('invalid-argument', `${label} lacks the comma of a data: URI.`);
  const named = `${label} (${JSON.stringify(location)})`;
  try {
    const file = pathOf(location);
    const stats = await fs.promises.stat(file);
    if (!stats.isFile() || stats.size > MAX_FILE)
      throw new Error(`It is not a file of up to ${MAX_FILE} bytes.`);
    return { label: named, bytes: new Uint8Array(await fs.promises.readFile(file)) };
  } catch (cause) {
    throw ddsError('unreadable-file', `${named} cannot be read. ${messageOf(cause)}`, { cause });
  }
}

function optionsIn(label: string, location: string): SecurityOptions {
  const folder = pathOf(location);
  if (!fs.existsSync(path.join(folder, FILES.certificate))) {
    throw ddsError(
      'unreadable-file',
      `${label} is ${quote(location)}, which has no ${FILES.certificate}. Name the folder of one identity, as "weft security add" makes it.`,
    );
  }
  const files = Object.entries(FILES).map(([name, file]) => [name, path.join(folder, file)]);
  const options = Object.fromEntries(files) as SecurityOptions;
  // A link that leads nowhere is an error, and not the absence of a list.
  const hasList = fs.lstatSync(path.join(folder, FILES.crl), { throwIfNoEntry: false });
  return hasList ? options : { ...options, crl: undefined };
}

function keyOf({ label, bytes }: CredentialFile, password: unknown): KeyObject {
  if (password !== undefined && typeof password !== 'string')
    throw ddsError('invalid-argument', 'security.password must be a string.');
  const key = Buffer.from(bytes);
  try {
    return createPrivateKey({ key, passphrase: password ?? '' });
  } catch {
    const locked =
      password === undefined ? 'It has a password. Set security.password.' : 'The password is wrong.';
    const problem = key.includes('ENCRYPTED') ? locked : 'It is not a private key in PEM form.';
    throw ddsError('invalid-credentials', `${label}: ${problem}`);
  }
}

/** `label` is the name of the option or variable. Throws `DdsError`. */
export async function readCredentials(label: string, input: unknown): Promise<Credentials> {
  const isFolder = typeof input === 'string' || input instanceof URL;
  const options = isFolder ? optionsIn(label, textOf(label, input)) : input;
  const given = checkObject(label, options, [...Object.keys(FILES), 'password', 'keySize']);
  const read = async (name: keyof typeof FILES, value = given[name]): Promise<CredentialFile> => {
    const file = await readFile(`security.${name}`, textOf(`security.${name}`, value));
    const most = MAX_SHOWN[name as keyof typeof MAX_SHOWN] ?? MAX_FILE;
    if (file.bytes.length <= most) return file;
    throw ddsError(
      'invalid-credentials',
      `${file.label} has ${file.bytes.length} bytes, but the limit is ${most}.`,
    );
  };
  return {
    identityCa: await read('identityCa'),
    certificate: await read('certificate'),
    privateKey: keyOf(await read('privateKey'), given.password),
    permissionsCa: await read('permissionsCa', given.permissionsCa ?? given.identityCa),
    governance: await read('governance'),
    permissions: await read('permissions'),
    crl: given.crl === undefined ? undefined : await read('crl'),
    keySize: checkChoice('security.keySize', given.keySize ?? 256, [128, 256]),
  };
}
