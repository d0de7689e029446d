/** The DDS return codes that are failures (DDS 1.4, 2.2.1.1). */
export type DdsErrorCode =
  | 'ERROR'
  | 'UNSUPPORTED'
  | 'BAD_PARAMETER'
  | 'PRECONDITION_NOT_MET'
  | 'OUT_OF_RESOURCES'
  | 'NOT_ENABLED'
  | 'IMMUTABLE_POLICY'
  | 'INCONSISTENT_POLICY'
  | 'ALREADY_DELETED'
  | 'TIMEOUT'
  | 'ILLEGAL_OPERATION';

/** Each reason, with the one code that it has. Programs switch on these, so none is ever renamed or removed. */
const CODES = {
  'invalid-argument': 'BAD_PARAMETER',
  'unknown-option': 'BAD_PARAMETER',
  'invalid-qos': 'BAD_PARAMETER',
  'invalid-type': 'BAD_PARAMETER',
  'invalid-sample': 'BAD_PARAMETER',
  'invalid-expression': 'BAD_PARAMETER',
  'invalid-file': 'BAD_PARAMETER',
  'unreadable-file': 'BAD_PARAMETER',
  'unknown-name': 'BAD_PARAMETER',
  'other-participant': 'BAD_PARAMETER',
  'out-of-scope': 'BAD_PARAMETER',
  'module-not-loaded': 'BAD_PARAMETER',
  'filter-refused': 'BAD_PARAMETER',
  'announcement-too-large': 'BAD_PARAMETER',
  'malformed-data': 'BAD_PARAMETER',
  'invalid-credentials': 'BAD_PARAMETER',
  'already-exists': 'PRECONDITION_NOT_MET',
  'not-found': 'PRECONDITION_NOT_MET',
  'in-use': 'PRECONDITION_NOT_MET',
  'not-its-own': 'PRECONDITION_NOT_MET',
  'wrong-order': 'PRECONDITION_NOT_MET',
  'not-configured': 'PRECONDITION_NOT_MET',
  'dependency-not-enabled': 'PRECONDITION_NOT_MET',
  'unknown-instance': 'PRECONDITION_NOT_MET',
  'not-permitted': 'PRECONDITION_NOT_MET',
  'missing-script': 'PRECONDITION_NOT_MET',
  'port-in-use': 'PRECONDITION_NOT_MET',
  'store-in-use': 'PRECONDITION_NOT_MET',
  'store-type-mismatch': 'PRECONDITION_NOT_MET',
  'no-server': 'PRECONDITION_NOT_MET',
  'too-large': 'OUT_OF_RESOURCES',
  'too-many-entities': 'OUT_OF_RESOURCES',
  'too-many-instances': 'OUT_OF_RESOURCES',
  'too-many-loans': 'OUT_OF_RESOURCES',
  'too-many-rows': 'OUT_OF_RESOURCES',
  'too-many-takes': 'OUT_OF_RESOURCES',
  'write-queue-full': 'OUT_OF_RESOURCES',
  'memory-budget': 'OUT_OF_RESOURCES',
  'shared-memory-full': 'OUT_OF_RESOURCES',
  'disk-full': 'OUT_OF_RESOURCES',
  'system-limit': 'OUT_OF_RESOURCES',
  'too-many-calls': 'OUT_OF_RESOURCES',
  'start-timeout': 'TIMEOUT',
  'wait-timeout': 'TIMEOUT',
  'write-timeout': 'TIMEOUT',
  'lock-timeout': 'TIMEOUT',
  'close-timeout': 'TIMEOUT',
  'call-timeout': 'TIMEOUT',
  'job-timeout': 'TIMEOUT',
  'entity-failed': 'ERROR',
  'thread-ended': 'ERROR',
  'store-damaged': 'ERROR',
  'store-failed': 'ERROR',
  'shared-memory-damaged': 'ERROR',
  'system-error': 'ERROR',
  'server-lost': 'ERROR',
  'worker-lost': 'ERROR',
  'handler-failed': 'ERROR',
  'call-cancelled': 'ERROR',
  unspecified: 'ERROR',
  'type-unknown': 'UNSUPPORTED',
  'type-unsupported': 'UNSUPPORTED',
  'feature-unsupported': 'UNSUPPORTED',
  'platform-unsupported': 'UNSUPPORTED',
  'other-version': 'UNSUPPORTED',
  'missing-package': 'UNSUPPORTED',
  'would-deadlock': 'ILLEGAL_OPERATION',
  'reentrant-call': 'ILLEGAL_OPERATION',
  'foreign-file': 'ILLEGAL_OPERATION',
  'wrong-mode': 'ILLEGAL_OPERATION',
  'access-denied': 'ILLEGAL_OPERATION',
  'several-replies': 'ILLEGAL_OPERATION',
  closed: 'ALREADY_DELETED',
  'loan-returned': 'ALREADY_DELETED',
  'not-enabled': 'NOT_ENABLED',
  'immutable-policy': 'IMMUTABLE_POLICY',
  'inconsistent-policy': 'INCONSISTENT_POLICY',
} as const satisfies Record<string, DdsErrorCode>;

/** The cause of a failure. Later releases add reasons, so a `switch` needs its `default`. */
export type DdsErrorReason = keyof typeof CODES;

/** Every failure that Weft reports. The message names the thing, the value and the remedy. */
export class DdsError extends Error {
  override readonly name = 'DdsError';
  /** The kind of failure, as DDS names it. */
  readonly code: DdsErrorCode;
  /** The cause, for a program to switch on. Unlike the message, it stays the same in later releases. */
  readonly reason: DdsErrorReason;

  constructor(code: DdsErrorCode, message: string, options?: { cause?: unknown; reason?: DdsErrorReason }) {
    super(message, options);
    this.code = code;
    this.reason = options?.reason ?? 'unspecified';
  }
}

/** How Weft's own code makes an error, so that none lacks a reason. */
export function ddsError(reason: DdsErrorReason, message: string, options?: { cause?: unknown }): DdsError {
  return new DdsError(CODES[reason], message, { ...options, reason });
}

/** Bytes from a peer or a segment that break their format. The receiver counts and drops them. */
export class MalformedError extends DdsError {
  constructor(message: string) {
    super('BAD_PARAMETER', message, { reason: 'malformed-data' });
  }
}

/** An error as plain data. Of the error itself, only the message would reach another thread or process. */
export interface ErrorData {
  readonly code: DdsErrorCode;
  readonly reason: DdsErrorReason;
  readonly message: string;
}

export function errorData(thrown: unknown): ErrorData {
  const { code, reason } = thrown instanceof DdsError ? thrown : new DdsError('ERROR', '');
  return { code, reason, message: messageOf(thrown) };
}

/** The error that `data` stands for, with `before` in front of its message. */
export function errorFrom({ code, reason, message }: ErrorData, before = '', cause?: unknown): DdsError {
  return new DdsError(code, before + message, cause === undefined ? { reason } : { reason, cause });
}

/** The message of anything that was thrown. */
export function messageOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : String(thrown);
}
