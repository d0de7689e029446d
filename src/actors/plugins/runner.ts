// What runs on a plug-in's thread: it loads the user's module, starts what that makes, and stops it.
import { parentPort } from 'node:worker_threads';
import { refuse } from '../../core/checks.js';
import { ddsError, messageOf } from '../../core/errors.js';
import { checkRemoteParticipant } from '../../discovery/asserted.js';
import { unwrap } from '../../runtime/actor-system.js';
import type { Transport } from '../../transport/link.js';
import { serveLink } from '../../transport/link-server.js';
import type { PluginConfig } from './options.js';
import { resultOf, type DiscoveryHooks, type DiscoveryHost, type PluginApi } from './protocol.js';

async function make({ module, options }: PluginConfig, product: string): Promise<object> {
  let exports: { default?: unknown };
  try {
    exports = await import(module);
  } catch (error) {
    throw ddsError('module-not-loaded', `The module cannot be loaded. ${messageOf(error)}`);
  }
  if (typeof exports.default !== 'function')
    refuse('Its default export', exports.default, `a function that returns ${product}`);
  const made: unknown = await exports.default(options);
  if (typeof made !== 'object' || made === null) refuse('What its default export returned', made, product);
  return made;
}

export function pluginRunner(): PluginApi {
  let stop: (() => void | Promise<void>) | undefined;
  return {
    startLink: (config, domainId) =>
      resultOf(async () => {
        const link = await serveLink(
          (await make(config, 'a Transport')) as Transport,
          config.handle,
          domainId,
          (text) => parentPort?.postMessage(text),
        );
        stop = link.stop;
        return link.info;
      }),

    startDiscovery: (config, facts, assert) =>
      resultOf(async () => {
        const hooks = (await make(config, 'an object with a start function')) as DiscoveryHooks;
        if (typeof hooks.start !== 'function') refuse('Its start hook', hooks.start, 'a function');
        if (hooks.stop !== undefined && typeof hooks.stop !== 'function')
          refuse('Its stop hook', hooks.stop, 'a function');
        const host: DiscoveryHost = {
          ...facts,
          assertRemoteParticipant: async (participant) =>
            unwrap(await assert(checkRemoteParticipant('The remote participant', participant))),
        };
        await hooks.start(host);
        stop = () => hooks.stop?.(host);
      }),

    stop: () => resultOf(() => stop?.()),
  };
}
