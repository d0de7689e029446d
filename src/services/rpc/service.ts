// A service's names and types (DDS-RPC 1.0, 7.4.1), and the messages that Weft's clients and servers add to them.
import { checkOptions, checkText, refuse } from '../../core/checks.js';
import { t, type Infer, type Participant, type Topic, type Type } from '../../index.js';
import { checkParticipant } from '../links/endpoints.js';
import { Thrown } from '../links/handling.js';

/** The names on the wire, for a peer that has other ones. */
export interface ServiceOptions {
  /** Default: the service's name with `_Request`. */
  requestTopicName?: string;
  /** Default: the service's name with `_Reply`. */
  replyTopicName?: string;
  /** Default: the type's own. */
  requestTypeName?: string;
  replyTypeName?: string;
}

/** What clients and servers agree on. Requests and replies are read as the first two, and written as the others. */
export interface Service<
  Request = unknown,
  Reply = unknown,
  RequestInput = Request,
  ReplyInput = Reply,
> extends Readonly<ServiceOptions> {
  readonly name: string;
  readonly request: Type<Request, RequestInput>;
  readonly reply: Type<Reply, ReplyInput>;
  readonly requestTopicName: string;
  readonly replyTopicName: string;
}

const NAMES = ['requestTopicName', 'replyTopicName', 'requestTypeName', 'replyTypeName'];
/** Leaves room for the suffixes within the 256 bytes of a topic's name. */
const MAX_NAME_BYTES = 240;

export function defineService<Request, RequestInput, Reply, ReplyInput>(
  name: string,
  request: Type<Request, RequestInput>,
  reply: Type<Reply, ReplyInput>,
  options: ServiceOptions = {},
): Service<Request, Reply, RequestInput, ReplyInput> {
  checkText("A service's name", name, 1, MAX_NAME_BYTES);
  for (const [role, type] of Object.entries({ request, reply }))
    if (typeof type?.kind !== 'string')
      refuse(`The type of the ${role}`, type, 'a type from t.struct() or loadIdl()');
  for (const [option, value] of Object.entries(checkOptions('A service', options, NAMES)))
    if (value !== undefined) checkText(option, value, 1, MAX_NAME_BYTES + '_Request'.length);
  const { requestTopicName = `${name}_Request`, replyTopicName = `${name}_Reply` } = options;
  if (requestTopicName === replyTopicName)
    refuse('replyTopicName', replyTopicName, 'another than that of the requests');
  return Object.freeze({ ...options, name, request, reply, requestTopicName, replyTopicName });
}

/** @internal `call` is a request's sequence number. A kind that is not known is ignored. */
export const Kind = {
  /** From a client: it no longer wants `call`. The server answers `ended` once nothing of it runs. */
  cancel: 1,
  /** From a client: it has room for `count` more replies to `call`. */
  more: 2,
  /** From a client that has a choice of servers: it wants `load`. */
  watch: 3,
  /** From a client, in answer to `closing`: `call` was its last. */
  last: 4,
  /** From a server: `call` is over after `count` streamed replies. It failed if there is `thrown`. */
  ended: 5,
  /** From a server: `call` was not run, because the client has too many. */
  refused: 6,
  /** From a server: it has `count` calls of other clients. */
  load: 7,
  /** From a server: it wants no further calls. */
  closing: 8,
  /** From a server: `call` was not run, because its request cannot be read. `thrown` says why. */
  unreadable: 9,
} as const;

/** @internal */
export const Message = t.struct('weft::CallControl', {
  link: t.uint32,
  kind: t.uint8,
  call: t.float64,
  count: t.float64,
  thrown: t.optional(Thrown),
});
/** @internal */
export type Message = Infer<typeof Message>;

/** @internal A reply with this header is one of a stream, and the value counts from 0. Any other ends its call. */
export const STREAM_HEADER = 'weft-stream';
/** @internal The replies of a stream that may be on their way or unread. */
export const STREAM_WINDOW = 16;
/** @internal Also what is assumed of another vendor's server. */
export const DEFAULT_CONCURRENCY = 256;
/** @internal The calls of one client that a server holds, and so the most that `concurrency` can be. */
export const MAX_CALLS = 16_384;

/** @internal */
export function topicsOf(
  participant: Participant,
  service: Service,
): Record<'request' | 'reply' | 'control', Topic> {
  checkParticipant(participant);
  if (typeof service?.requestTopicName !== 'string')
    refuse('The service', service, 'what defineService() returns');
  const { request, requestTopicName, requestTypeName, reply, replyTopicName, replyTypeName } = service;
  return {
    request: participant.createTopic(requestTopicName, request, { typeName: requestTypeName }),
    reply: participant.createTopic(replyTopicName, reply, { typeName: replyTypeName }),
    control: participant.createTopic(`${requestTopicName}_Control`, Message),
  };
}
