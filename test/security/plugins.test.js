// The three plug-ins by themselves, and their parsers under random damage. FUZZ_SECONDS and FUZZ_SEED vary that.
import test from 'ava';
import { MalformedError } from '../../dist/src/core/errors.js';
import { Grant } from '../../dist/src/security/access/grant.js';
import { readGovernance } from '../../dist/src/security/access/governance.js';
import { answeringPair, MODP } from '../../dist/src/security/authentication/key-agreement.js';
import { createPlugins } from '../../dist/src/security/credentials.js';
import { Opener, Sealer, SESSION_BYTES } from '../../dist/src/security/crypto/cipher.js';
import { Decoder } from '../../dist/src/security/crypto/decoder.js';
import { Encoder } from '../../dist/src/security/crypto/encoder.js';
import { AesGcmGmac } from '../../dist/src/security/crypto/key-material.js';
import { KeyTable } from '../../dist/src/security/crypto/key-table.js';
import { readCredentials } from '../../dist/src/security/files.js';
import { spells } from '../../dist/src/security/pki/names.js';
import { Refusal } from '../../dist/src/security/plugins.js';
import { readMessage, writeMessage } from '../../dist/src/security/tokens.js';
import { createAuthorities, governanceOf } from '../support/security.js';
import { seededRandom } from '../support/simulated-network.js';

const now = Date.now();
const subject = { attributes: [['2.5.4.3', 'a']] };
const ENCRYPT = { kind: 'encrypt', origin: false };

const documentOf = (rules, fallback = 'DENY') => `<dds><permissions><grant name="g">
  <subject_name>CN=a</subject_name>
  <validity><not_before>2020-01-01T00:00:00</not_before><not_after>2999-01-01T00:00:00Z</not_after></validity>
  ${rules}<default>${fallback}</default></grant></permissions></dds>`;
const ruleOf = (kind, topic, ...partitions) => `<${kind}_rule><domains><id>0</id></domains><publish>
  <topics><topic>${topic}</topic></topics>
  ${partitions.length > 0 ? `<partitions>${partitions.map((name) => `<partition>${name}</partition>`).join('')}</partitions>` : ''}
  </publish></${kind}_rule>`;

const ca = await createAuthorities();
const [initiator, replier] = await Promise.all(
  ['alice', 'bob'].map(async (name) => {
    const plugins = createPlugins(await readCredentials('security', await ca.identity(name)), 0, now);
    const presented = { permissions: plugins.accessControl.credential, participantData: Buffer.from(name) };
    return { ...plugins, presented, prefix: plugins.authentication.adjustPrefix('01'.repeat(12)) };
  }),
);
const begin = (own, other, challenge) =>
  own.authentication.beginHandshake(own.prefix, other.prefix, own.presented, challenge);

test('the first rule that fits decides, and a pattern as a partition gains nothing', (t) => {
  const allowAll = ruleOf('allow', '*', '*');
  for (const [rules, partition, allowed] of [
    [ruleOf('allow', 't'), [], true],
    [ruleOf('allow', 't'), ['a'], false],
    [ruleOf('allow', 'u', '*'), [], false],
    [ruleOf('allow', '[s-u]', 'a*'), ['ab', 'ac*'], true],
    [ruleOf('allow', 't', 'a*'), ['ab', 'b'], false],
    [ruleOf('allow', 't', '?'), ['*'], false],
    [ruleOf('allow', 't', 'a*'), ['*'], false],
    [ruleOf('deny', 't') + allowAll, ['a'], false],
    [ruleOf('deny', 't', 'secret') + allowAll, ['a'], true],
    [ruleOf('deny', 't', 'secret') + allowAll, ['a', 'secret'], false],
    [ruleOf('deny', 't', 'secret') + allowAll, ['s*'], false],
    [ruleOf('deny', 't', 'se*t') + allowAll, ['*cret'], false],
    [allowAll + ruleOf('deny', 't'), [], true],
    ['<deny_rule><domains><id>0</id></domains></deny_rule>' + allowAll, [], false],
    [allowAll.replace('<id>0', '<id>1'), [], false],
  ]) {
    const denial = new Grant(documentOf(rules), subject, 0, now).whyDenied({
      kind: 'writer',
      topicName: 't',
      qos: { partition },
    });
    t.is(denial === undefined, allowed, `${rules} ${partition}`);
  }
  const grant = new Grant(documentOf(ruleOf('deny', 't'), 'ALLOW'), subject, 0, now);
  t.regex(
    grant.whyDenied({ kind: 'writer', topicName: 't', qos: { partition: [] } }),
    /^Rule 1 \(deny_rule\) in the grant "g"/,
  );
  t.is(grant.whyDenied({ kind: 'reader', topicName: 't', qos: { partition: [] } }), undefined);
});

test('a subject name has to have all the attributes and no others', (t) => {
  const name = {
    attributes: [
      ['2.5.4.10', 'A, Inc.'],
      ['2.5.4.3', '/ros/talker'],
    ],
  };
  for (const text of [
    'CN=/ros/talker,O=A\\, Inc.',
    'o = A\\2C Inc., cn=/ros/talker',
    '/O=A, Inc./CN=/ros/talker',
  ])
    t.true(spells(text, name), text);
  for (const text of ['CN=/ros/talker', 'CN=/ros/talker,O=A\\, Inc.,C=NL', 'CN=/ros,O=A\\, Inc.', ''])
    t.false(spells(text, name), text);
  t.false(spells('CN=a,O=b', { attributes: [['2.5.4.3', 'a,O=b']] }));
});

test('a MODP key is answered in the encoding that it came in, with the same secret', (t) => {
  const [bare, der] = [256, 261].map((length) => answeringPair(MODP, new Uint8Array(length)));
  t.is(der.publicKey[0], 0x02);
  const wrapped = Buffer.concat([
    Buffer.from([2, 0x82, 1, 1]),
    Buffer.alloc(257 - bare.publicKey.length),
    bare.publicKey,
  ]);
  const number = der.publicKey.subarray(der.publicKey[1] === 0x82 ? 4 : 3);
  t.deepEqual(der.agree(wrapped), bare.agree(number));
  // The last is in the group, but not in the subgroup.
  for (const key of [0, 1, 2]) t.throws(() => bare.agree(Uint8Array.of(key)), { instanceOf: MalformedError });
});

test('no nonce comes twice under a key, and session keys roll over', (t) => {
  const key = new AesGcmGmac(128).createKey({ kind: 'sign', origin: false });
  const [sealers, opener] = [[0, 1].map((sealerId) => new Sealer(key, sealerId)), new Opener(key)];
  const bytes = Buffer.alloc(20 + SESSION_BYTES / 16);
  const [nonces, sessions] = [new Set(), new Set()];
  for (let round = 0; round < 18; round++) {
    for (const [sealerId, sealer] of sealers.entries()) {
      const end = sealerId === 0 ? bytes.length : 40;
      sealer.seal(bytes, 0, 20, end);
      nonces.add(bytes.toString('hex', 8, 20));
      sessions.add(bytes.toString('hex', 8, 12));
      if (round > 15) t.truthy(opener.open(bytes, 0, bytes.subarray(20, end), sealer.tag));
      t.deepEqual([opener.isFresh(bytes, 0), opener.isFresh(bytes, 0)], [true, false]);
    }
  }
  t.deepEqual([nonces.size, [...sessions].sort()], [36, ['00000001', '00000002', '01000001']]);
});

test('with origin authentication, one receiver cannot pose as the sender to another', (t) => {
  const cryptography = new AesGcmGmac(256);
  const protection = { kind: 'encrypt', origin: true };
  const key = cryptography.createKey(protection);
  const [victim, insider] = [0, 1].map(() => cryptography.keyFor(key, protection));
  const [sealer, bytes] = [new Sealer(insider, 0), Buffer.alloc(40)];
  sealer.seal(bytes, 0, 20, 40);
  const open = (mac) => new Opener(victim).open(bytes, 0, bytes.subarray(20), sealer.tag, mac);
  t.deepEqual([open(undefined), open(sealer.macFor(insider.receiver))], [undefined, undefined]);
  t.deepEqual(open(sealer.macFor(victim.receiver)), Buffer.alloc(20));
  const weaker = cryptography.createToken(cryptography.createKey({ kind: 'sign', origin: false }));
  t.throws(() => cryptography.readToken(weaker, ENCRYPT), { message: /governance says to encrypt/ });
  t.throws(() => cryptography.readToken(cryptography.createToken(key), protection), {
    instanceOf: MalformedError,
  });
});

test('a handshake gives both the same secret, and none of its messages serves in another', (t) => {
  const [first, second] = [begin(initiator, replier), begin(replier, initiator)];
  const { answer: reply } = second.process(first.opening, now);
  const { answer: final, peer } = first.process(reply, now);
  t.deepEqual(second.process(final, now).peer.sharedSecret, peer.sharedSecret);
  t.throws(() => begin(initiator, replier).process(reply, now), { message: /another challenge/ });
  const third = begin(replier, initiator);
  third.process(first.opening, now);
  t.throws(() => third.process(final, now), { message: /another challenge/ });
  const posing = begin(replier, { prefix: '8'.repeat(24) });
  t.throws(() => posing.process(first.opening, now), { message: /GUID is not derived from its certificate/ });
  t.throws(() => begin(replier, initiator, Buffer.alloc(32)).process(first.opening, now), {
    instanceOf: MalformedError,
  });
});

/** Calls `take` with damaged copies of the bytes. It may refuse them, but only in the two ways that callers expect. */
function fuzz(t, original, take) {
  const random = seededRandom(Number(process.env.FUZZ_SEED ?? 1));
  const below = (limit) => Math.floor(random() * limit);
  const until = performance.now() + 1000 * Number(process.env.FUZZ_SECONDS ?? 0);
  let refused = 0;
  for (let round = 0; round < 120 || performance.now() < until; round++) {
    const bytes = Buffer.from(original).subarray(0, below(8) === 0 ? below(original.length) : undefined);
    for (let edits = 1 + below(3); edits > 0; edits--) {
      const at = below(bytes.length);
      bytes[at] = [0, 0xff, bytes[at] ^ (1 << below(8)), bytes[below(bytes.length)]][below(4)];
    }
    try {
      if (take(bytes) === undefined) refused++;
    } catch (error) {
      if (!(error instanceof Refusal || error instanceof MalformedError)) throw error;
      refused++;
    }
  }
  t.true(refused > 0);
}

test('a damaged handshake never yields another identity or other permissions', (t) => {
  const first = begin(initiator, replier);
  const { answer } = begin(replier, initiator).process(first.opening, now);
  const message = (token) =>
    writeMessage({
      classId: 'dds.sec.auth',
      identity: { source: '1'.repeat(32), seq: 1n },
      participant: '2'.repeat(32),
      tokens: [token],
    });
  const tokenIn = (bytes) => readMessage(bytes).tokens[0] ?? { classId: '', binary: [] };
  const genuine = first.process(answer, now).peer;
  fuzz(t, message(answer), (bytes) => t.deepEqual(first.process(tokenIn(bytes), now).peer, genuine));
  fuzz(t, message(first.opening), (bytes) => begin(replier, initiator).process(tokenIn(bytes), now));
});

test('damaged documents and keys are refused or read, and nothing else', (t) => {
  const { accessControl, authentication, cryptography } = initiator;
  fuzz(t, accessControl.credential, (bytes) => {
    const { expiresAt } = accessControl.validateRemotePermissions(authentication.identity, bytes, now);
    t.is(expiresAt, accessControl.local.expiresAt);
  });
  fuzz(t, Buffer.from(governanceOf()), (bytes) => readGovernance(bytes.toString(), 0));
  fuzz(
    t,
    Buffer.from(documentOf(ruleOf('allow', 't', 'p'))),
    (bytes) => new Grant(bytes.toString(), subject, 0, now),
  );
  const token = cryptography.createToken(cryptography.createKey(ENCRYPT));
  fuzz(t, token.binary[0][1], (bytes) =>
    cryptography.readToken({ ...token, binary: [[token.binary[0][0], bytes]] }, ENCRYPT),
  );
});

test('a damaged datagram never yields another payload, under any layer', (t) => {
  const [from, to, writerId, readerId] = ['a'.repeat(24), 'b'.repeat(24), '00000102', '00000107'];
  const payload = '00010000' + 'c3'.repeat(28);
  const data = `15053400` + `00001000${readerId}${writerId}0000000001000000${payload}`;
  const message = Buffer.from(`5254505302055746${from}0e010c00${to}${data}`, 'hex');
  const cryptography = new AesGcmGmac(256);
  for (const layer of ['message', 'submessage', 'payload']) {
    for (const kind of ['sign', 'encrypt']) {
      const protection = { kind, origin: layer !== 'payload' };
      const keys = { [layer]: cryptography.keyFor(cryptography.createKey(protection), protection) };
      const tableOf = (own, peer, other, issued, received) => {
        const table = new KeyTable(0);
        const entityId = parseInt(own, 16);
        table.update({ type: 'participant', keys });
        table.update({
          type: 'peer',
          prefix: peer,
          keys: { isWeft: false, isAuthenticated: true, issued: keys.message },
        });
        if (keys.message) table.update({ type: 'peerKey', prefix: peer, keys: keys.message });
        table.update({ type: 'endpoint', entityId, keys: issued });
        table.update({ type: 'link', entityId, remote: peer + other, keys: { issued, received } });
        return table;
      };
      const decoder = new Decoder(tableOf(readerId, from, writerId, {}, keys), to);
      t.is(decoder.decode(message), undefined);
      new Encoder(tableOf(writerId, to, readerId, keys, {})).encode(message, 1400, (datagram) => {
        t.true(Buffer.from(decoder.decode(datagram)).toString('hex').endsWith(data));
        fuzz(t, datagram, (bytes) => {
          const plain = Buffer.from(decoder.decode(bytes) ?? []).toString('hex');
          if (plain.includes('c3c3c3c3')) t.true(plain.includes(payload));
          return plain || undefined;
        });
      });
    }
  }
});
