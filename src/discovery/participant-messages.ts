// The writer liveliness protocol (RTPS 2.5, 8.4.13 and 9.6.3.1).
import { ByteReader, ByteWriter } from '../core/bytes.js';
import type { Change } from '../rtps/messages/change.js';
import {
  ENTITYID_PARTICIPANT_MESSAGE_READER,
  ENTITYID_PARTICIPANT_MESSAGE_WRITER,
  guidFromBytes,
  guidOf,
  guidToBytes,
} from '../rtps/messages/guid.js';
import { writeInlineQos } from '../rtps/messages/inline-qos.js';
import { BuiltinTopic, type BuiltinIds } from './builtin-topic.js';
import type { Context, DiscoveredParticipant } from './context.js';
import type { ParticipantLiveliness } from './data.js';
import { changeOf, payloadOf } from './parameters.js';

/** A message's key is the participant's prefix and these four bytes, so it has the form of a GUID. */
const KINDS = { automatic: 1, manualByParticipant: 2 };
const CDR_LE = 1;

export class ParticipantMessages {
  readonly topic: BuiltinTopic;
  readonly #context: Context;

  /** `secureIds` are those of DDS Security's twin of the topic. */
  constructor(context: Context, secureIds?: BuiltinIds) {
    this.#context = context;
    this.topic = new BuiltinTopic(context, {
      sample: 'liveliness message',
      writerId: ENTITYID_PARTICIPANT_MESSAGE_WRITER,
      readerId: ENTITYID_PARTICIPANT_MESSAGE_READER,
      writerBit: 1 << 10,
      ...secureIds,
      depth: 1,
      durable: true,
      bestEffortReader: !secureIds && context.options.participantMessageReliability === 'bestEffort',
      hasBestEffortReader: (peer) => !secureIds && peer.bestEffortMessages,
      // An answer under the topic's keys shows as much as an automatic assertion does.
      answered: secureIds && ((prefix) => context.emit('liveliness', prefix, 'automatic', true)),
      deliver: (peer, change) => this.#deliver(peer, change, secureIds !== undefined),
    });
  }

  assert(kind: ParticipantLiveliness): void {
    const key = guidToBytes(guidOf(this.#context.prefix, KINDS[kind]));
    const payload = new ByteWriter().u8(0).u8(CDR_LE).u16(0).bytes(key).u32(0).finish();
    this.topic.write(changeOf(payload, { inlineQos: writeInlineQos({ keyHash: key }) }), kind);
  }

  #deliver({ data: { prefix } }: DiscoveredParticipant, change: Change, isProtected: boolean): void {
    if (change.status !== 0) return;
    const key = guidFromBytes(new ByteReader(payloadOf(change).subarray(4), true).bytes(16));
    for (const kind of ['automatic', 'manualByParticipant'] as const) {
      if (key !== guidOf(prefix, KINDS[kind])) continue;
      if (isProtected) this.#context.emit('liveliness', prefix, kind, true);
      else this.#context.emit('liveliness', prefix, kind);
    }
  }
}
