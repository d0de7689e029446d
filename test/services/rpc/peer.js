// A server that never answers, or a client that asks for more than fits its ring and then stops itself.
import { createParticipant } from 'weft-dds';
import { createServer } from 'weft-dds/rpc';
import { connect, Echo } from './support.js';

const { role, domainId } = JSON.parse(process.argv[2]);
const participant = await createParticipant({ domainId });
process.on('disconnect', () => process.exit());
if (role === 'server') {
  await createServer(participant, Echo, ({ n }) => new Promise(() => process.send(n)));
  process.send('ready');
} else {
  const client = await connect(participant);
  await client.call({ n: 0 });
  for (let count = 0; count < 4; count++) client.stream({ n: -1 });
  process.send('ready', () => process.kill(process.pid, 'SIGSTOP'));
}
