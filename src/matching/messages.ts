// What two Weft participants tell each other to connect a writer and a reader that discovery has matched.
//
//   writer                                reader
//     | -- invite(epoch) ------------------> |   repeated until it is answered
//     | <-- request(nonce, slot or UDP) ---- |   the reader is ready to receive; repeated too
//     | -- accept(nonce, epoch, start) ----> |   the writer counts the reader from here on
//     | <-- decline(reason) ---------------- |   the reader does not want the writer
//
// So both sides agree on the transport, and neither reports a match before a sample would arrive. The
// messages may be lost, doubled or late. A new `epoch` means that the writer had lost sight of the reader, and a
// greater `nonce` that the reader starts afresh.
//
// A durable reader that lacks changes of a transient or persistent writer that has closed asks its participant:
//
//     | <-- inquire(nonce) ----------------- |   repeated until it is answered
//     | -- replayed(nonce) ----------------> |   the durability service has no more for the reader
//
// The hidden reader of a topic query asks a writer, or a participant's durability service:
//
//     | <-- query(nonce, resumeAt) --------- |   repeated until a hidden writer appears, or a verdict is final
//     | -- verdict(nonce, reason) ---------> |   there is no answer, or none yet

/** How a reader wants to be served. */
export interface Wish {
  /** The slot that it has claimed in the writer's ring. Without one, `reason` says why. */
  readonly claim?: { readonly index: number; readonly generation: number };
  readonly reason?: string;
  /** It has all before this sequence number, from the ring or from an earlier stream. */
  readonly resumeAt?: number;
  /** It knows that the writer left it there, so nothing that was written since is news to it. */
  readonly wasLeft?: true;
}

/** How a writer serves a reader. */
export interface Grant {
  /** Absent for UDP, and when the writer could not admit the claim: then `reason` says why. */
  readonly start?: { readonly position: number; readonly seq: number; readonly joinedAt: number };
  readonly reason?: string;
  /** Over UDP: the first sequence number that is news to the reader. */
  readonly owedFrom?: number;
}

export interface Invite {
  readonly type: 'invite';
  readonly epoch: number;
}

export interface Request extends Wish {
  readonly type: 'request';
  readonly nonce: number;
}

export interface Accept extends Grant {
  readonly type: 'accept';
  readonly nonce: number;
  readonly epoch: number;
}

export interface Decline {
  readonly type: 'decline';
  readonly nonce: number;
  readonly reason: string;
}

export interface Inquire {
  readonly type: 'inquire';
  readonly nonce: number;
}

export interface Query {
  readonly type: 'query';
  readonly nonce: number;
  /** The reader has what it wants of the changes before this one. */
  readonly resumeAt?: number;
  /** It has had the history, and is owed all that follows. */
  readonly follows?: true;
}

export interface Verdict {
  readonly type: 'verdict';
  readonly nonce: number;
  /** With `empty`, a durability service keeps nothing for the reader. With `busy`, the reader should ask again. */
  readonly verdict: 'empty' | 'busy' | 'refused';
  readonly reason?: string;
}

export interface Replayed {
  readonly type: 'replayed';
  readonly nonce: number;
}

/** Asks a participant whether it has discovered the one with the GUID prefix `about`. */
export interface Question {
  readonly type: 'question';
  readonly nonce: number;
  readonly about: string;
}

export interface Answer {
  readonly type: 'answer';
  readonly nonce: number;
  readonly knows: boolean;
}
