// Turns a participant's settings into secured ones. This is the only way to DDS Security on the application's thread,
// and it is loaded on first use.
import { provider } from '../../actors/secure/provider.js';
import { provideSecurity } from '../../actors/security.js';
import { wallClock } from '../../core/clock.js';
import { ddsError } from '../../core/errors.js';
import { MIN_DATAGRAM } from '../../rtps/messages/locator.js';
import type { Launch } from '../../runtime/threads.js';
import { createPlugins } from '../../security/credentials.js';
import { OVERHEAD } from '../../security/crypto/wire.js';
import { readCredentials } from '../../security/files.js';
import { checkLocal } from '../../security/protocol/participant-security.js';
import { HEADER_SIZE } from '../../transport/link.js';
import type { ParticipantOptions, Settings } from '../infrastructure/participant-options.js';

/** Participants with the same launcher share their workers. */
const launchers = new Map<Launch, Launch>();

function launcher(plain: Launch): Launch {
  const launch: Launch =
    launchers.get(plain) ?? ((thread, port, onDeath) => plain(thread, port, onDeath, true));
  launchers.set(plain, launch);
  return launch;
}

function whyNotSecurable(
  { config, transport }: Settings,
  { wireProtocol = {} }: ParticipantOptions,
): string | undefined {
  const { hostId, appId, instanceId } = wireProtocol;
  const least = MIN_DATAGRAM + OVERHEAD;
  if (config.discovery.endpoints !== 'dynamic')
    return 'static discovery: peers must be authenticated and trade keys';
  if ((hostId ?? appId ?? instanceId) !== undefined)
    return 'wireProtocol.hostId, appId or instanceId: the GUID prefix comes from the certificate';
  if (config.checksum.compute || config.checksum.require)
    return 'wireProtocol.checksum: protect messages with rtps_protection_kind instead';
  if ((transport ? transport.maxDatagram - HEADER_SIZE : config.network.maxDatagram) < least)
    return `a maxDatagram below ${least}`;
  return undefined;
}

/** `label` names where `security` comes from. Throws `DdsError` unless the participant may join its domain. */
export async function secure(
  settings: Settings,
  options: ParticipantOptions,
  label: string,
  security: unknown,
): Promise<Settings> {
  const obstacle = whyNotSecurable(settings, options);
  if (obstacle) throw ddsError('invalid-argument', `${label} cannot be used with ${obstacle}.`);
  const { config } = settings;
  const credentials = await readCredentials(label, security);
  const plugins = createPlugins(credentials, config.domain.domainId, wallClock());
  // For the actors that `workers: false` and `dataPath: 'caller'` put on this thread.
  provideSecurity(provider);
  return {
    ...settings,
    config: { ...config, prefix: plugins.authentication.adjustPrefix(config.prefix), security: credentials },
    security: { check: (endpoint) => checkLocal(plugins, endpoint, wallClock()), launcher },
  };
}
