// A Weft participant with writers of types that not every peer can be told of. It prints what the built-in topics
// say of its peers, as JSON lines.
import { createParticipant, t } from 'weft-dds';

const Tree = t.recursive((self) => t.struct('Tree', { value: t.int32, children: t.sequence(self) }));
const types = {
  plain: t.struct('Plain', { id: t.key(t.int32) }),
  small: t.struct('Small', { id: t.key(t.int32), level: t.int8, shares: t.sequence(t.uint8) }),
  tree: Tree,
  forest: t.struct('Forest', { id: t.key(t.uint8), trees: t.sequence(Tree) }),
};

const participant = await createParticipant();
for (const [name, type] of Object.entries(types))
  await participant.createWriter(participant.createTopic(name, type));

for (const name of ['DCPSParticipant', 'DCPSPublication', 'DCPSSubscription']) {
  participant.builtinSubscriber.lookupReader(name).on('dataAvailable', async (reader) => {
    for (const { data } of reader.take()) {
      const type = await data.typeCode?.().then(
        (code) => code.members.map((member) => `${member.key ? '@key ' : ''}${member.name}`).join(),
        (error) => error.code,
      );
      console.log(JSON.stringify({ ...data, builtin: name, type }));
    }
  });
}
