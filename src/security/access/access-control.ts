// The built-in access control plug-in, DDS:Access:Permissions (DDS Security 1.1, 9.4.3), for one domain.
import { quote } from '../../core/text.js';
import type { Certificate } from '../pki/certificates.js';
import { openDocument } from '../pki/signed-document.js';
import {
  Refusal,
  type AccessControl,
  type DomainRule,
  type Identity,
  type Permissions,
  type TopicRule,
} from '../plugins.js';
import { tokenOf } from '../tokens.js';
import { Grant } from './grant.js';

export interface AccessSetup {
  readonly authorities: readonly Certificate[];
  readonly domainId: number;
  readonly domainRule: DomainRule;
  readonly identity: Identity;
  readonly credential: Uint8Array;
}

const ungoverned = (topicName: string): string => `No topic_rule of the governance fits ${quote(topicName)}.`;

export class SignedPermissions implements AccessControl {
  readonly permissionsToken = tokenOf('DDS:Access:Permissions:1.0');
  readonly credential: Uint8Array;
  readonly domainRule: DomainRule;
  readonly local: Permissions;
  readonly #setup: AccessSetup;

  readonly unauthenticated: Permissions = {
    expiresAt: Infinity,
    whyDenied: ({ kind, topicName }) => {
      const rule = this.topicRule(topicName);
      if (!rule) return ungoverned(topicName);
      const needsKeys = rule.metadata.kind !== 'none' || rule.data.kind !== 'none';
      if (!rule.controls[kind] && !rule.protectsDiscovery && !needsKeys) return undefined;
      return `It has no identity, and the topic_rule ${quote(rule.expression)} of the governance protects the topic.`;
    },
  };

  /** Throws `Refusal` if the participant itself may not join. */
  constructor(setup: AccessSetup, now: number) {
    this.#setup = setup;
    this.credential = setup.credential;
    this.domainRule = setup.domainRule;
    this.local = this.validateRemotePermissions(setup.identity, setup.credential, now);
  }

  topicRule(topicName: string): TopicRule | undefined {
    return this.domainRule.topics.find(({ fits }) => fits(topicName));
  }

  validateRemotePermissions({ subject }: Identity, credential: Uint8Array, now: number): Permissions {
    const { authorities, domainId } = this.#setup;
    const grant = new Grant(openDocument(credential, authorities, now), subject, domainId, now);
    if (this.domainRule.controlsJoining && !grant.mayJoin)
      throw new Refusal('noGrant', `No rule in the ${grant.label} allows domain ${domainId}.`);
    return {
      expiresAt: grant.expiresAt,
      whyDenied: (endpoint) => {
        const rule = this.topicRule(endpoint.topicName);
        if (!rule) return ungoverned(endpoint.topicName);
        return rule.controls[endpoint.kind] ? grant.whyDenied(endpoint) : undefined;
      },
    };
  }
}
