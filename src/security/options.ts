/** The files of DDS Security for one participant. Each is a path, or a `file:` or `data:` URI. */
export interface SecurityOptions {
  /** The certificates of the authorities that issue identities, in PEM form. */
  identityCa: string | URL;
  /** This participant's certificate, and after it any that lie between it and an authority. */
  certificate: string | URL;
  /** Its key: RSA of 2048 bits or more, or EC P-256. */
  privateKey: string | URL;
  /** The password of `privateKey`, as text. */
  password?: string;
  /** The certificate of the authority that signs the two documents. Default: `identityCa`. */
  permissionsCa?: string | URL;
  /** The signed document that says what the domain protects. */
  governance: string | URL;
  /** The signed document that says what this participant may do. */
  permissions: string | URL;
  /** Revocation lists of the identity authorities. */
  crl?: string | URL;
  /** The bits of the AES keys that this participant sends with. It reads both sizes. Default 256. */
  keySize?: 128 | 256;
}
