// The governance and permissions documents that `weft security` starts from (DDS Security 1.1, 9.4.1).

export interface GrantTerms {
  readonly name: string;
  readonly from: Date;
  readonly until: Date;
  /** Each is everything when it is absent. */
  readonly domains?: number[] | undefined;
  readonly partitions?: string[] | undefined;
  /** With only one of these two, the other allows nothing. */
  readonly publish?: string[] | undefined;
  readonly subscribe?: string[] | undefined;
}

/** Cyclone DDS refuses a document that names a higher one. */
export const LAST_DOMAIN = 230;
const ALL_DOMAINS = `<id_range><min>0</min><max>${LAST_DOMAIN}</max></id_range>`;

export const GOVERNANCE = `<?xml version="1.0" encoding="UTF-8"?>
<dds>
  <domain_access_rules>
    <domain_rule>
      <domains>${ALL_DOMAINS}</domains>
      <allow_unauthenticated_participants>false</allow_unauthenticated_participants>
      <enable_join_access_control>true</enable_join_access_control>
      <discovery_protection_kind>ENCRYPT</discovery_protection_kind>
      <liveliness_protection_kind>ENCRYPT</liveliness_protection_kind>
      <rtps_protection_kind>ENCRYPT</rtps_protection_kind>
      <topic_access_rules>
        <topic_rule>
          <topic_expression>*</topic_expression>
          <enable_discovery_protection>true</enable_discovery_protection>
          <enable_liveliness_protection>true</enable_liveliness_protection>
          <enable_read_access_control>true</enable_read_access_control>
          <enable_write_access_control>true</enable_write_access_control>
          <metadata_protection_kind>ENCRYPT</metadata_protection_kind>
          <data_protection_kind>ENCRYPT</data_protection_kind>
        </topic_rule>
      </topic_access_rules>
    </domain_rule>
  </domain_access_rules>
</dds>
`;

const escaped = (text: string): string =>
  text.replace(/[<>&"]/g, (character) => `&#${character.charCodeAt(0)};`);
const elements = (name: string, texts: readonly (string | number)[]): string =>
  texts.map((text) => `<${name}>${escaped(String(text))}</${name}>`).join('');
/** In UTC, and without the zone that Fast DDS cannot read. */
const timeOf = (date: Date): string => date.toISOString().slice(0, 19);

export function permissionsOf(terms: GrantTerms): string {
  const { name, from, until, domains, partitions = ['*'] } = terms;
  const criteria = (['publish', 'subscribe'] as const).map((action) => {
    const topics = terms[action] ?? (terms.publish || terms.subscribe ? undefined : ['*']);
    if (!topics) return '';
    return `
        <${action}>
          <topics>${elements('topic', topics)}</topics>
          <partitions>${elements('partition', partitions)}</partitions>
        </${action}>`;
  });
  return `<?xml version="1.0" encoding="UTF-8"?>
<dds>
  <permissions>
    <grant name="${escaped(name)}">
      <subject_name>CN=${escaped(name)}</subject_name>
      <validity><not_before>${timeOf(from)}</not_before><not_after>${timeOf(until)}</not_after></validity>
      <allow_rule>
        <domains>${domains ? elements('id', domains) : ALL_DOMAINS}</domains>${criteria.join('')}
      </allow_rule>
      <default>DENY</default>
    </grant>
  </permissions>
</dds>
`;
}
