// Two tests for Node's own runner. They run at the same time and use one topic name, and neither hears the other.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { builtinTypes, presets } from 'weft-dds';
import { createTestDomain } from 'weft-dds/testing';

void describe('greetings', { concurrency: true }, () => {
  for (const value of ['hello', 'bonjour']) {
    void test(`only ${value} arrives`, async () => {
      await using domain = await createTestDomain({
        domainId: Number(process.env.DOMAIN_ID ?? 0) || undefined,
      });
      const [one, other] = await Promise.all([domain.createParticipant(), domain.createParticipant()]);
      const options = { qos: presets.latest };
      const writer = await one.createWriter(one.createTopic('greetings', builtinTypes.String, options));
      const reader = await other.createReader(other.createTopic('greetings', builtinTypes.String, options));

      await writer.write({ value });
      await reader.waitForData({ timeout: 60_000 });
      assert.deepEqual(reader.take()[0].data, { value });
      assert.deepEqual(reader.matchedPublications, [writer.guid]);
    });
  }
});
