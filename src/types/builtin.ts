import { t } from './builders.js';

/** The types that DDS implementations provide under standard names, for data that needs no type of its own. */
export const builtinTypes = {
  String: t.struct('DDS::String', { value: t.string() }),
  KeyedString: t.struct('DDS::KeyedString', { key: t.key(t.string()), value: t.string() }),
  Octets: t.struct('DDS::Octets', { value: t.bytes() }),
  KeyedOctets: t.struct('DDS::KeyedOctets', { key: t.key(t.string()), value: t.bytes() }),
} as const;
