// The reliable channel between two participants that have authenticated each other, under the key that only those two
// have: DCPSParticipantVolatileMessageSecure (DDS Security 1.1, 7.4.4). Each peer has a writer and a reader of its
// own, so that no message can go to another.
import { MalformedError } from '../../core/errors.js';
import { BuiltinTopic } from '../../discovery/builtin-topic.js';
import type { Context, DiscoveredParticipant } from '../../discovery/context.js';
import { changeOf, payloadOf } from '../../discovery/parameters.js';
import { ENTITYID_PARTICIPANT, guidOf } from '../../rtps/messages/guid.js';
import { BUILTIN } from '../crypto/wire.js';
import { readMessage, writeMessage, type GenericMessage } from '../tokens.js';
import type { KeyMessage } from './key-exchange.js';

const MAX_MESSAGE = 4096;
/** A peer that leaves more unacknowledged is dropped. */
const MAX_BACKLOG = 131_072;

export class Channel {
  readonly #topic: BuiltinTopic;
  readonly #peer: DiscoveredParticipant;
  readonly #source: string;
  readonly #wake: () => void;

  constructor(
    context: Context,
    peer: DiscoveredParticipant,
    wake: () => void,
    receive: (message: GenericMessage) => void,
  ) {
    this.#peer = peer;
    this.#wake = wake;
    this.#source = guidOf(context.prefix, BUILTIN.handshakes.writerId);
    const peers = new Map([[peer.data.prefix, peer]]);
    this.#topic = new BuiltinTopic(Object.create(context, { peers: { value: peers } }) as Context, {
      ...BUILTIN.keys,
      sample: 'key message',
      depth: Infinity,
      durable: false,
      deliver: (_, change) => {
        if (change.status !== 0) return;
        if (change.end - change.start > MAX_MESSAGE)
          throw new MalformedError(`It is over ${MAX_MESSAGE} bytes.`);
        const message = readMessage(payloadOf(change));
        if (message.participant.startsWith(context.prefix)) receive(message);
      },
    });
    this.#topic.add(peer);
  }

  get isOverrun(): boolean {
    return this.#topic.backlog > MAX_BACKLOG;
  }

  send(message: KeyMessage): void {
    const identity = { source: this.#source, seq: BigInt(this.#topic.nextSeq) };
    const participant = guidOf(this.#peer.data.prefix, ENTITYID_PARTICIPANT);
    this.#topic.write(changeOf(writeMessage({ ...message, identity, participant })), '');
    this.#wake();
  }

  reroute(): void {
    this.#topic.reroute(this.#peer);
  }

  close(): void {
    this.#topic.remove(this.#peer);
    this.#topic.close();
  }
}
