// The environment in which a peer of peers.js uses the identity in a folder.
import { spawnSync } from 'node:child_process';
import path from 'node:path';
import { ENCLAVE } from '../../support/security.js';

function cyclone(file, general) {
  const machine = spawnSync('cc', ['-print-multiarch'], { encoding: 'utf8' }).stdout.trim();
  const found = spawnSync('find', [
    `/usr/lib/${machine}`,
    '-maxdepth',
    '2',
    '-name',
    'libdds_security_auth.so',
  ]);
  const plugins = path.dirname(found.stdout.toString().split('\n')[0]);
  const library = (name, stem) =>
    `<Library path="${plugins}/libdds_security_${name}.so" initFunction="init_${stem}" finalizeFunction="finalize_${stem}"/>`;
  return {
    CYCLONEDDS_URI: `${general}<Security>
      <Authentication>
        ${library('auth', 'authentication')}
        <IdentityCA>${file.identityCa}</IdentityCA>
        <IdentityCertificate>${file.certificate}</IdentityCertificate>
        <PrivateKey>${file.privateKey}</PrivateKey>
      </Authentication>
      <AccessControl>
        ${library('ac', 'access_control')}
        <PermissionsCA>${file.permissionsCa}</PermissionsCA>
        <Governance>${file.governance}</Governance>
        <Permissions>${file.permissions}</Permissions>
      </AccessControl>
      <Cryptographic>${library('crypto', 'crypto')}</Cryptographic>
    </Security>`,
  };
}

function fastDds(file, keySize) {
  const properties = {
    'auth.plugin': 'builtin.PKI-DH',
    'auth.builtin.PKI-DH.identity_ca': file.identityCa,
    'auth.builtin.PKI-DH.identity_certificate': file.certificate,
    'auth.builtin.PKI-DH.private_key': file.privateKey,
    'access.plugin': 'builtin.Access-Permissions',
    'access.builtin.Access-Permissions.permissions_ca': file.permissionsCa,
    'access.builtin.Access-Permissions.governance': file.governance,
    'access.builtin.Access-Permissions.permissions': file.permissions,
    'crypto.plugin': 'builtin.AES-GCM-GMAC',
    'crypto.keysize': keySize,
  };
  const lines = Object.entries(properties).map(([name, value]) => `dds.sec.${name}=${value}`);
  return { PEER_PROPERTIES: lines.join('\n') };
}

/** `keySize` is not for Cyclone DDS, whose configuration has none. `general` is more of that configuration. */
export function securedEnv(vendor, folder, { keySize = 256, general = '' } = {}) {
  const files = (scheme) =>
    Object.fromEntries(Object.entries(ENCLAVE).map(([name, file]) => [name, `${scheme}${folder}/${file}`]));
  if (vendor === 'cyclone') return cyclone(files('file:'), general);
  if (vendor !== 'weft') return fastDds(files('file://'), keySize);
  if (keySize === 256) return { WEFT_SECURITY: folder };
  return { PEER_OPTIONS: JSON.stringify({ security: { ...files(''), keySize } }) };
}
