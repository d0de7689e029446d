// The topic /chatter of ROS 2's talker and listener, under the names that ROS gives it in DDS.
import { t, type TopicQos } from 'weft-dds';

export const domainId = Number(process.env.ROS_DOMAIN_ID ?? 0);

/** A topic `/name` is `rt/name`. */
export const CHATTER = 'rt/chatter';

/** A message `package/msg/Name` is the final struct `package::msg::dds_::Name_`. */
export const StringMessage = t.struct(
  'std_msgs::msg::dds_::String_',
  { data: t.string() },
  { extensibility: 'final' },
);

/** ROS's default QoS. */
export const qos: TopicQos = { reliability: 'reliable', history: { kind: 'keepLast', depth: 10 } };
