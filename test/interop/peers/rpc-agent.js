// Weft's end of the service of fastdds-rpc.cpp: a server, or a client that calls two servers and prints the replies.
import { fileURLToPath } from 'node:url';
import { createParticipant, loadIdl } from 'weft-dds';
import { createClient, createServer, defineService } from 'weft-dds/rpc';

const types = await loadIdl(fileURLToPath(new URL('rpc.idl', import.meta.url)));
const Add = defineService('calc/add', types.get('calc::Add_Request'), types.get('calc::Add_Reply'));
const participant = await createParticipant();

if (process.argv[2] === 'server')
  await createServer(participant, Add, ({ a, b }) => ({ sum: a + b, server: 0 }));
else {
  const client = await createClient(participant, Add, { discoveryTime: 30_000 });
  const replies = [await client.call({ a: 0, b: 1000 })];
  await client.waitForServers(2, { timeout: 30_000 });
  replies.push(
    ...(await Promise.all(Array.from({ length: 99 }, (_, index) => client.call({ a: index + 1, b: 1000 })))),
  );
  console.log(JSON.stringify(replies));
  await participant.close();
}
