// Authorities, identities and documents for tests of DDS Security. All keys are made when the test runs.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { issue, revoke, signDocument } from '../../dist/src/cli/authority.js';
import { permissionsOf } from '../../dist/src/cli/security-documents.js';

const DAY = 24 * 3600 * 1000;
export const days = (count) => new Date(Date.now() + count * DAY);
export const asData = (text) => `data:,${text}`;

/** Everything is encrypted and controlled, but for what is given. `topics` are rules before the one for `*`. */
export function governanceOf({ all = 'ENCRYPT', open = false, join = true, topics = [], ...given } = {}) {
  const { rtps = all, discovery = all, liveliness = all } = given;
  const rule = ({
    topic = '*',
    metadata = all,
    data = all.split('_')[0],
    hidden = true,
    controlled = true,
  }) => `
    <topic_rule>
      <topic_expression>${topic}</topic_expression>
      <enable_discovery_protection>${hidden}</enable_discovery_protection>
      <enable_liveliness_protection>${hidden}</enable_liveliness_protection>
      <enable_read_access_control>${controlled}</enable_read_access_control>
      <enable_write_access_control>${controlled}</enable_write_access_control>
      <metadata_protection_kind>${metadata}</metadata_protection_kind>
      <data_protection_kind>${data}</data_protection_kind>
    </topic_rule>`;
  return `<?xml version="1.0" encoding="UTF-8"?>
<dds><domain_access_rules><domain_rule>
  <domains><id_range><min>0</min><max>230</max></id_range></domains>
  <allow_unauthenticated_participants>${open}</allow_unauthenticated_participants>
  <enable_join_access_control>${join}</enable_join_access_control>
  <discovery_protection_kind>${discovery}</discovery_protection_kind>
  <liveliness_protection_kind>${liveliness}</liveliness_protection_kind>
  <rtps_protection_kind>${rtps}</rtps_protection_kind>
  <topic_access_rules>${[...topics, given].map(rule).join('')}</topic_access_rules>
</domain_rule></domain_access_rules></dds>
`;
}

/** One authority for identities and one for documents. `identity()` resolves to a value for the option `security`. */
export async function createAuthorities(rules, { rsa, name: label = 'Test' } = {}) {
  const lasting = { from: days(-2), until: days(100) };
  const identityCa = await issue({ name: `${label} identities`, rsa, ...lasting });
  const permissionsCa = await issue({ name: `${label} permissions`, rsa, ...lasting });
  const sign = async (text) => asData(await signDocument(permissionsCa, text));
  const governance = await sign(governanceOf(rules));
  return {
    identityCa,
    permissionsCa,
    sign,
    /** `grant` is terms for `permissionsOf`, or a whole document. `certificate` is terms for `issue`. */
    async identity(name, { grant, certificate, issuer = identityCa } = {}) {
      const holder = await issue({ name, rsa, ...lasting, ...certificate }, issuer);
      return {
        identityCa: asData(identityCa.certificate),
        certificate: asData(holder.certificate + (issuer === identityCa ? '' : issuer.certificate)),
        privateKey: asData(holder.key),
        permissionsCa: asData(permissionsCa.certificate),
        governance,
        permissions: await sign(
          typeof grant === 'string' ? grant : permissionsOf({ name, ...lasting, ...grant }),
        ),
      };
    },
    /** Resolves to a value for `security.crl`. */
    revoke: async ({ certificate }) => asData(await revoke(identityCa, certificate.slice('data:,'.length))),
  };
}

export function temporaryFolder(t) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'weft-security-'));
  t.teardown(() => fs.rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export const ENCLAVE = {
  identityCa: 'identity_ca.cert.pem',
  certificate: 'cert.pem',
  privateKey: 'key.pem',
  permissionsCa: 'permissions_ca.cert.pem',
  governance: 'governance.p7s',
  permissions: 'permissions.p7s',
};

/** Writes what `identity()` has given to a new folder, and returns that. */
export function asFolder(t, identity) {
  const folder = temporaryFolder(t);
  for (const [name, file] of Object.entries(ENCLAVE))
    fs.writeFileSync(path.join(folder, file), identity[name].slice('data:,'.length));
  return folder;
}
