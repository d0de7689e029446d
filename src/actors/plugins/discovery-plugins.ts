// A participant's discovery plug-ins, each on its thread.
import { proxy } from 'comlink';
import { checkRemoteParticipant, type RemoteParticipant } from '../../discovery/asserted.js';
import type { Locator } from '../../rtps/messages/locator.js';
import { isUdp } from '../../transport/address.js';
import { checkReachable, type ParticipantConfig } from '../config.js';
import { PluginThread } from './plugin-thread.js';
import { resultOf, type Assert, type HostFacts } from './protocol.js';

export class DiscoveryPlugins {
  readonly #config: ParticipantConfig;
  readonly #warn: (text: string) => void;
  readonly #threads: PluginThread[] = [];

  constructor(config: ParticipantConfig, warn: (text: string) => void) {
    this.#config = config;
    this.#warn = warn;
  }

  /** Starts them in order. After a failure, `stop` ends those that had started. */
  async start(unicast: Locator[], assertRemote: (remote: RemoteParticipant) => void): Promise<void> {
    const { domain, prefix, name, discovery, network, links, discoveryPlugins } = this.#config;
    const facts: HostFacts = {
      domainId: domain.domainId,
      guidPrefix: prefix,
      name,
      unicast: unicast.filter(isUdp).map(({ address, port }) => ({ address, port })),
    };
    const assert: Assert = (participant) =>
      resultOf(() => {
        const remote = checkRemoteParticipant('The remote participant', participant, discovery.participants);
        checkReachable(network, remote, links.length);
        assertRemote(remote);
      });
    for (const plugin of discoveryPlugins) {
      const thread = new PluginThread(plugin, this.#warn);
      this.#threads.push(thread);
      await thread.start(
        (api) => api.startDiscovery(plugin, facts, proxy(assert)),
        'and asserts no more participants',
      );
    }
  }

  async stop(): Promise<void> {
    await Promise.all(this.#threads.splice(0).map((thread) => thread.stop()));
  }
}
