// What stops `createParticipant`, and the forms in which the files may come.
import { createPrivateKey } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import test from 'ava';
import { createParticipant } from 'weft-dds';
import { issue, signDocument } from '../../dist/src/cli/authority.js';
import { permissionsOf } from '../../dist/src/cli/security-documents.js';
import { asData, asFolder, createAuthorities, days, governanceOf } from '../support/security.js';
import { createWire } from '../support/wire.js';

const ca = await createAuthorities();
const other = await createAuthorities({}, { name: 'Other' });
const [alice, bob] = await Promise.all(['alice', 'bob'].map((name) => ca.identity(name)));
const textOf = (uri) => uri.slice('data:,'.length);
const lasting = { from: days(-2), until: days(9) };
const grant = permissionsOf({ name: 'alice', ...lasting });
const locked = asData(
  createPrivateKey(textOf(alice.privateKey)).export({
    type: 'pkcs8',
    format: 'pem',
    cipher: 'aes-128-cbc',
    passphrase: 'open',
  }),
);
const notAnAuthority = await issue({ name: 'Leaf', ...lasting }, ca.identityCa);
const intermediate = await issue({ name: 'Site', ...lasting, isAuthority: true }, ca.identityCa);
const issuedBy = await issue({ name: 'alice', ...lasting }, ca.permissionsCa);
const governed = async (change) => ({ governance: await ca.sign(change(governanceOf())) });

const REFUSED = [
  [
    { certificate: '/no/such/file' },
    'unreadable-file',
    /security.certificate \("\/no\/such\/file"\) cannot be read/,
  ],
  [{ governance: undefined }, 'invalid-argument', /security.governance must be a path/],
  [
    { privateKey: textOf(alice.privateKey) },
    'invalid-argument',
    /^security.privateKey must be a path, a file: URI or a data: URI.$/,
  ],
  [{ crl: asData('') }, 'invalid-credentials', /no revocation list/],
  [{ certificate: asData('text') }, 'invalid-credentials', /0 certificates/],
  [{ privateKey: bob.privateKey }, 'invalid-credentials', /not that of the private key/],
  [{ privateKey: locked }, 'invalid-credentials', /It has a password/],
  [{ privateKey: locked, password: 'shut' }, 'invalid-credentials', /password is wrong/],
  [
    { identityCa: asData(other.identityCa.certificate) },
    'invalid-credentials',
    /another authority, "CN=Test identities"/,
  ],
  [
    await ca.identity('alice', { certificate: { until: days(-1) } }),
    'invalid-credentials',
    /certificate of "CN=alice" expired/,
  ],
  [await ca.identity('alice', { certificate: { from: days(1) } }), 'invalid-credentials', /not valid before/],
  [
    await ca.identity('alice', { issuer: notAnAuthority }),
    'invalid-credentials',
    /another authority|may not issue/,
  ],
  [{ crl: await ca.revoke(alice) }, 'invalid-credentials', /"CN=alice" is revoked/],
  [
    {
      ...(await ca.identity('alice', { issuer: intermediate })),
      crl: await ca.revoke({ certificate: asData(intermediate.certificate) }),
    },
    'invalid-credentials',
    /"CN=Site" is revoked/,
  ],
  [{ crl: await other.revoke(alice) }, 'invalid-credentials', /not signed by an authority in identityCa/],
  [
    { governance: await other.sign(governanceOf()) },
    'invalid-credentials',
    /not signed by the permissions authority/,
  ],
  [
    { permissions: asData(await signDocument(issuedBy, grant)) },
    'invalid-credentials',
    /not signed by the permissions authority/,
  ],
  [
    { governance: alice.governance.replace('ENCRYPT', 'NONE') },
    'invalid-credentials',
    /changed after it was signed/,
  ],
  [{ governance: asData(governanceOf()) }, 'invalid-credentials', /not signed in S\/MIME form/],
  [await governed((xml) => xml.replace('<min>0', '<min>1')), 'invalid-credentials', /no rule for domain 0/],
  [
    await governed((xml) => xml.replace('<topic_access', '<rtps_psk_protection_kind/>$&')),
    'invalid-credentials',
    /<rtps_psk_protection_kind> in line \d+ .* cannot enforce/,
  ],
  [
    await governed((xml) => xml.replace('>ENCRYPT<', '>STRONG<')),
    'invalid-credentials',
    /"STRONG", and not one of/,
  ],
  [
    await governed((xml) => xml.replace('>false<', '>true<')),
    'invalid-credentials',
    /must be NONE where unauthenticated/,
  ],
  [
    { permissions: await ca.sign(grant.replace('</publish>', '<data_tags/>$&')) },
    'invalid-credentials',
    /<data_tags> .* cannot enforce/,
  ],
  [{ permissions: bob.permissions }, 'access-denied', /no grant for "CN=alice"/],
  [await ca.identity('alice', { grant: { domains: [3] } }), 'access-denied', /No rule .* allows domain 0/],
  [
    await ca.identity('alice', { grant: { until: days(-1) } }),
    'invalid-credentials',
    /grant "alice" of "CN=alice" expired/,
  ],
  [{ keySize: 192 }, 'invalid-argument', /keySize/],
];

test('a file that is missing, expired, mismatched or not enforceable stops the participant', async (t) => {
  for (const [change, reason, message] of REFUSED) {
    const error = await t.throwsAsync(
      createWire(t).join({ security: { ...alice, ...change } }),
      { message },
      String(message),
    );
    t.is(error.reason, reason, error.message);
    t.notRegex(error.message, /BEGIN/);
  }
});

test('options that security cannot go with are refused', async (t) => {
  for (const [options, message] of [
    [{ discovery: { endpoints: 'static' } }, /static discovery/],
    [{ wireProtocol: { hostId: 1 } }, /comes from the certificate/],
    [{ wireProtocol: { checksum: { compute: true } } }, /checksum/],
    [{ maxDatagram: 600 }, /maxDatagram below/],
  ])
    await t.throwsAsync(createParticipant({ security: alice, ...options }), { message });
  for (const security of ['', null, true, 0])
    await t.throwsAsync(createParticipant({ security }), { code: 'BAD_PARAMETER' });
});

test('a folder, paths, URIs and a key with a password all serve', async (t) => {
  const folder = asFolder(t, alice);
  const key = path.join(folder, 'key.pem');
  const base64 = `data:application/x-pem-file;base64,${fs.readFileSync(key, 'base64')}`;
  const keys = [key, `file:${key}`, pathToFileURL(key), base64].map((privateKey) => ({
    ...alice,
    privateKey,
  }));
  const starts = new Set();
  for (const security of [folder, ...keys, { ...alice, privateKey: locked, password: 'open' }])
    starts.add((await createWire(t).join({ security })).guidPrefix.slice(0, 12));
  t.deepEqual([...starts], ['c55cd5c59c97']);
});

test.serial('WEFT_SECURITY is the default, and false overrides it', async (t) => {
  process.env.WEFT_SECURITY = '/no/such/folder';
  t.teardown(() => delete process.env.WEFT_SECURITY);
  await t.throwsAsync(createWire(t).join(), { message: /^WEFT_SECURITY is "\/no\/such\/folder"/ });
  await t.notThrowsAsync(createWire(t).join({ security: false }));
});
