// What a wait that times out says when its participant has found nobody.
import { quote } from '../../core/text.js';
import type { Session } from './session.js';

const MAX_LISTED = 8;

/** `announcesTo` is that of the participant's report. */
export function whyAlone({ config, settings }: Session, announcesTo: readonly string[]): string {
  const { domain, network, discovery, name } = config;
  const tag = discovery.domainTag ? `the domain tag ${quote(discovery.domainTag)}` : 'no domain tag';
  const alone = `No other participant was found in domain ${domain.domainId} with scope '${network.scope}' and ${tag}.`;
  if (discovery.participants === 'static')
    return `${alone} Discovery is static: list the peer in discovery.remote.`;
  const more = announcesTo.length > MAX_LISTED ? ` and ${announcesTo.length - MAX_LISTED} more` : '';
  const tried = `Participant ${quote(name)} tried ${announcesTo.slice(0, MAX_LISTED).join(', ')}${more}.`;
  const check = 'Check that the peer runs with the same domainId and discovery.domainTag';
  if (settings.transport) return `${alone} ${check}, and that the link carries frames both ways.`;
  return network.open
    ? `${alone} ${tried} ${check} and a scope that reaches this host, and that no firewall drops UDP. Where multicast does not pass, name the peer's host in peers.`
    : `${alone} ${tried} ${check}. To reach another host or container, set scope: 'lan' or name it in peers.`;
}
