// A Weft participant tells another why it refuses it, since that one could only wait and wonder. The message is not
// authenticated, so it changes nothing but the diagnosis, and carries a cause and no text.
import type { SecurityCause } from '../../discovery/secured.js';
import { Refusal } from '../plugins.js';
import { tokenOf, type GenericMessage } from '../tokens.js';

const CLASS_ID = 'weft.refusal';

export const PENDING =
  'It has not finished the handshake. If that lasts, it may not trust this certificate, or may find no grant for it.';

const SAYS = new Map<string, string>([
  [
    'otherAuthority',
    "It trusts another authority than the one of this participant's certificate or permissions.",
  ],
  ['expired', 'It says that a certificate, grant or revocation list has expired, or is not yet valid.'],
  ['revoked', "It says that this participant's certificate is revoked."],
  ['noGrant', 'It finds no grant that lets this participant into the domain.'],
  ['governance', 'It says that its governance differs.'],
  ['invalid', "It cannot use this participant's certificate or permissions."],
] satisfies [SecurityCause, string][]);

export const hintOf = ({ why }: Refusal): Pick<GenericMessage, 'classId' | 'tokens'> => ({
  classId: CLASS_ID,
  tokens: [tokenOf(why)],
});

export function refusalIn({ classId, tokens: [token] }: GenericMessage): Refusal | undefined {
  const text = classId === CLASS_ID ? SAYS.get(token?.classId) : undefined;
  if (text === undefined) return undefined;
  // Authorities that differ do so for both sides.
  return new Refusal(token.classId === 'otherAuthority' ? 'otherAuthority' : 'refused', text);
}
