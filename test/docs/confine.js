// Loaded before each program of the manual. It moves all participants to the test's domain, and keeps them on loopback.
import assert from 'node:assert/strict';
import { ParticipantFactory } from 'weft-dds';

const { prototype } = ParticipantFactory;
const { createParticipant } = prototype;

prototype.createParticipant = function (options = {}) {
  const opens = options.scope === 'lan' || options.peers || options.interfaces || options.advertise;
  assert.ok(!opens, 'A block that opens the network must be marked no-run.');
  return createParticipant.call(this, { ...options, domainId: Number(process.env.DOMAIN_ID) });
};
