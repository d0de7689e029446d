import { t as types } from 'weft-dds';
import { createClient, createServer, defineService } from 'weft-dds/rpc';
import { patience } from '../../support/domain.js';

export const Value = types.struct('test::Value', { n: types.int32, bytes: types.optional(types.bytes()) });
export const Echo = defineService('test/echo', Value, Value);

/** A client that no load of the machine makes give up on its first server. */
export const connect = (participant, service = Echo) =>
  createClient(participant, service, { discoveryTime: patience.timeout });

/** A server and a client in two participants. */
export async function serve(join, handler, options) {
  const [serving, calling] = await Promise.all([join(), join()]);
  const server = await createServer(serving, Echo, handler, options);
  return { server, client: await connect(calling), serving, calling };
}

export async function collect(replies, into = []) {
  for await (const { n } of replies) into.push(n);
  return into;
}
