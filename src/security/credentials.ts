// Makes the plug-ins from a participant's files. Each thread that needs them does so, from the same plain data.
import type { KeyObject } from 'node:crypto';
import { ddsError } from '../core/errors.js';
import { SignedPermissions } from './access/access-control.js';
import { readGovernance } from './access/governance.js';
import { PkiDh } from './authentication/pki-dh.js';
import { AesGcmGmac } from './crypto/key-material.js';
import { Authorities, MAX_CHAIN, readCertificates } from './pki/certificates.js';
import { openDocument } from './pki/signed-document.js';
import { Refusal, type AccessControl, type Authentication, type Cryptography } from './plugins.js';

export interface CredentialFile {
  /** For messages: the option, and its path. */
  readonly label: string;
  readonly bytes: Uint8Array;
}

export interface Credentials {
  readonly identityCa: CredentialFile;
  readonly certificate: CredentialFile;
  readonly privateKey: KeyObject;
  readonly permissionsCa: CredentialFile;
  readonly governance: CredentialFile;
  readonly permissions: CredentialFile;
  readonly crl: CredentialFile | undefined;
  readonly keySize: 128 | 256;
}

export interface Plugins {
  readonly authentication: Authentication;
  readonly accessControl: AccessControl;
  readonly cryptography: Cryptography;
}

function using<T>({ label, bytes }: CredentialFile, use: (text: string) => T): T {
  try {
    return use(Buffer.from(bytes).toString());
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    throw ddsError(
      error.why === 'noGrant' ? 'access-denied' : 'invalid-credentials',
      `${label}: ${error.message}`,
    );
  }
}

/** Throws `DdsError` unless the participant may join the domain now. */
export function createPlugins(credentials: Credentials, domainId: number, now: number): Plugins {
  const { identityCa, certificate, privateKey, permissionsCa, governance, permissions, crl } = credentials;
  const identityAuthorities = new Authorities(using(identityCa, (pem) => readCertificates(pem)));
  const chain = using(certificate, (pem) => readCertificates(pem, MAX_CHAIN));
  if (crl) using(crl, (pem) => identityAuthorities.addRevocations(pem, chain.slice(1), now));
  const authentication = using(certificate, () => new PkiDh(identityAuthorities, chain, privateKey, now));
  const authorities = using(permissionsCa, (pem) => readCertificates(pem));
  const domainRule = using(governance, () =>
    readGovernance(openDocument(governance.bytes, authorities, now), domainId),
  );
  const { identity } = authentication;
  const setup = { authorities, domainId, domainRule, identity, credential: permissions.bytes };
  return {
    authentication,
    accessControl: using(permissions, () => new SignedPermissions(setup, now)),
    cryptography: new AesGcmGmac(credentials.keySize),
  };
}
