// @grpc/grpc-js over a Unix socket: unary calls, packed by hand in place of Protocol Buffers.
import { promisify } from 'node:util';
import { Client, credentials, Server, ServerCredentials, type handleUnaryCall } from '@grpc/grpc-js';
import { makeCalls } from './calls.js';
import { pack, unpack } from './packed.js';
import { play, say, type KeyedSeq, type Part } from './player.js';

const METHOD = '/bench.Echo/Echo';
const address = (part: Part): string => `unix://${part.scratch}/grpc`;

await play({
  async server(part) {
    const server = new Server();
    const echo: handleUnaryCall<KeyedSeq, KeyedSeq> = ({ request }, reply) => reply(null, request);
    server.register(METHOD, echo, pack, unpack, 'unary');
    await promisify(server.bindAsync.bind(server))(address(part), ServerCredentials.createInsecure());
    say('ready');
  },
  async client(part) {
    const client = new Client(address(part), credentials.createInsecure());
    const call = (request: KeyedSeq): Promise<KeyedSeq> =>
      new Promise((resolve, reject) =>
        client.makeUnaryRequest(METHOD, pack, unpack, request, (error, reply) =>
          reply ? resolve(reply) : reject(error),
        ),
      );
    await makeCalls(part, call);
  },
});
