// Parameter ids (RTPS 2.5, 9.6.3 and 9.6.4; XTypes 1.3, 7.6.3).

export const PID_PAD = 0x0000;
export const PID_SENTINEL = 0x0001;

// Discovery
export const PID_PARTICIPANT_LEASE_DURATION = 0x0002;
export const PID_TOPIC_NAME = 0x0005;
export const PID_TYPE_NAME = 0x0007;
export const PID_DOMAIN_ID = 0x000f;
export const PID_PROTOCOL_VERSION = 0x0015;
export const PID_VENDOR_ID = 0x0016;
export const PID_UNICAST_LOCATOR = 0x002f;
export const PID_MULTICAST_LOCATOR = 0x0030;
export const PID_DEFAULT_UNICAST_LOCATOR = 0x0031;
export const PID_METATRAFFIC_UNICAST_LOCATOR = 0x0032;
export const PID_METATRAFFIC_MULTICAST_LOCATOR = 0x0033;
export const PID_CONTENT_FILTER_PROPERTY = 0x0035;
export const PID_DEFAULT_MULTICAST_LOCATOR = 0x0048;
export const PID_PARTICIPANT_GUID = 0x0050;
export const PID_GROUP_GUID = 0x0052;
export const PID_GROUP_ENTITY_ID = 0x0053;
export const PID_BUILTIN_ENDPOINT_SET = 0x0058;
export const PID_ENDPOINT_GUID = 0x005a;
export const PID_ENTITY_NAME = 0x0062;
export const PID_TYPE_INFORMATION = 0x0075;
export const PID_BUILTIN_ENDPOINT_QOS = 0x0077;
export const PID_DOMAIN_TAG = 0x4014;

// DDS Security 1.1, 7.4.1
export const PID_IDENTITY_TOKEN = 0x1001;
export const PID_PERMISSIONS_TOKEN = 0x1002;
export const PID_ENDPOINT_SECURITY_INFO = 0x1004;
export const PID_PARTICIPANT_SECURITY_INFO = 0x1005;

// Inline QoS
export const PID_COHERENT_SET = 0x0056;
export const PID_ORIGINAL_WRITER_INFO = 0x0061;
export const PID_GROUP_COHERENT_SET = 0x0063;
export const PID_GROUP_SEQ_NUM = 0x0064;
export const PID_KEY_HASH = 0x0070;
export const PID_STATUS_INFO = 0x0071;
/** DDS-RPC 1.0, 7.8.2. Fast DDS 2.9 knows only the vendor-specific id that came before it. */
export const PID_RELATED_SAMPLE_IDENTITY = 0x0083;
export const PID_OLD_RELATED_SAMPLE_IDENTITY = 0x800f;

// Flags in an id
export const PID_FLAG_MUST_UNDERSTAND = 0x4000;
export const PID_FLAG_VENDOR_SPECIFIC = 0x8000;
