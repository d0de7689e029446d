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

/** Every failure that Weft reports. The message names the thing, the value and the remedy. */
export class DdsError extends Error {
  override readonly name = 'DdsError';
  readonly code: DdsErrorCode;

  constructor(code: DdsErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

/** Bytes from a peer or a segment that break their format. The receiver counts and drops them. */
export class MalformedError extends DdsError {
  constructor(message: string) {
    super('BAD_PARAMETER', message);
  }
}

/** The message of anything that was thrown. */
export function messageOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : String(thrown);
}
